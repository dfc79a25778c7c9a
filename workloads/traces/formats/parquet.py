"""Read Parquet files, one batch of rows at a time."""

from collections.abc import Iterator

import pyarrow as pa

from workloads.fileio.source import Source
from workloads.traces.formats.arrow import BLOCK_ROWS, read_batches
from workloads.traces.records import Records


def recognises(source: Source) -> bool:
    return source.head.startswith(b"PAR1\x15")


def read(source: Source) -> Iterator[Records]:
    return read_batches(_batches(source), source.diagnostics, "Parquet")


def _batches(source: Source) -> Iterator[pa.RecordBatch]:
    from pyarrow.parquet import ParquetFile

    stored = source.seekable()
    try:
        file, rows = ParquetFile(stored, buffer_size=1 << 20, pre_buffer=False), 0
        for batch in file.iter_batches(BLOCK_ROWS, use_threads=False):
            rows += batch.num_rows
            source.set_progress(rows / max(file.metadata.num_rows, 1))
            yield from pa.Table.from_batches([batch]).flatten().to_batches()
    except (pa.ArrowException, OSError) as error:
        raise source.diagnostics.error(
            "the Parquet file is truncated or corrupt. Copy or download it again."
        ) from error
