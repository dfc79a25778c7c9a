"""Convert Arrow record batches to records, for Parquet files and in-memory tables."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa

from workloads.fileio.diagnostics import Diagnostics
from workloads.fileio.source import SAMPLE_LINES
from workloads.traces.inference.column_profile import ColumnProfile, texts_of
from workloads.traces.parsing.converter import Cells, Converter
from workloads.traces.records import Records

BLOCK_ROWS = 65_536


def read_batches(
    batches: Iterable[pa.RecordBatch], diagnostics: Diagnostics, description: str
) -> Iterator[Records]:
    diagnostics.unit, diagnostics.understood = "row", description
    filled = (batch for batch in batches if batch.num_rows)
    first = next(filled, None)
    if first is None:
        return
    names = first.schema.names
    profiles = [
        ColumnProfile(texts_of(_standardize(first[i][:SAMPLE_LINES])), name)
        for i, name in enumerate(names)
    ]
    converter = Converter(profiles, diagnostics, description)

    def cells() -> Iterator[Cells]:
        row = 1
        for batch in chain([first], filled):
            if batch.schema.names != names:
                raise diagnostics.error(f"the columns change from {names} to {batch.schema.names}.")
            columns = {i: _standardize(batch.column(i)) for i in converter.used}
            yield columns, np.arange(row, row + batch.num_rows)
            row += batch.num_rows

    yield from converter.records(cells())


def _standardize(column: pa.Array) -> pa.Array:
    """Convert every representation of text to `string`, and fixed-size binary ids to hex."""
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
