"""Excel workbooks, through calamine, and Parquet files, through PyArrow."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError, import_extra, listing, suggestion
from sepleq_actors.base.units import GROUPED_OR_DECIMAL
from sepleq_actors.readers.frames import Column, Frame

_REFERENCE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{0,7})(\d{1,12})["']""")
_SHARED_STRING = re.compile(rb"""t=["']s["'][^<>]*><(?:\w+:)?v>(\d{1,12})<""")


@contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Neither library has one error for a damaged file.
        raise InputError(f"is not a readable {what} ({error!s:.100}); save it again") from None


def _check_workbook(content: bytes) -> None:
    """calamine fills a sheet's whole range, and copies a shared string into each of its cells."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.WORKBOOK_BYTES.check(sum(entry.file_size for entry in archive.infolist()))
        parts = {name.lower(): archive.read(name) for name in archive.namelist()}
    shared = b"".join(part for name, part in parts.items() if "sharedstrings" in name)
    lengths = [len(piece) for piece in re.split(rb"</(?:\w+:)?si>|<si/>", shared)]
    for part in parts.values():
        if b"sheetData" in part:
            letters, rows = set[bytes](), 0
            for found in _REFERENCE.finditer(part):
                letters.add(found[1].upper())
                rows = max(rows, int(found[2]) if found[1] else 0)
            width = max(
                (sum((c - 64) * 26**k for k, c in enumerate(each[::-1])) for each in letters),
                default=0,
            )
            limits.WORKBOOK_CELLS.check(rows * width)
            places = (
                min(int(found[1]), len(lengths) - 1) for found in _SHARED_STRING.finditer(part)
            )
            limits.WORKBOOK_BYTES.check(sum(max(lengths[place] - 20, 0) for place in places))


def _cell_text(value: Any, decimal: str | None) -> str:
    if not isinstance(value, float):
        return " ".join(str(value).split())
    if value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    # A number must never be taken for one with a thousands mark.
    text = repr(value) + "0" * bool(GROUPED_OR_DECIMAL.fullmatch(repr(value)))
    return text.replace(".", decimal or ".")


def sheet_text(content: bytes, sheet: str | int | None, decimal: str | None) -> str:
    """A sheet as tab-separated text, a line for each row. Formulas give their stored values."""
    calamine = import_extra("python_calamine", "A workbook", "tables")
    with _reading("workbook"):
        _check_workbook(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is None:
            filled = [name for name in names if book.get_sheet_by_name(name).height] or names
            if len(filled) > 1:
                raise InputError(f"has the sheets {listing(filled)}; set sheet to one of them")
            sheet = filled[0]
        found = [name for name in names if name.casefold() == str(sheet).casefold()]
        if not (found := found or (names[sheet : sheet + 1] if isinstance(sheet, int) else [])):
            raise InputError(f"has no sheet {sheet!r}; {suggestion(str(sheet), names)}")
        rows = book.get_sheet_by_name(found[0]).to_python(skip_empty_area=False)
    writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n")
    blank = next(
        (i for i in range(len(rows[0]) if rows else 0) if any(row[i] != "" for row in rows)), 0
    )
    writer.writerows([_cell_text(value, decimal) for value in row[blank:]] for row in rows)
    return text.getvalue()


def column_of(title: str, values: Any) -> Column:
    """From one of PyArrow's."""
    arrow = import_extra("pyarrow", "A Parquet file", "tables")
    kind, types = values.type, arrow.types
    kind = kind.value_type if types.is_dictionary(kind) else kind
    if types.is_nested(kind) or types.is_null(kind):
        return Column(title, np.zeros(len(values), np.int32), ["nested" * types.is_nested(kind)])
    if types.is_floating(kind) or types.is_decimal(kind) or types.is_integer(kind):
        return Column(title, values.cast(arrow.float64(), safe=False).to_numpy())
    if not (types.is_dictionary(values.type) and types.is_string(kind)):
        values = values.cast(arrow.string()).dictionary_encode()
    coded = values.unify_dictionaries().combine_chunks()
    codes = coded.indices.cast(arrow.int32()).fill_null(len(coded.dictionary)).to_numpy()
    cells = [
        unicodedata.normalize("NFC", (cell or "").strip()) for cell in coded.dictionary.to_pylist()
    ]
    return Column(title, codes, cells + [""] * bool(coded.null_count))


def parquet_frame(content: bytes) -> Frame:
    """Its lines are its rows, counted from 1."""
    parquet = import_extra("pyarrow.parquet", "A Parquet file", "tables")
    with _reading("Parquet file"):
        about = parquet.read_metadata(io.BytesIO(content))
        groups = [about.row_group(k) for k in range(about.num_row_groups)]
        chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
        sizes = [
            max(getattr(about.schema.column(k), "length", 0), 8) for k in range(about.num_columns)
        ]
        limits.ARRAY_BYTES.check(
            sum(
                max(c.total_uncompressed_size, size * c.num_values)
                for c, size in zip(chunks, cycle(sizes))
            )
        )
        # As dictionaries, so that one long text in many rows is held once.
        paths = [about.schema.column(k).path for k in range(about.num_columns)]
        table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=paths).read()
        if not table.num_rows:
            raise InputError("has no rows")
        columns = [
            column_of(name.strip(), values)
            for name, values in zip(table.column_names, table.columns, strict=True)
        ]
    return Frame(columns, range(1, table.num_rows + 1), header_line=0)
