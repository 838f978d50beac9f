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
from sepleq_actors.model.measurements import counts_rows, may_count_rows
from sepleq_actors.readers.numbers import NumberStyle, is_missing, is_prose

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
        labels, known = [], dict[str, str]()
        for row, (_, cells) in enumerate(self.rows):
            cell = cells[column]
            if cell not in known:
                if not cell or len(cell) > limits.NAME_LENGTH.most:
                    cause = "is too long for a name" if cell else "is empty; fill it in"
                    raise self.refuse(row, column, f"the cell {cause}")
                known[cell] = label_of(cell)
            labels.append(known[cell])
        return labels

    def of_values(self, columns: Sequence[int], unused: Callable[[str, str], None]) -> list[int]:
        """Without columns of words, and row counters. `unused` gets their headings, and why."""
        kept = []
        for column in columns:
            title, cells = self.header[column], [row.cells[column] for row in self.rows]
            given = [cell for cell in cells if not is_missing(cell)]
            if given and all(map(is_prose, given)):
                unused(title, "")
            elif may_count_rows(title) and counts_rows(title, _whole_numbers(cells)):
                unused(title, "it only counts the rows")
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


def label_of(cell: str) -> str:
    """An agent's name. 3, 03 and 3.0 are one agent."""
    limits.NAME_LENGTH.check(len(cell))
    if re.fullmatch(r"[0-9]+([.,]0+)?|[0-9]\.[0-9]+[eE]\+0?[0-9]", cell):
        whole = re.split("[.,]", cell)[0]
        if "e" not in cell.lower():
            return str(int(whole))
        if float(cell).is_integer():
            return str(int(float(cell)))
    return " ".join(cell.split())


def _whole_numbers(cells: list[str]) -> Floats:
    return np.array([float(c) if re.fullmatch(r"[0-9]{1,15}(\.0*)?", c) else np.nan for c in cells])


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


IsHeader = Callable[[list[str]], bool]


def _has_row_names(cells: list[str], first: list[Row], body: str, delimiter: str) -> bool:
    """R writes no heading over them. With commas, the extra cell may be half a number instead."""
    longer = all(len(filled(row.cells)) == len(cells) + 1 for row in first)
    distinct = 0 < len({row.cells[0] for row in first}) == len(first)
    return longer and distinct and (delimiter != "," or body.lstrip().startswith('"'))


def find_table(
    text: str,
    is_header: IsHeader,
    agents_in: Sequence[str] = (),
    in_comment: IsHeader | None = None,
    fitting: bool = False,
) -> Table | None:
    """The table under the first row whose plain names satisfy `is_header`.

    `agents_in` holds the names that the column of agents may have. A comment must satisfy
    `in_comment` too. With `fitting`, a header must be as wide as the row below it.
    """
    lines = text[: 1 << 22].split("\n", _HEADER_WITHIN + 10)
    top = list(enumerate(lines[:_HEADER_WITHIN], start=1))
    # NumPy writes its header as a comment, but a comment may also just speak of the columns.
    top.sort(key=lambda numbered: numbered[1].startswith(("#", "%")))
    # A title in prose can look like a header that spaces divide, so those are tried last.
    for delimiters in (DELIMITERS[:-1], DELIMITERS[-1:]):
        for (line, content), delimiter in product(top, delimiters):
            comment = content.startswith(("#", "%"))
            for _, cells in first_rows(content.lstrip("#% "), delimiter):
                names = [heading(cell)[0] for cell in cells]
                if not is_header(names) or (comment and in_comment and not in_comment(names)):
                    continue
                below = "\n".join(lines[line : _HEADER_WITHIN + 10])
                first = first_rows(below, delimiter)
                if _has_row_names(filled(cells), first, below, delimiter) and not (
                    comment or (fitting and '"' not in content)
                ):
                    cells, names = ["", *cells], ["", *names]
                fits = first and len(filled(first[0].cells)) <= len(filled(cells)) <= len(
                    first[0].cells
                )
                if not fits and (fitting or comment or delimiter == " "):
                    continue
                # A title may hold a stray quote, so the body is parsed without it.
                body = "\n" * line + "".join(text.split("\n", line)[line:])
                if columns := [i for i, name in enumerate(names) if name in agents_in]:
                    _count_agents(body, delimiter, columns[0])
                return Table(Row(line, cells), list(rows(body, delimiter)), delimiter)
    return None


def filled(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
