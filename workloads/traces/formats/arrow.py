"""Tables whose columns have names and types: Parquet, and whatever comes from Python."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa

from workloads.fileio.diagnostics import Diagnostics
from workloads.fileio.source import SAMPLE_LINES
from workloads.traces.inference.column_profile import Sample, texts_of
from workloads.traces.parsing.converter import Cells, Converter
from workloads.traces.records import Records

BLOCK_ROWS = 65_536


def read_batches(
    batches: Iterable[pa.RecordBatch], diagnostics: Diagnostics, what: str
) -> Iterator[Records]:
    diagnostics.unit, diagnostics.understood = "row", what
    filled = (batch for batch in batches if batch.num_rows)
    first = next(filled, None)
    if first is None:
        return
    names = first.schema.names
    samples = [
        Sample(texts_of(_plain(first[i][:SAMPLE_LINES])), name) for i, name in enumerate(names)
    ]
    table = Converter(samples, diagnostics, what)

    def cells() -> Iterator[Cells]:
        row = 1
        for batch in chain([first], filled):
            if batch.schema.names != names:
                raise diagnostics.error(f"the columns change from {names} to {batch.schema.names}.")
            columns = {i: _plain(batch.column(i)) for i in table.used}
            yield columns, np.arange(row, row + batch.num_rows)
            row += batch.num_rows

    yield from table.records(cells())


def _plain(column: pa.Array) -> pa.Array:
    """Text as one type, whatever way it was stored. Binary ids of fixed size become hex."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    kind = str(column.type)
    if kind.startswith("fixed_size_binary"):
        return pa.array([x and x.hex() for x in column.to_pylist()], pa.string())
    if kind in ("binary", "large_binary", "binary_view"):
        texts = [x and x.decode(errors="backslashreplace") for x in column.to_pylist()]
        return pa.array(texts, pa.string())
    return column.cast(pa.string()) if kind in ("large_string", "string_view", "null") else column
