"""Read libCacheSim's binary oracleGeneral format: time, id, size and next access."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from workloads.fileio.decoding import is_binary
from workloads.fileio.source import Source
from workloads.fileio.units import PER_SECOND
from workloads.traces.records import Records

RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
BLOCK_RECORDS = 65_536


def _plausible(records: np.ndarray) -> np.ndarray:
    """Test that each next access is a position in the trace or a value that means "never"."""
    following = records["next"]
    return ((following >= -1) & (following < 2**40)) | (following == 2**63 - 1)


def recognises(source: Source) -> bool:
    records = np.frombuffer(source.head, RECORD, len(source.head) // RECORD.itemsize)
    if not len(records) or not is_binary(source.head) or not records["next"].any():
        return False
    backwards = np.diff(records["time"].astype(np.int64)) < 0
    return bool(_plausible(records).all() and backwards.sum() <= len(records) / 4)


def read(source: Source) -> Iterator[Records]:
    diagnostics = source.diagnostics
    if source.options.chosen:
        raise ValueError("The oracleGeneral format has fixed columns, which cannot be chosen.")
    diagnostics.unit = "record"
    diagnostics.understood = "An oracleGeneral trace, in which all are reads. An object is an id."
    for chunk in source.chunks(BLOCK_RECORDS * RECORD.itemsize):
        if len(chunk) % RECORD.itemsize:
            raise diagnostics.error(
                f"it ends within a record of {RECORD.itemsize} bytes, so it is truncated or is "
                "not an oracleGeneral trace."
            )
        records = np.frombuffer(chunk, RECORD)
        good = _plausible(records)
        first = diagnostics.records + diagnostics.skipped + 1
        diagnostics.damaged(first + np.flatnonzero(~good), "has an impossible next access")
        diagnostics.records += int(good.sum())
        yield Records(
            pa.array(records["id"].copy()).cast(pa.string()),
            times=records["time"].astype(np.int64),
            per_second=PER_SECOND[source.options.time_unit or "s"],
            sizes=records["size"].astype(np.float64),
        ).where(good)
