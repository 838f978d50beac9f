"""A table by its columns, whatever file it came from. Each distinct cell is read once."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import LARGEST, Flags, Floats, Ints
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.units import GROUPED_OR_DECIMAL
from sepleq_actors.model.measurements import Labels, counts_rows, may_count_rows
from sepleq_actors.readers.numbers import NumberStyle, is_missing, is_prose
from sepleq_actors.readers.tables import Table, label_of


class Column(NamedTuple):
    title: str
    values: Any
    """Numbers, with NaN for a gap; or with `cells`, each row's place among those."""
    cells: list[str] | None = None

    @classmethod
    def of_text(cls, title: str, cells: Sequence[str]) -> Self:
        codes, distinct = Labels.of(cells)
        return cls(title, codes, [*distinct])

    def as_text(self) -> tuple[Ints, list[str]]:
        if self.cells is not None:
            return self.values, self.cells
        distinct, codes = np.unique(self.values, return_inverse=True)
        return codes, ["" if value != value else f"{value:.15g}" for value in distinct.tolist()]

    def where(self, test: Callable[[str], object]) -> Flags:
        codes, cells = self.as_text()
        return np.asarray(np.array([bool(test(cell)) for cell in cells])[codes])

    def whole_numbers(self) -> Floats:
        if self.cells is None:
            return np.asarray(self.values)
        whole = [float(c) if re.fullmatch(r"[0-9]{1,15}(\.0*)?", c) else np.nan for c in self.cells]
        return np.asarray(np.array(whole)[self.values])


@dataclass
class Frame:
    columns: list[Column]
    lines: Any
    """The number of each row's line."""
    header_line: int = 1
    delimiter: str = ","
    decimal: str | None = None
    skipped: dict[str, list[int]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table) -> Self:
        columns = [
            Column.of_text(title, [row.cells[i] for row in table.rows])
            for i, title in enumerate(table.header)
        ]
        lines = [row.line for row in table.rows]
        return cls(columns, lines, table.header_line, table.delimiter, skipped=table.skipped)

    @property
    def header(self) -> list[str]:
        return [column.title for column in self.columns]

    @property
    def data_columns(self) -> Sequence[int]:
        """All but the row labels, which pandas and R write first, under an empty heading."""
        return range(0 if self.columns[0].title else 1, len(self.columns))

    def refuse(self, where: Flags, column: int, cause: object) -> InputError:
        """At the first of those rows."""
        line = self.lines[int(where.argmax())]
        return InputError(f"line {line}, column {self.columns[column].title}: {cause}")

    def of_values(
        self, columns: Sequence[int], unused: Callable[[str, str], None], codes: Sequence[str] = ()
    ) -> list[int]:
        """Without words, dates and row counters. `unused` gets their headings, and why."""
        kept = []
        for i in columns:
            title, _, cells = column = self.columns[i]
            given = [cell for cell in cells or () if not (is_missing(cell) or cell in codes)]
            # Remarks often have a dash for none.
            if any(map(is_prose, given[:9])) and all(
                is_prose(c) or not c.strip("-–—") for c in given
            ):
                unused(title, "it holds text or dates")
            elif cells == [""]:
                unused(title, "it is empty")
            elif may_count_rows(title) and counts_rows(title, column.whole_numbers()):
                unused(title, "it only counts the rows")
            else:
                kept.append(i)
        return kept

    def gaps(self, i: int, codes: Sequence[str], keep: Sequence[str]) -> Flags:
        """The rows whose cell is empty, NA or one of `codes`."""
        column, style = self.columns[i], NumberStyle([], self.delimiter, self.decimal or ".")
        numbers = {
            n for code in codes if (n := _loosely(code, NumberStyle([], ",", "."))) is not None
        }
        if column.cells is None:
            return np.asarray(np.isnan(column.values) | np.isin(column.values, [*numbers]))
        words = {code.casefold() for code in codes}

        def is_gap(cell: str) -> bool:
            is_code = words and (
                cell.casefold() in words or (numbers and _loosely(cell, style) in numbers)
            )
            return bool(is_code) or (is_missing(cell) and cell not in keep)

        return column.where(is_gap)

    def labels(self, i: int, kept: Flags) -> tuple[Ints, list[str]]:
        """Each row's place among the names, of which some may be alike."""
        codes, cells = self.columns[i].as_text()
        bad = (
            self.columns[i].where(lambda cell: not 0 < len(cell) <= limits.NAME_LENGTH.most) & kept
        )
        if bad.any():
            cause = (
                "is too long for a name" if cells[codes[bad.argmax()]] else "is empty; fill it in"
            )
            raise self.refuse(bad, i, f"the cell {cause}")
        return codes, [label_of(cell[: limits.NAME_LENGTH.most]) for cell in cells]

    def numbers(self, columns: Sequence[int], kept: Flags, mend: str = "") -> list[Floats]:
        """Only the rows that are kept need any. All these columns settle the decimal mark."""
        used = {
            i: np.unique(values[kept]).tolist()
            for i in columns
            for _, values, cells in [self.columns[i]]
            if cells is not None
        }
        cells = {
            i: [(self.columns[i].cells or [])[k] for k in places] for i, places in used.items()
        }
        style, found = NumberStyle([*cells.values()], self.delimiter, self.decimal), []
        for i in columns:
            values = self.columns[i].values
            if i in used:
                read = np.zeros(len(self.columns[i].cells or ()))
                for place, cell in zip(used[i], cells[i], strict=True):
                    try:
                        read[place] = style.read(cell, {})
                    except InputError as error:
                        cause = f"{error}{mend * (not GROUPED_OR_DECIMAL.fullmatch(cell))}"
                        raise self.refuse(kept & (values == place), i, cause) from None
                values = read[values]
            if (too_large := kept & ~((values <= LARGEST) & (values >= -LARGEST))).any():
                raise self.refuse(too_large, i, f"give a finite number, below {LARGEST:g} in size")
            found.append(values)
        return found


def _loosely(cell: str, style: NumberStyle) -> float | None:
    for text in (cell, cell.replace(",", ".")):
        with suppress(InputError):
            return style.read(text, {})
    return None
