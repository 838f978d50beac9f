"""Tables that hold one matrix of numbers."""

from collections.abc import Callable

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.cells import is_prose, label_of, looks_numeric
from sepleq_actors.base.errors import InputError
from sepleq_actors.readers.delimited import (
    ABOVE,
    COMMENT,
    DELIMITERS,
    Dialect,
    Row,
    filled,
    first_rows,
    rows,
    table_of,
)
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.table import Table
from sepleq_actors.readers.table_checks import why_no_regressor


def _is_numbering(first: Row, body: list[Row], note: Callable[[str], object]) -> bool:
    """Whether the first row is the 0,1,2 that pandas writes over columns without names."""
    cells = filled(first.cells)
    numbers = cells[1:] if not cells[0] else cells
    if len(cells) < 2 or not body or numbers != list(map(str, range(len(numbers)))):
        return False
    in_decimals = (
        all(not "".join(row.cells[i : i + 1]).lstrip("-").isdigit() for row in body)
        for i in range(len(cells))
    )
    # A square system that needs the row has it.
    header = not cells[0] or (any(in_decimals) and len(body) + 2 != len(cells))
    reading = (
        "pandas' header, and skipped" if header else "data. If it is pandas' header, remove it"
    )
    if cells[0]:
        note(f"line {first.line} holds {','.join(cells[:3])}…, which is taken as {reading}.")
    return header


def number_table(text: str, note: Callable[[str], object] = str) -> tuple[Table, bool]:
    """A table of numbers alone, and whether it has a header. Titles above it are passed over."""

    def score(delimiter: str) -> float:
        last_rows = first_rows(text, delimiter)[-5:]
        cells = [cell for row in last_rows for cell in row.cells if cell]
        numeric = sum(map(looks_numeric, cells)) / max(len(cells), 1)
        # "1,5" alone on each line is one number only if nothing else splits the lines.
        splits_lines = len(cells) > len(last_rows)
        return numeric + (0.01 if splits_lines else 0.0)

    delimiter = max(DELIMITERS, key=score)
    comments: list[int] = []
    found = list(rows(text, Dialect(delimiter), comments=comments))
    numeric = (i for i, row in enumerate(found) if _mostly_numbers(row.cells))
    if (first := next(numeric, None)) is None:
        raise InputError("holds no row of numbers")

    def skipped(rows_above: int) -> dict[str, list[int]]:
        titles = [row.line for row in found[:rows_above] if not row.cells[0].startswith("sep=")]
        return {ABOVE: titles, COMMENT: comments}

    width = len(filled(found[first].cells))
    above = found[first - 1] if first else None
    if above and len(filled(above.cells)) == width - 1 and text.lstrip().startswith('"'):
        above = Row(above.line, ["", *above.cells])  # R writes no heading over its row names.
    if above and len(filled(above.cells)) == width and not above.cells[0].startswith("sep="):
        return table_of(above, found[first:], delimiter, skipped(first - 1)), True
    numbered = Row(found[first].line, [f"#{column + 1}" for column in range(width)])
    if _is_numbering(found[first], found[first + 1 :], note):
        skip = not found[first].cells[0]
        first += 1
        numbered = Row(numbered.line, numbered.cells[: width - skip])
        found = [Row(line, cells[skip:]) for line, cells in found]
    return table_of(numbered, found[first:], delimiter, skipped(first)), False


def _mostly_numbers(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell]
    numeric = sum(looks_numeric(c) or c.lower().lstrip("+-") in ("nan", "inf") for c in given)
    return 2 * numeric >= len(given)


def number_matrix(files: Files, name: str) -> tuple[Floats, list[str] | None]:
    """A matrix, and its columns' names if it has them."""
    table, named = number_table(files.text(name), lambda text: files.note(f"{name}: {text}"))
    columns = []
    for i in table.data_columns:
        if named and (why := why_no_regressor(table.columns[i])):
            files.note_unused(name, table.header[i], why)
        else:
            columns.append(i)
    if not columns:
        raise InputError("holds no column of numbers")
    style = table.style(columns)
    matrix = np.column_stack([table.numbers(i, style) for i in columns])
    files.note_skipped(name, table)
    return matrix, [table.header[column] for column in columns] if named else None


def labelled_matrix(files: Files, name: str) -> tuple[Floats, list[str], list[str]]:
    """A square matrix, and the labels of its rows and of its columns, where it has any."""
    table, named = number_table(files.text(name), lambda text: files.note(f"{name}: {text}"))
    headings = table.header if named else []
    rows = len(table.lines)
    width = len(table.columns)
    corner = table.columns[0].cell(0)
    has_corner = rows == width and not looks_numeric(corner)
    if not named and (has_corner or rows == width + 1):  # Its headings are numbers.
        headings = [column.cell(0) for column in table.columns]
        table = table.without(np.arange(rows) == 0)
        rows -= 1
    first = width - rows
    if first not in (0, 1) or (first and not headings and looks_numeric(corner)):
        matrix, titles = number_matrix(files, name)
        labels = table.labels(0).each() if is_prose(corner) else []
        return matrix, labels, [*map(label_of, titles or ())]
    style = table.style(range(first, width))
    matrix = np.column_stack([table.numbers(i, style) for i in range(first, width)])
    files.note_skipped(name, table)
    labels = table.labels(0).each() if first else []
    return matrix, labels, [label_of(title) for title in headings[first:]]
