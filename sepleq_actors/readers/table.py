"""A table by its columns, whatever it came from. Each distinct cell is read once."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import LARGEST, Flags, Floats, Ints
from sepleq_actors.base.cells import (
    UNSAVED,
    NumberStyle,
    heading,
    is_missing,
    label_of,
    number_in,
    why_no_value,
)
from sepleq_actors.base.errors import InputError, listing
from sepleq_actors.base.units import GROUPED_OR_DECIMAL

_NO_UNITS: Mapping[str, float] = {}
SINCE_1970 = "seconds since 1970"


class Labels(NamedTuple):
    """A name for each row."""

    codes: Ints
    """Each row's place among the names, of which some may be alike."""
    names: Sequence[str]

    @classmethod
    def of(cls, labels: Iterable[str]) -> Self:
        places: dict[str, int] = {}
        codes = [places.setdefault(label, len(places)) for label in labels]
        return cls(np.array(codes, np.int64), [*places])

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> Self:
        firsts = accumulate((len(part.names) for part in parts), initial=0)
        codes = [part.codes + first for part, first in zip(parts, firsts, strict=False)]
        return cls(np.concatenate(codes), [name for part in parts for name in part.names])

    def each(self) -> list[str]:
        return [self.names[code] for code in self.codes.tolist()]

    def met_in(self, rows: Ints) -> set[str]:
        return {self.names[code] for code in np.flatnonzero(np.bincount(self.codes[rows])).tolist()}

    def places_in(self, order: Sequence[str], rows: Ints) -> Ints:
        """For each of those rows; -1 where its name is not in `order`."""
        position = {name: i for i, name in enumerate(order)}
        return np.array([position.get(name, -1) for name in self.names], np.int64)[self.codes[rows]]


def plain_text(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip())


def _is_whole(number: float) -> bool:
    return number.is_integer() and abs(number) < 2**64


def text_of(number: object) -> str:
    if number != number:
        return ""
    if isinstance(number, int | np.integer):
        return str(number)
    if isinstance(number, float | np.floating) and _is_whole(float(number)):
        return str(int(number))  # It may be an id, of which every digit counts.
    return f"{float(str(number)):.15g}"  # By way of text, so that a float32's 0.1 is 0.1.


