"""Delimited text, as spreadsheets and people write it."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.units import SECONDS_PER
from sepleq_actors.readers.numbers import NumberStyle, is_prose, looks_numeric

DELIMITERS = ("\t", ";", ",", "|", " ")
PERCENT = {"%": 0.01}
_HEADER_WITHIN = 50
_NO_UNITS: Mapping[str, float] = {}
_BRACKETED_UNIT = re.compile(r"(.+?) ?[(\[] ?([^()\[\]]+?) ?[)\]]")
_TRAILING_UNIT = re.compile(r"(.+?)(?:[ _/](ns|us|µs|ms|s|sec|seconds|pct|percent)|[ _]?(%))")


class Row(NamedTuple):
    line: int
    cells: list[str]


def rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are neither empty nor comments, with their cells trimmed."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells) and cells[0][:2] not in ("#", "# ", "% "):
                yield Row(reader.line_num, cells)
    except csv.Error:
        raise InputError(f"line {reader.line_num}: a cell is too long; check its quotes") from None


def first_rows(text: str, delimiter: str) -> list[Row]:
    """For trying a delimiter, which may be the wrong one."""
    found: list[Row] = []
    try:
        found.extend(islice(rows(text[: 1 << 22], delimiter), _HEADER_WITHIN))
    except InputError:
        return found
    return found


def heading(cell: str) -> tuple[str, str]:
    """A header's name, whatever its case and spacing, and its unit."""
    name, unit = " ".join(cell[:200].lower().lstrip("#").split()), ""
    if match := _BRACKETED_UNIT.fullmatch(name) or _TRAILING_UNIT.fullmatch(name):
        name, unit = match[1], match[match.lastindex or 2]
    return re.sub(r"[\s_-]", "", name), "%" if unit in ("pct", "percent") else unit


class Table:
    """The rows under a header."""

    def __init__(self, header: Row, body: Sequence[Row], delimiter: str) -> None:
        self.header, self.delimiter = list(header.cells), delimiter
        self.header_line = header.line
        while self.header and not self.header[-1]:
            self.header.pop()
        # Files joined end to end repeat their header.
        self.rows = [row for row in body if row.cells != header.cells]
        if not self.rows:
            raise InputError(f"has no rows under its header on line {header.line}")
        width = len(self.header)
        for line, cells in self.rows:
            if any(cells[width:]):
                raise InputError(
                    f"line {line}: has more than the {width} cells of line {header.line}; "
                    "remove the extra ones, or quote numbers that have a decimal comma"
                )
            if len(cells) < width:
                given = len(cells)
                raise InputError(f"line {line}: has {given} of {width} cells; fill in the rest")
        self.names = [heading(cell)[0] for cell in self.header]
        self._style: NumberStyle | None = None

    @property
    def data_columns(self) -> Sequence[int]:
        """All but the row labels, which pandas and R write first, under an empty heading."""
        return range(0 if self.header[0] else 1, len(self.header))

    def column(self, aliases: Sequence[str]) -> int | None:
        found = [i for i, name in enumerate(self.names) if name in aliases]
        if len(found) > 1:
            first, second = (self.header[i] for i in found[:2])
            raise InputError(
                f"line {self.header_line}: {first!r} and {second!r} mean the same; keep one column"
            )
        return found[0] if found else None

    def refuse(self, row: int, column: int, cause: object) -> InputError:
        return InputError(f"line {self.rows[row].line}, column {self.header[column]}: {cause}")

    def labels(self, column: int) -> list[str]:
        """Agents' names. 3, 03 and 3.0 are one agent."""
        labels, known = [], dict[str, str]()
        for row, (_, cells) in enumerate(self.rows):
            cell = cells[column]
            if cell not in known:
                if not cell or len(cell) > limits.NAME_LENGTH.most:
                    cause = "is too long for a name" if cell else "is empty; fill it in"
                    raise self.refuse(row, column, f"the cell {cause}")
                known[cell] = _label(cell)
            labels.append(known[cell])
        return labels

    def without_remarks(self, columns: Sequence[int], unused: Callable[[str], None]) -> list[int]:
        """Leaves out each column that has words and no value, and gives `unused` its heading."""
        kept = []
        for column in columns:
            filled = [cell for row in self.rows if (cell := row.cells[column])]
            if filled and all(map(is_prose, filled)):
                unused(self.header[column])
            else:
                kept.append(column)
        return kept

    def expect_numbers(self, columns: Sequence[int]) -> None:
        """Settle the decimal mark from all these columns together."""
        cells = (row.cells[column] for row in self.rows for column in columns)
        self._style = NumberStyle(cells, self.delimiter)

    def numbers(
        self, column: int, units: Mapping[str, float] = _NO_UNITS, bare: float = 1.0
    ) -> Floats:
        style = self._style or NumberStyle((r.cells[column] for r in self.rows), self.delimiter)
        if units and (unit := heading(self.header[column])[1]):
            if unit not in units:
                raise InputError(
                    f"line {self.header_line}: {self.header[column]!r} has an unknown unit; "
                    f"use {', '.join(units)} or none"
                )
            bare = units[unit]
        values = np.empty(len(self.rows))
        for row, (_, cells) in enumerate(self.rows):
            try:
                values[row] = style.read(cells[column], units, bare)
            except InputError as error:
                raise self.refuse(row, column, error) from None
        return values

    def require(self, column: int, holds: object, cause: str) -> None:
        if not np.all(valid := np.asarray(holds)):
            row = int(np.argmin(valid))
            raise self.refuse(row, column, f"{self.rows[row].cells[column]!r} {cause}")

    def durations(self, column: int, bare: float = 1.0) -> Floats:
        values = self.numbers(column, SECONDS_PER, bare)
        self.require(column, values >= 0, "is negative; a duration is 0 or more")
        return values

    def probabilities(self, column: int) -> Floats:
        values = self.numbers(column, PERCENT)
        self.require(
            column, (values >= 0) & (values <= 1), "is not a probability; write 0.1 or 10%"
        )
        return values


