"""Whether a trace's keys name a placement's chunks, or objects that are hashed into them."""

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
    """The workload, by chunk if its keys are chunk names, and a note that says which they are."""
    keys, example = workload.keys or (), placement.chunk_names[0]
    positions = {name: chunk for chunk, name in enumerate(placement.chunk_names)}
    owners = np.array([positions.get(key, -1) for key in keys], dtype=np.int64)
    known = owners >= 0
    matched, strays = int(known.sum()), int((~known).sum())
    if meaning == "auto":
        meaning = "chunks" if _name_chunks(matched, strays, placement) else "objects"
    if meaning == "objects":
        note = "Keys are taken as objects and hashed into chunks"
        if not matched:
            return workload, f"{note}; none is a chunk's name, such as {example!r}."
        return workload, (
            f"{note}, though {matched:,} of the {len(keys):,} are also chunk names; "
            "--keys-are chunks takes them so."
        )
    # Ceph puts objects in groups by a hash of its own, so ours is no way out there.
    other_way = "" if group_id(example) else " --keys-are objects hashes every key instead."
    planned, measured = (
        _by_chunk(traffic, owners, placement.chunks)
        for traffic in (workload.planned, workload.measured)
    )
    if not all(traffic.reads.any() or traffic.writes.any() for traffic in (planned, measured)):
        raise ValueError(
            f"The traffic planned for or measured has no key that is a chunk's name, such as "
            f"{example!r}. Check --pool and --key.{other_way}"
        )
    kept = float(measured.reads.sum() + measured.writes.sum())
    share = kept / float(workload.measured.reads.sum() + workload.measured.writes.sum())
    note = f"Keys are taken as chunk names, and match all {matched:,} chunks."
    if matched < placement.chunks:
        note = (
            f"Keys are taken as chunk names, but match only {matched:,} of the "
            f"{placement.chunks:,} chunks; the others count as idle."
        )
    if strays:
        note += (
            f" Keys that name no chunk are left out: {strays:,}, such as "
            f"{keys[int(known.argmin())]!r}, with {1 - share:.1%} of the traffic.{other_way}"
        )
    by_chunk = replace(workload, keys=None, planned=planned, measured=measured)
    if workload.length is None:
        return replace(by_chunk, stream=Sampler(measured)), note
    stream = partial(_replay_by_chunk, workload, owners, share)
    return replace(by_chunk, stream=stream, length=round(kept)), note


def _name_chunks(matched: int, strays: int, placement: Placement) -> bool:
    if placement.grouping is not None:  # it was made for objects
        return False
    if all(name.isdigit() for name in placement.chunk_names):  # as objects' ids may be too
        return matched >= strays and strays <= placement.chunks / 10
    return 2 * matched >= min(matched + strays, placement.chunks)


def _by_chunk(traffic: Traffic, owners: Ints, chunks: int) -> Traffic:
    known = owners >= 0
    sums = {
        name: np.bincount(owners[known], column[known], chunks).astype(np.float64)
        for name, column in vars(traffic).items()
        if column is not None
    }
    return Traffic(**sums)


def _replay_by_chunk(
    workload: Workload, owners: Ints, share: float, count: int, seed: int
) -> Iterator[Requests]:
    """The requests that name a chunk, which are `share` of all, at their own times."""
    since_last = 0.0
    for block in workload.stream(_ENDLESS, seed):
        kept = np.flatnonzero(owners[block.objects] >= 0)[:count]
        times = since_last + np.cumsum(block.gaps)
        since_last = times[-1] - (times[kept[-1]] if len(kept) else 0.0)
        gaps = np.diff(times[kept], prepend=0.0) * share
        sizes = None if block.sizes is None else block.sizes[kept]
        yield Requests(gaps, owners[block.objects[kept]], block.writes[kept], sizes)
        count -= len(kept)
        if not count:
            return
