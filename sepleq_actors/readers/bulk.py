"""Large, clean tables through NumPy's parser. Anything unusual is left to the careful reader."""

import io
import math
from contextlib import suppress
from typing import Any

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.readers.numbers import is_missing
from sepleq_actors.readers.tables import Table, label_of
from sepleq_actors.readers.text import decode

_HEAD_LINES = 2_500
_LEAST_BYTES = 1 << 20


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


def _parsed(content: bytes, table: Table, columns: list[int], converters: dict[int, Any]) -> Floats:
    """Every cell is read, so that a row of the wrong length is noticed."""
    place = {column: 8 * i for i, column in enumerate(columns)}
    cells = range(len(table.header))
    record = {
        "names": [f"c{column}" for column in cells],
        "formats": ["f8" if column in place else "U1" for column in cells],
        "offsets": [place.get(column, 8 * len(columns)) for column in cells],
        "itemsize": 8 * len(columns) + 8,
    }
    rows = np.loadtxt(
        io.TextIOWrapper(io.BytesIO(content), "utf-8-sig"),
        dtype=np.dtype(record),  # type: ignore[call-overload]
        delimiter=None if table.delimiter == " " else table.delimiter,
        skiprows=table.header_line,
        comments=None,
        quotechar='"',
        converters=converters,
        encoding="utf-8",
        ndmin=1,
    )
    return np.ndarray((len(rows), len(columns) + 1), buffer=rows)[:, :-1]


def read_columns(
    content: bytes, table: Table, agent: int | None, numeric: list[int], drop: bool
) -> tuple[list[str] | None, Floats, int] | None:
    """Each row's agent, its numbers, and how many rows were skipped; or None."""
    body = sum(map(len, content[:_LEAST_BYTES].split(b"\n")[: table.header_line]))
    if any(mark in content and content.find(b"\n" + mark, body) >= 0 for mark in (b"#", b"%")):
        return None
    codes: dict[str, int] = {}

    def code(cell: str) -> int:
        if cell not in codes:
            limits.AGENTS.check(len(codes))
            codes[cell] = len(codes)
        return codes[cell]

    columns, values = numeric if agent is None else [*numeric, agent], None
    for slower in [{}, dict.fromkeys(numeric, _or_missing)][: 1 + drop]:
        with suppress(ValueError):
            values = _parsed(
                content, table, columns, slower | ({} if agent is None else {agent: code})
            )
            break
    if values is None or np.isinf(values).any():
        return None
    gaps, agents = np.isnan(values).any(axis=1), None
    if agent is not None:
        cells, owner = [cell.strip() for cell in codes], values[:, -1].astype(np.int64)
        gaps |= np.array([is_missing(cell) if drop else not cell for cell in cells])[owner]
        try:
            labels = [label_of(decode(cell.encode())[0]) for cell in cells]
        except InputError:
            return None
        agents = [labels[i] for i in owner[~gaps].tolist()]
    if gaps.all() or (gaps.any() and not drop):
        return None
    return agents, (values[~gaps] if gaps.any() else values)[:, : len(numeric)], int(gaps.sum())
