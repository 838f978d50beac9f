"""Excel workbooks. calamine gives their values, and openpyxl what a person sees besides."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.cells import UNSAVED
from sepleq_actors.base.errors import InputError, import_extra, listing, suggestion
from sepleq_actors.readers.files import reading
from sepleq_actors.readers.table import Column, Table

if TYPE_CHECKING:
    import openpyxl

# These three only bound the work that the libraries would do, before they do it.
_REFERENCE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{0,7})(\d{1,12})["']""")
_SHARED_STRING = re.compile(rb"""t=["']s["'][^<>]*><(?:\w+:)?v>(\d{1,12})<""")
_RANGE = re.compile(
    rb"""(?:mergeCell|hyperlink)\s[^<>]*?ref\s*=\s*["']([A-Z]*)(\d{0,9}):([A-Z]*)(\d{0,9})"""
)
# openpyxl is ten times slower, so it is asked only where there may be something to find.
_PERCENT_STYLE = re.compile(rb"""numFmtId\s*=\s*["'](9|10)["']|%""")
_FORMULA_ERROR_OR_HIDDEN = re.compile(rb"""[<:]f[\s>/]|\bt\s*=\s*["']e["']|hidden""")
_LITERAL = re.compile(r'"[^"]*"|\\.')
_LAST_ROW = 2**20

Place = tuple[int, int]
"""A row and a column, from 0."""
FindTable = Callable[[str, list[str]], Table]
"""Finds the table in some text, given the first cells that may be headings."""


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters.upper()[::-1]))


def _check_size(parts: dict[str, bytes]) -> None:
    """Both fill a sheet's whole range, and calamine copies a shared string into each cell."""
    shared = b"".join(part for name, part in parts.items() if "sharedstrings" in name)
    lengths = [len(piece) for piece in re.split(rb"</(?:\w+:)?si>|<si/>", shared)]
    for part in parts.values():
        if b"sheetData" not in part:
            continue
        letters = set()
        rows = 0
        for found in _REFERENCE.finditer(part):
            letters.add(found[1])
            rows = max(rows, int(found[2]) if found[1] else 0)
        limits.WORKBOOK_CELLS.check(rows * max(map(_column_number, letters), default=0))
        areas = (
            (abs(_column_number(right or b"XFD") - _column_number(left)) + 1)
            * (abs(int(bottom or _LAST_ROW) - int(top or 1)) + 1)
            for left, top, right, bottom in _RANGE.findall(part)
        )
        limits.WORKBOOK_CELLS.check(sum(areas))
        places = (min(int(found[1]), len(lengths) - 1) for found in _SHARED_STRING.finditer(part))
        limits.WORKBOOK_BYTES.check(sum(max(lengths[place] - 20, 0) for place in places))


def _text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return " ".join(str(value).split())


def _seconds(value: time | timedelta) -> float:
    """A spreadsheet shows a duration below a day as it does a time of day."""
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    return value.total_seconds()


def _in_seconds(column: Column, times: list[time | timedelta]) -> Column:
    """Its cells stay text, so as in a DataFrame it is left out unless a key names it."""
    seconds = {_text(value): _seconds(value) for value in times}
    numbers = np.array([seconds.get(cell, np.nan) for cell in column.cells or ()])
    return replace(column, typed=numbers, unit="s")


