"""Large, clean tables through NumPy's parser. Anything unusual is left to the careful reader."""

import io
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sepleq_actors.readers.frames import Column, Frame
from sepleq_actors.readers.numbers import NumberStyle, is_missing
from sepleq_actors.readers.text import decode

_HEAD_LINES = 2_500
_LEAST_BYTES = 1 << 20
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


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


def _parsed(content: bytes, head: Frame, converters: Any) -> Any:
    with suppress(ValueError):
        return np.loadtxt(
            io.TextIOWrapper(io.BytesIO(content), "utf-8-sig"),
            delimiter=None if head.delimiter == " " else head.delimiter,
            skiprows=head.header_line,
            comments=None,
            quotechar='"',
            converters=converters,
            encoding="utf-8",
            ndmin=2,
        )
    return None


def read_rest(content: bytes, head: Frame, labels: Collection[int]) -> Frame | None:
    """The whole table, of which `head` is the start. The columns in `labels` stay text."""
    numeric = [
        i
        for i, column in enumerate(head.columns)
        for given in [[cell for cell in column.cells or () if not is_missing(cell)]]
        if i not in labels and given and all(map(_PLAIN_NUMBER.fullmatch, given))
    ]
    words = {i: _places() for i in range(len(head.columns)) if i not in numeric}
    coding = {i: places.__getitem__ for i, places in words.items()}
    values = _parsed(content, head, coding)
    if values is None:
        values = _parsed(content, head, coding | dict.fromkeys(numeric, _or_missing))
    # Every line must have become one row: none is empty, or inside another's quote.
    lines = (
        content.count(b"\n")
        + 1
        - head.header_line
        - content[-200:].count(b"\n", len(content[-200:].rstrip()))
    )
    if values is None or values.shape != (lines, len(head.columns)) or head.decimal == ",":
        return None
    style = NumberStyle(
        [head.columns[i].cells or [] for i in numeric], head.delimiter, head.decimal
    )
    for i in numeric:
        if np.isinf(values[:, i]).any() or (not style.is_shown and np.any(values[:, i] % 1 > 0)):
            return None
    columns = [Column(title, values[:, i]) for i, title in enumerate(head.header)]
    for i, places in words.items():
        cells = [unicodedata.normalize("NFC", cell.strip()) for cell in places]
        if head.header[i] in cells or (
            not i and any(c.startswith(("#", "%", "//")) for c in cells)
        ):
            return None
        columns[i] = Column(head.header[i], values[:, i].astype(np.int32), cells)
    first = head.header_line + 1
    return replace(head, columns=columns, lines=range(first, first + lines))