def _label(cell: str) -> str:
    if re.fullmatch(r"[0-9]+([.,]0+)?|[0-9]\.[0-9]+[eE]\+0?[0-9]", cell):
        whole = re.split("[.,]", cell)[0]
        if "e" not in cell.lower():
            return str(int(whole))
        if float(cell).is_integer():
            return str(int(float(cell)))
    return " ".join(cell.split())


def _count_agents(body: str, delimiter: str, column: int) -> None:
    """Refuse too many before the table is built, which takes many times as long as this."""
    if body.count("\n") < limits.AGENTS.most:
        return
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    cells, agents = (row[column] for row in reader if len(row) > column), set[str]()
    with suppress(csv.Error):  # `rows` names the line.
        while some := set(islice(cells, 100_000)):
            agents |= some
            limits.AGENTS.check(len(agents))


def find_table(
    text: str, is_header: Callable[[list[str]], bool], agents_in: Sequence[str] = ()
) -> Table | None:
    """The table under the first row whose plain names satisfy `is_header`.

    `agents_in` holds the names that the column of agents may have.
    """
    top = list(enumerate(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN], start=1))
    # NumPy writes its header as a comment, but a comment may also just speak of the columns.
    top.sort(key=lambda numbered: numbered[1].startswith(("#", "%")))
    # A title in prose can look like a header that spaces divide, so those are tried last.
    for delimiters in (DELIMITERS[:-1], DELIMITERS[-1:]):
        for (line, content), delimiter in product(top, delimiters):
            for _, cells in first_rows(content.lstrip("#% "), delimiter):
                if is_header(names := [heading(cell)[0] for cell in cells]):
                    # A title may hold a stray quote, so the body is parsed without it.
                    body = "\n" * line + "".join(text.split("\n", line)[line:])
                    if columns := [i for i, name in enumerate(names) if name in agents_in]:
                        _count_agents(body, delimiter, columns[0])
                    return Table(Row(line, cells), list(rows(body, delimiter)), delimiter)
    return None


def _filled(cells: list[str]) -> list[str]:
    end = len(cells)
    while not cells[end - 1]:
        end -= 1
    return cells[:end]


def number_table(text: str) -> tuple[Table, bool]:
    """A table of numbers alone, and whether it has a header. Titles above it are passed over."""

    def score(delimiter: str) -> float:
        cells = [cell for row in first_rows(text, delimiter)[-5:] for cell in row.cells if cell]
        numeric = sum(map(looks_numeric, cells)) / max(len(cells), 1)
        # "1,5" alone on each line is one number only if nothing else splits the lines.
        return numeric + 0.01 * (len(cells) > len(first_rows(text, delimiter)[-5:]))

    delimiter = max(DELIMITERS, key=score)
    found = list(rows(text, delimiter))
    numeric = (i for i, row in enumerate(found) if _mostly_numbers(row.cells))
    if (first := next(numeric, None)) is None:
        raise InputError("holds no row of numbers")
    width = len(_filled(found[first].cells))
    above = found[first - 1] if first else None
    if above and len(_filled(above.cells)) == width and not above.cells[0].startswith("sep="):
        return Table(above, found[first:], delimiter), True
    numbered = Row(found[first].line, [f"#{column + 1}" for column in range(width)])
    return Table(numbered, found[first:], delimiter), False


def _mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    numeric = sum(looks_numeric(c) or c.lower().lstrip("+-") in ("nan", "inf") for c in filled)
    return 2 * numeric >= len(filled)


def number_matrix(text: str, unused: Callable[[str], None]) -> tuple[Floats, list[str] | None]:
    """A matrix, and its columns' names if it has them."""
    table, named = number_table(text)
    columns = table.without_remarks(table.data_columns, unused) if named else table.data_columns
    table.expect_numbers(columns)
    matrix = np.column_stack([table.numbers(column) for column in columns])
    return matrix, [table.header[column] for column in columns] if named else None
