"""Parquet files, through PyArrow."""

import io
from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError, import_extra
from sepleq_actors.readers.files import reading
from sepleq_actors.readers.table import Column, Table, plain_text

if TYPE_CHECKING:
    from pyarrow import ChunkedArray
    from pyarrow.parquet import FileMetaData


_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def _ends(values: "ChunkedArray") -> Iterable[int | None]:
    compute = import_extra("pyarrow.compute", "A Parquet file", "tables")
    ends: dict[str, int | None] = compute.min_max(values).as_py()
    return ends.values()


def _of_objects(title: str, values: "ChunkedArray") -> Column:
    texts = ("" if value is None else str(value) for value in values.to_pylist())
    return Column.of_text(title, texts)


def column_of(title: str, values: "ChunkedArray") -> Column:
    """From one of PyArrow's."""
    arrow = import_extra("pyarrow", "A Parquet file", "tables")
    types = arrow.types
    kind = values.type.value_type if types.is_dictionary(values.type) else values.type
    if types.is_nested(kind) or types.is_null(kind):
        return Column(
            title, np.zeros(len(values), np.int32), ["nested" if types.is_nested(kind) else ""]
        )
    if types.is_duration(kind):
        counts = values.cast(arrow.int64()).cast(arrow.float64(), safe=False).to_numpy()
        return Column(title, counts / _PER_SECOND[kind.unit], unit="s")
    if types.is_float32(kind) or (types.is_integer(kind) and not values.null_count):
        return Column(title, values.cast(kind).to_numpy())
    if types.is_integer(kind) and any(abs(end or 0) > 2**53 for end in _ends(values.cast(kind))):
        return _of_objects(title, values)  # They may be ids, which a float would round.
    if types.is_floating(kind) or types.is_decimal(kind) or types.is_integer(kind):
        return Column(title, values.cast(arrow.float64(), safe=False).to_numpy())
    if not (types.is_dictionary(values.type) and types.is_string(kind)):
        try:
            values = values.cast(arrow.string()).dictionary_encode()
        except arrow.ArrowException:  # UUIDs, bytes and intervals have no text of PyArrow's.
            return _of_objects(title, values)
    coded = values.unify_dictionaries().combine_chunks()
    codes = coded.indices.cast(arrow.int32()).fill_null(len(coded.dictionary)).to_numpy()
    cells = [plain_text(cell or "") for cell in coded.dictionary.to_pylist()]
    return Column(title, codes, [*cells, ""] if coded.null_count else cells)


def _check_size(about: "FileMetaData") -> None:
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
    sizes = [max(getattr(about.schema.column(k), "length", 0), 8) for k in range(about.num_columns)]
    limits.ARRAY_BYTES.check(
        sum(
            max(chunk.total_uncompressed_size, size * chunk.num_values)
            for chunk, size in zip(chunks, cycle(sizes))
        )
    )


def parquet_table(content: bytes) -> Table:
    """Its lines are its rows, counted from 1."""
    parquet = import_extra("pyarrow.parquet", "A Parquet file", "tables")
    with reading("Parquet file"):
        about = parquet.read_metadata(io.BytesIO(content))
        _check_size(about)
        # As dictionaries, so that one long text in many rows is held once.
        paths = [about.schema.column(k).path for k in range(about.num_columns)]
        read = parquet.ParquetFile(io.BytesIO(content), read_dictionary=paths).read()
        if not read.num_rows:
            raise InputError("has no rows")
        columns = [
            column_of(name.strip(), values)
            for name, values in zip(read.column_names, read.columns, strict=True)
        ]
        indices = (read.schema.pandas_metadata or {}).get("index_columns", ())
        columns = [each.as_index() if each.title in indices else each for each in columns]
    table = Table(columns, range(1, read.num_rows + 1), header_line=0)
    return table.without(table.blank_rows())