@dataclass(frozen=True)
class Column:
    """One column as its source gave it: numbers, or codes for its distinct cells."""

    title: str
    values: NDArray[Any]
    """Numbers, with NaN for a gap; or with `cells`, each row's place among those."""
    cells: list[str] | None = None
    typed: Floats | None = None
    """For each of `cells`, the number that its source gave as a number, or else NaN."""
    unit: str = ""
    """Where the source knows one that the title doesn't show."""
    doubt: str = ""
    """What its reader saw that may spoil a fit of it."""
    is_implied: bool = False
    """It comes from the file's path or is an index, and counts only where a key names it."""
    is_index: bool = False

    @classmethod
    def of_text(cls, title: str, cells: Iterable[str]) -> Self:
        codes, distinct = Labels.of(cells)
        return cls(title, codes, [*distinct])

    @classmethod
    def of_objects(cls, title: str, codes: NDArray[Any], objects: Sequence[object]) -> Self:
        """From each row's place among some numbers and other values. None is a gap."""
        is_number = [isinstance(each, Real) and not isinstance(each, bool) for each in objects]
        cells = [
            text_of(each) if numeric else "" if each is None else plain_text(str(each))
            for each, numeric in zip(objects, is_number, strict=True)
        ]
        if not any(is_number):
            return cls(title, codes, cells)
        typed = np.where(is_number, np.array(objects, object), np.nan).astype(np.float64)
        return cls(title, codes, cells, typed)

    @classmethod
    def implied(cls, title: str, cell: str, rows: int) -> Self:
        return cls(title, np.zeros(rows, np.int8), [cell], is_implied=True)

    def as_index(self) -> Self:
        return replace(self, is_implied=True, is_index=True)

    def as_text(self) -> tuple[Ints, list[str]]:
        if self.cells is not None:
            return self.values, self.cells
        distinct, codes = np.unique(self.values, return_inverse=True)
        return codes, [*map(text_of, distinct)]

    def cell(self, row: int) -> str:
        return text_of(self.values[row]) if self.cells is None else self.cells[self.values[row]]

    def where(self, test: Callable[[str], object]) -> Flags:
        codes, cells = self.as_text()
        return np.asarray(np.array([bool(test(cell)) for cell in cells], bool)[codes])

    def gaps(self, meant: Sequence[str] = ()) -> Flags:
        """The rows whose cell is empty or NA, unless that is `meant` as it stands."""
        if self.cells is None:
            return np.asarray(np.isnan(self.values))
        return self.where(lambda cell: is_missing(cell) and cell not in meant)

    def holding(self, entry: str, style: NumberStyle) -> Flags:
        """The rows with a key's entry: as text in any letter case, or as the same number."""
        number = number_in(entry, NumberStyle([], ",", "."))
        numbers = []
        if number is not None:
            with np.errstate(over="ignore"):
                numbers = [number, float(np.float32(number))]
        if self.cells is None:
            return np.isin(self.values, numbers)
        word = entry.casefold()
        found = np.array([cell.casefold() == word for cell in self.cells], bool)
        if numbers:
            found |= [number_in(cell, style) in numbers for cell in self.cells]
        if self.typed is not None:
            found |= np.isin(self.typed, numbers)
        return np.asarray(found[self.values])

    def whole_numbers(self) -> Floats:
        """With NaN for any other cell."""
        if self.cells is None:
            with np.errstate(invalid="ignore"):
                return np.where(self.values % 1 == 0, self.values, np.nan)
        whole = [float(c) if re.fullmatch(r"[0-9]{1,15}(\.0*)?", c) else np.nan for c in self.cells]
        return np.asarray(np.array(whole)[self.values])


