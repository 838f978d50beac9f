"""Large, clean tables through a library's parser. Anything unusual is left to `delimited`."""

import io
import math
import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.cells import NumberStyle, is_missing
from sepleq_actors.readers.parquet import column_of
from sepleq_actors.readers.table import Column, Table, plain_text
from sepleq_actors.readers.text import decode

_HEAD_LINES = 2_500
_LEAST_BYTES = 1 << 20
_PLAIN_NUMBER = re.compile(r"[-+]?((?!0\d)\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def head_of(content: bytes) -> str | None:
    """The first lines of a large UTF-8 file, from which its columns can be told."""
    if len(content) < _LEAST_BYTES or b"\0" in content[:1_000]:
        return None
    lines = io.BytesIO(content)
    text, guessed = decode(b"".join(lines.readline() for _ in range(_HEAD_LINES)))
    return None if guessed else text


def _or_missing(cell: str) -> float:
    try:
        return math.inf if "_" in cell else float(cell)
    except ValueError:
        return math.nan if is_missing(cell.strip()) else math.inf


def _places() -> defaultdict[str, int]:
    places = defaultdict[str, int]()
    places.default_factory = places.__len__
    return places


Parsed = list[tuple[NDArray[np.number], list[str] | None]]
"""Each column's numbers, or its places among its distinct cells."""


def _with_numpy(content: bytes, head: Table, numeric: list[int]) -> Parsed | None:
    words = {i: _places() for i in range(len(head.columns)) if i not in numeric}
    coding: Any = {i: places.__getitem__ for i, places in words.items()}
    for converters in (coding, coding | dict.fromkeys(numeric, _or_missing)):
        with suppress(ValueError):
            values = np.loadtxt(
                io.TextIOWrapper(io.BytesIO(content), "utf-8-sig"),
                delimiter=None if head.delimiter == " " else head.delimiter,
                skiprows=head.header_line,
                comments=None,
                quotechar='"',
                converters=converters,
                encoding="utf-8",
                ndmin=2,
            )
            return [
                (c.astype(np.int32), [*words[i]]) if i in words else (c, None)
                for i, c in enumerate(values.T)
            ]
    return None


def _with_arrow(content: bytes, head: Table, numeric: list[int]) -> Parsed | None:
    """Several times faster, where the extra is installed and no cell has spaces around it."""
    with suppress(ImportError, ValueError):
        import pyarrow
        from pyarrow import csv

        names = [*map(str, range(len(head.columns)))]
        text = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
        kinds = {name: pyarrow.float64() if int(name) in numeric else text for name in names}
        columns = csv.read_csv(
            pyarrow.BufferReader(content),
            csv.ReadOptions(skip_rows=head.header_line, column_names=names),
            csv.ParseOptions(delimiter=head.delimiter),
            csv.ConvertOptions(column_types=kinds, null_values=["", "NA"]),
            memory_pool=pyarrow.system_memory_pool(),
        ).columns
        # One at a time, so that the table is never held twice.
        read = (column_of("", columns.pop(0)) for _ in names)
        return [(column.values, column.cells) for column in read]
    return None


def _count_lines(content: bytes) -> int:
    """Without the empty ones at the end. In pieces, NumPy is several times faster than `count`."""
    text = np.frombuffer(content, np.uint8)[: len(content) - 200 + len(content[-200:].rstrip())]
    pieces = np.array_split(text, len(text) // _LEAST_BYTES + 1)
    return 1 + sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def read_rest(content: bytes, head: Table, labels: Collection[int]) -> Table | None:
    """The whole table, of which `head` is the start. The columns in `labels` stay text."""
    if head.decimal == ",":
        return None
    numeric = [
        i
        for i, column in enumerate(head.columns)
        for given in [[cell for cell in column.cells or () if not is_missing(cell)]]
        if i not in labels and given and all(map(_PLAIN_NUMBER.fullmatch, given))
    ]
    parsed = _with_arrow(content, head, numeric) or _with_numpy(content, head, numeric)
    # Every line must have become one row: none is empty, or inside another's quote.
    lines = _count_lines(content) - head.header_line
    if not parsed or (len(parsed[0][0]), len(parsed)) != (lines, len(head.columns)):
        return None
    style = NumberStyle(
        [head.columns[i].cells or [] for i in numeric], head.delimiter, head.decimal
    )
    columns: list[Column] = []
    for title, (values, cells) in zip(head.header, parsed, strict=True):
        if cells is None:
            is_odd = bool(np.isinf(values).any() or (not style.is_shown and np.any(values % 1 > 0)))
        else:
            cells = [plain_text(cell) for cell in cells]
            is_odd = title in cells or (
                not columns and any(c.startswith(("#", "%", "//")) for c in cells)
            )
        if is_odd:
            return None
        columns.append(Column(title, values, cells))
    first = head.header_line + 1
    table = replace(head, columns=columns, lines=range(first, first + lines))
    blank = table.blank_rows()
    # A row of NA looks the same by now, but is a row with missing values.
    bare = rf'(?m)^[{re.escape(head.delimiter)} "]+\r?$'.encode()
    if blank.any() and blank.sum() != sum(1 for _ in re.finditer(bare, content)):
        return None
    return table.without(blank)