@dataclass
class _Sheet:
    """A sheet's values, with "" for an empty cell, and how it looks."""

    rows: list[list[object]]
    merged: list[tuple[Place, Place]]
    hidden_lines: list[int] = field(default_factory=list)
    hidden_columns: set[int] = field(default_factory=set)
    percent: set[Place] = field(default_factory=set)
    lone_zero: Place | None = None
    """Its only formula, where that has the value 0, which may be a placeholder."""

    def has(self, row: int, column: int) -> bool:
        return row < len(self.rows) and column < len(self.rows[row])

    def fill_merged_cells(self) -> None:
        """Down only. Across, they are titles, or headings over several columns."""
        for (top, left), (bottom, _) in self.merged:
            for row in range(top + 1, min(bottom + 1, len(self.rows))):
                if self.has(row, left):
                    self.rows[row][left] = self.rows[top][left]

    def join_headings(self, top: int) -> bool:
        """Where headings are merged over several rows, leave them in the last. Gives if any are."""
        last = max((end[0] for begin, end in self.merged if begin[0] == top), default=top)
        if last == top or last >= len(self.rows):
            return False
        over = list(self.rows[top])
        for (row, left), (_, right) in self.merged:
            if row == top and self.has(top, left):
                over[left : right + 1] = [over[left]] * len(over[left : right + 1])
        own = [below or above for below, above in zip(self.rows[last], over, strict=True)]
        self.rows[last] = [
            f"{above} {title}" if own.count(title) > 1 and above != title else title
            for title, above in zip(own, over, strict=True)
        ]
        self.rows[top:last] = [[""] * len(own) for _ in range(top, last)]
        return True

    @cached_property
    def first_column(self) -> int:
        columns = range(len(self.rows[0]) if self.rows else 0)
        return next((i for i in columns if any(row[i] != "" for row in self.rows)), 0)

    def _find(self, find: FindTable) -> Table:
        """As text with a line for each row, so that titles and comments count as in any file."""
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        writer.writerows(map(_text, row[self.first_column :]) for row in self.rows)
        top = [row[self.first_column :] for row in self.rows[:100]]
        return find(text.getvalue(), [_text(row[0]) for row in top if any(row[1:])])

    def _typed(self, title: str, column: int, rows: list[int]) -> Column:
        values = [self.rows[row][column] for row in rows]
        is_number = [type(value) in (int, float) for value in values]
        numeric = [row for row, flag in zip(rows, is_number, strict=True) if flag]
        # By type too, since True is equal to 1.
        places: dict[tuple[bool, object], int] = {}
        codes = [
            places.setdefault((flag, value if flag else _text(value)), len(places))
            for value, flag in zip(values, is_number, strict=True)
        ]
        typed = Column.of_objects(title, np.array(codes), [value for _, value in places])
        times = [value for value in values if isinstance(value, time | timedelta)]
        if times:
            return typed if numeric else _in_seconds(typed, times)
        percent = [row + 1 for row in numeric if (row, column) in self.percent]
        doubt = ""
        if 0 < len(percent) < len(numeric):
            doubt = (
                f"is formatted as percent on line {listing(percent, 4)}, where 12% counts as 0.12, "
                "and as plain numbers elsewhere. Give all its cells one format"
            )
        elif column in self.hidden_columns:
            doubt = "is hidden, and fitted all the same. Leave it out of columns"
        elif self.lone_zero and self.lone_zero[1] == column:
            doubt = (
                f"has a formula on line {self.lone_zero[0] + 1} whose saved value is 0, which may "
                "be a placeholder. Paste its value over it"
            )
        return replace(typed, doubt=doubt, unit="%" if percent and not doubt else "")

    def table(self, find: FindTable) -> Table:
        self.fill_merged_cells()
        table = self._find(find)
        if self.join_headings(table.header_line - 1):
            table = self._find(find)
        table.hidden = self.hidden_lines
        if table.delimiter == "\t":  # Or else each cell holds a whole line of some text file.
            rows = [line - 1 for line in table.lines]
            table.columns = [
                self._typed(title, self.first_column + i, rows)
                for i, title in enumerate(table.header)
            ]
        return table


