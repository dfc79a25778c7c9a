"""Decide whether a trace's keys are the chunk names of an imported placement.

If they are, traffic goes to the named chunks. Otherwise keys are objects, hashed into chunks.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from placement.files.names import group_id
from placement.model import Placement
from workloads import Requests, Traffic, Workload
from workloads.sampling import Sampler
from workloads.types import Ints

MEANINGS = ("auto", "chunks", "objects")
_ENDLESS = 2**62


def match_keys(workload: Workload, placement: Placement, meaning: str) -> tuple[Workload, str]:
    """Return the workload, indexed by chunk if keys are chunk names, and a note on the choice."""
    keys, example = workload.keys or (), placement.chunk_names[0]
    positions = {name: chunk for chunk, name in enumerate(placement.chunk_names)}
    chunk_of_key = np.array([positions.get(key, -1) for key in keys], dtype=np.int64)
    known = chunk_of_key >= 0
    matched, unmatched = int(known.sum()), int((~known).sum())
    if meaning == "auto":
        meaning = "chunks" if _keys_are_chunk_names(matched, unmatched, placement) else "objects"
    if meaning == "objects":
        note = "Keys are taken as objects and hashed into chunks"
        if not matched:
            return workload, f"{note}; none is a chunk's name, such as {example!r}."
        return workload, (
            f"{note}, though {matched:,} of the {len(keys):,} are also chunk names; "
            "--keys-are chunks treats them as such."
        )
    # Ceph maps objects to PGs with its own hash, so do not suggest ours for a Ceph placement.
    alternative = "" if group_id(example) else " --keys-are objects hashes every key instead."
    planned, measured = (
        _by_chunk(traffic, chunk_of_key, placement.chunks)
        for traffic in (workload.planned, workload.measured)
    )
    if not all(traffic.reads.any() or traffic.writes.any() for traffic in (planned, measured)):
        raise ValueError(
            f"The planned or the measured traffic has no key that is a chunk's name, such as "
            f"{example!r}. Check --pool and --key.{alternative}"
        )
    kept = float(measured.reads.sum() + measured.writes.sum())
    share = kept / float(workload.measured.reads.sum() + workload.measured.writes.sum())
    note = f"Keys are taken as chunk names, and match all {matched:,} chunks."
    if matched < placement.chunks:
        note = (
            f"Keys are taken as chunk names, but match only {matched:,} of the "
            f"{placement.chunks:,} chunks; the others count as idle."
        )
    if unmatched:
        note += (
            f" Keys that name no chunk are left out: {unmatched:,}, such as "
            f"{keys[int(known.argmin())]!r}, with {1 - share:.1%} of the traffic.{alternative}"
        )
    by_chunk = replace(workload, keys=None, planned=planned, measured=measured)
    if workload.length is None:
        return replace(by_chunk, stream=Sampler(measured)), note
    stream = partial(_replay_by_chunk, workload, chunk_of_key, share)
    return replace(by_chunk, stream=stream, length=round(kept)), note


def _keys_are_chunk_names(matched: int, unmatched: int, placement: Placement) -> bool:
    if placement.grouping is not None:  # the placement was built for hashed objects
        return False
    if all(name.isdigit() for name in placement.chunk_names):  # object ids may be numbers too
        return matched >= unmatched and unmatched <= placement.chunks / 10
    return 2 * matched >= min(matched + unmatched, placement.chunks)


def _by_chunk(traffic: Traffic, chunk_of_key: Ints, chunks: int) -> Traffic:
    known = chunk_of_key >= 0
    sums = {
        name: np.bincount(chunk_of_key[known], column[known], chunks).astype(np.float64)
        for name, column in vars(traffic).items()
        if column is not None
    }
    return Traffic(**sums)


def _replay_by_chunk(
    workload: Workload, chunk_of_key: Ints, share: float, count: int, seed: int
) -> Iterator[Requests]:
    """Replay only the requests that name a chunk (a fraction `share`), keeping their timing."""
    since_last = 0.0
    for block in workload.stream(_ENDLESS, seed):
        kept = np.flatnonzero(chunk_of_key[block.objects] >= 0)[:count]
        times = since_last + np.cumsum(block.gaps)
        since_last = times[-1] - (times[kept[-1]] if len(kept) else 0.0)
        gaps = np.diff(times[kept], prepend=0.0) * share
        sizes = None if block.sizes is None else block.sizes[kept]
        yield Requests(gaps, chunk_of_key[block.objects[kept]], block.writes[kept], sizes)
        count -= len(kept)
        if not count:
            return