@dataclass
class Table:
    """Columns, and what a refusal needs to name a cell's place."""

    columns: list[Column]
    lines: Sequence[int] | Ints
    """Each row's place in its source."""
    header_line: int = 1
    delimiter: str = ","
    decimal: str | None = None
    skipped: dict[str, list[int]] = field(default_factory=dict)
    """By reason, the lines that are neither the header, nor rows, nor empty."""
    hidden: Sequence[int] = ()
    """The lines that a spreadsheet doesn't show."""
    name: str = ""
    """Of its file, for messages. A table from Python has none, and rows in place of lines."""
    site: str | None = None
    """Whose rows these are, where there is a table for each site."""
    keeps_labels: bool = False
    """Whether an agent called 1.0 stays that, where in a file it would be 1."""

    @property
    def header(self) -> list[str]:
        return [column.title for column in self.columns]

    @property
    def names(self) -> list[str]:
        return [heading(column.title)[0] for column in self.columns]

    @property
    def line_word(self) -> str:
        return "row" if self.header_line < 0 else "line"

    @property
    def data_columns(self) -> list[int]:
        """Without the row labels, which pandas and R write first, under an empty heading."""
        own = [i for i, column in enumerate(self.columns) if not column.is_implied]
        return own if self.columns[0].title else own[1:]

    @property
    def all_rows(self) -> Flags:
        return np.ones(len(self.lines), bool)

    def lines_of(self, rows: Flags) -> list[int]:
        return [int(self.lines[row]) for row in np.flatnonzero(rows).tolist()]

    def blank_rows(self) -> Flags:
        blank = self.all_rows
        for column in self.columns:
            if blank.any() and not column.is_index:
                blank &= column.gaps() if column.cells is None else column.where(lambda c: not c)
        return blank

    def without(self, rows: Flags) -> Self:
        if not rows.any():
            return self
        columns = [replace(column, values=column.values[~rows]) for column in self.columns]
        return replace(self, columns=columns, lines=np.asarray(self.lines)[~rows])

    def skipped_notes(self) -> list[str]:
        notes = []
        for why, lines in self.skipped.items():
            if lines:
                word = self.line_word
                count = f"1 {word} is" if len(lines) == 1 else f"{len(lines):,} {word}s are"
                notes.append(f"{count} skipped, being {why} ({word} {listing(lines, 4)}).")
        return notes

    def refuse_header(self, cause: str) -> InputError:
        return InputError(f"line {self.header_line}: {cause}" if self.header_line > 0 else cause)

    def refuse(self, where: Flags | int, column: int, cause: object) -> InputError:
        """At that row, or at the first of those."""
        line = self.lines[where if isinstance(where, int) else int(where.argmax())]
        return InputError(f"{self.line_word} {line}, column {self.header[column]}: {cause}")

    def require(self, column: int, holds: Flags, cause: str) -> None:
        if not holds.all():
            row = int(holds.argmin())
            raise self.refuse(row, column, f"{self.columns[column].cell(row)!r} {cause}")

    def find(self, aliases: Sequence[str]) -> int | None:
        """The column with one of these plain names."""
        found = [i for i, name in enumerate(self.names) if name in aliases]
        if len(found) > 1:
            first, second = (self.header[i] for i in found[:2])
            raise self.refuse_header(f"{first!r} and {second!r} mean the same; keep one column")
        return found[0] if found else None

    def labels(self, i: int, kept: Flags | None = None) -> Labels:
        kept = self.all_rows if kept is None else kept
        codes, cells = self.columns[i].as_text()
        longest = limits.NAME_LENGTH.most
        is_bad = np.array([not 0 < len(cell) <= longest or cell == UNSAVED for cell in cells])
        if (bad := is_bad[codes] & kept).any():
            cell = cells[codes[bad.argmax()]]
            cause = "the cell is too long for a name" if cell else "the cell is empty; fill it in"
            raise self.refuse(bad, i, why_no_value(cell) or cause)
        return Labels(codes, [label_of(cell[:longest]) for cell in cells])

    def _places_used(self, i: int, kept: Flags | None) -> list[int]:
        codes = self.columns[i].values
        return np.flatnonzero(np.bincount(codes if kept is None else codes[kept])).tolist()

    def style(self, columns: Sequence[int], kept: Flags | None = None) -> NumberStyle:
        """The decimal mark, as the text of all these columns together shows it."""
        written = []
        for i in columns:
            cells = self.columns[i].cells
            typed = self.columns[i].typed
            if cells is not None:
                # A number that was given as one shows no mark, but a whole one raises a doubt.
                places = self._places_used(i, kept)
                written.append([cells[k] for k in places if typed is None or not typed[k] % 1 > 0])
        return NumberStyle(written, self.delimiter, self.decimal)

    def numbers(
        self,
        i: int,
        style: NumberStyle | None = None,
        kept: Flags | None = None,
        units: Mapping[str, float] = _NO_UNITS,
        bare: float = 1.0,
        mend: str = "",
    ) -> Floats:
        """Only the rows that are kept need any. A cell without a unit is multiplied by `bare`."""
        column = self.columns[i]
        style = style or self.style([i], kept)
        kept = self.all_rows if kept is None else kept
        if units and (unit := heading(column.title)[1]):
            if unit not in units:
                raise self.refuse_header(
                    f"{column.title!r} has an unknown unit; use {', '.join(units)} or none"
                )
            bare = units[unit]
        values = column.values
        if column.cells is not None:
            read = (
                np.full(len(column.cells), np.nan) if column.typed is None else column.typed.copy()
            )
            for place in self._places_used(i, kept):
                cell = column.cells[place]
                try:
                    if read[place] != read[place]:
                        read[place] = style.read(cell, units, bare)
                except InputError as error:
                    cause = str(error) if GROUPED_OR_DECIMAL.fullmatch(cell) else f"{error}{mend}"
                    rows = kept & (values == place)
                    raise self.refuse(rows, i, why_no_value(cell) or cause) from None
            values = read[values]
        values = np.asarray(values, np.float64)
        if (too_large := kept & ~((values <= LARGEST) & (values >= -LARGEST))).any():
            raise self.refuse(too_large, i, f"give a finite number, below {LARGEST:g} in size")
        return values