class Workbook:
    """Formulas give their saved values, and are never evaluated."""

    def __init__(self, content: bytes, note: Callable[[str], None]) -> None:
        calamine = import_extra("python_calamine", "A workbook", "tables")
        self._content = content
        self._note = note
        with reading("workbook"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.WORKBOOK_BYTES.check(sum(entry.file_size for entry in archive.infolist()))
            parts = {name.lower(): archive.read(name) for name in archive.namelist()}
            _check_size(parts)
            self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = (part for part in parts.values() if b"sheetData" in part)
        styles = (part for name, part in parts.items() if "styles" in name)
        self._is_plain = not (
            any(map(_FORMULA_ERROR_OR_HIDDEN.search, sheets))
            or any(map(_PERCENT_STYLE.search, styles))
        )
        shown = calamine.SheetVisibleEnum.Visible
        self._visible = [
            sheet.name for sheet in self._book.sheets_metadata if sheet.visible == shown
        ]

    def sheet_name(self, sheet: str | int | None) -> str:
        names: list[str] = self._book.sheet_names
        if sheet is None:
            with reading("workbook"):
                filled = [name for name in names if self._book.get_sheet_by_name(name).height]
                shown = [name for name in filled if name in self._visible] or filled or [names[0]]
            if len(shown) > 1:
                raise InputError(
                    f"has the sheets {listing(shown)}; set sheet to one of them, or to a list "
                    "with one for each site"
                )
            return shown[0]
        found = [name for name in names if name.casefold() == str(sheet).casefold()]
        if not found and isinstance(sheet, int):
            hidden = [name for name in names if name not in self._visible]
            found = [*self._visible, *hidden][sheet : sheet + 1]
            if found and found[0] not in self._visible:
                self._note(f"sheet {sheet} is {found[0]!r}, which is hidden. Give sheets by name.")
            elif found and found[0] != names[sheet]:
                self._note(
                    f"sheet {sheet} is taken as {found[0]!r}, since hidden sheets don't count."
                )
        if not found:
            raise InputError(f"has no sheet {sheet!r}; {suggestion(str(sheet), names)}")
        return found[0]

    def _opened(self, **options: bool) -> "openpyxl.Workbook":
        library = import_extra("openpyxl", "A workbook", "tables")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of the parts of a workbook that it would not save.
            return library.load_workbook(io.BytesIO(self._content), keep_links=False, **options)

    @cached_property
    def _with_formulas(self) -> "openpyxl.Workbook":
        return self._opened()

    @cached_property
    def _with_values(self) -> "openpyxl.Workbook":
        return self._opened(data_only=True)

    def _look_at(self, name: str, sheet: _Sheet) -> None:
        seen = self._with_formulas[name]
        sheet.hidden_lines = sorted(line for line, row in seen.row_dimensions.items() if row.hidden)
        for columns in seen.column_dimensions.values():
            if columns.hidden:
                sheet.hidden_columns.update(
                    range(columns.min - 1, min(columns.max, seen.max_column))
                )
        width = max(seen.max_column, *map(len, sheet.rows[:1]), 0)
        sheet.rows += [[] for _ in range(len(sheet.rows), seen.max_row)]
        for row in sheet.rows:
            row += [""] * (width - len(row))
        formulas = []
        for cells in seen.iter_rows():
            for cell in cells:
                place = cell.row - 1, cell.column - 1
                if cell.data_type == "f":
                    formulas.append(place)
                elif cell.data_type == "e":
                    sheet.rows[place[0]][place[1]] = cell.value
                if cell.value is not None and "%" in _LITERAL.sub("", cell.number_format):
                    sheet.percent.add(place)
        self._mark_unsaved(name, sheet, formulas)

    def _mark_unsaved(self, name: str, sheet: _Sheet, formulas: list[Place]) -> None:
        values = [sheet.rows[row][column] for row, column in formulas]
        # Programs that can't calculate save no value, or 0 for every formula.
        all_zero = all(value == 0 and value is not False for value in values)
        if all_zero and len(formulas) == 1:
            sheet.lone_zero = formulas[0]
            return
        for (row, column), value in zip(formulas, values, strict=True):
            if all_zero:
                sheet.rows[row][column] = UNSAVED
            elif value == "":
                saved = self._with_values[name].cell(row + 1, column + 1)
                is_unsaved = saved.value is None and saved.data_type == "n"
                sheet.rows[row][column] = UNSAVED if is_unsaved else saved.value or ""

    def table(self, name: str, find: FindTable) -> Table:
        with reading("workbook"):
            own = self._book.get_sheet_by_name(name)
            sheet = _Sheet(own.to_python(skip_empty_area=False), own.merged_cell_ranges or [])
        try:
            if not self._is_plain:
                self._look_at(name, sheet)
        except InputError:
            raise
        except Exception as error:  # It is stricter than calamine, which has given the values.
            self._note(
                f"its hidden rows, formulas and formats could not be checked ({error!s:.100}). "
                "Save it again from a spreadsheet."
            )
        return sheet.table(find)
