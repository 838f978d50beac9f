"""Delimited text, as spreadsheets and people write it."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice, product
from typing import NamedTuple

from sepleq_actors.base import limits
from sepleq_actors.base.cells import heading
from sepleq_actors.base.errors import InputError
from sepleq_actors.readers.table import Column, Table

DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN = 100
# But not a spreadsheet's errors, such as #N/A and #DIV/0!.
_COMMENT = re.compile(r" *(%|//|#(?!N/A|[A-Z/0]+[!?]))")


ABOVE = "above the header"
COMMENT = "marked as a comment"
REPEATED = "a repeat of the header"


class Row(NamedTuple):
    """The cells of one row, and the line on which it begins."""

    line: int
    cells: list[str]


class Dialect(NamedTuple):
    """How a text divides into cells."""

    delimiter: str
    quotes: bool | None = None
    keep: Sequence[str] = ()
    """First cells that don't make their line a comment."""


def _comments(lines: list[str], dialect: Dialect) -> set[int]:
    marked = {i: line.lstrip() for i, line in enumerate(lines) if _COMMENT.match(line)}
    labels = {i for i, line in marked.items() if line[1:2].isalnum()}
    # Where every row begins so, as with the sites #1 and #2, none is out of use.
    all_alike = len(marked) == sum(map(bool, map(str.strip, lines))) and len(labels) > 1
    return {
        i
        for i, line in marked.items()
        if not (all_alike and i in labels)
        and line.split(dialect.delimiter)[0].strip() not in dialect.keep
    }


def rows(
    text: str, dialect: Dialect, width: int = 0, comments: list[int] | None = None
) -> Iterator[Row]:
    """The rows that are neither empty nor comments, trimmed. `comments` gains those lines."""
    lines = text.rstrip("\n").split("\n")
    delimiter = dialect.delimiter
    first = 0
    skipped = _comments(lines, dialect)

    def fed() -> Iterator[str]:
        # A comment's quotes must not reach the parser, unless it is inside a cell already.
        for i, line in enumerate(lines):
            if i == first and i in skipped and comments is not None:
                comments.append(i + 1)
            yield "\n" if i == first and i in skipped else line + "\n"

    quoting = csv.QUOTE_NONE if dialect.quotes is False else csv.QUOTE_MINIMAL
    reader = csv.reader(fed(), delimiter=delimiter, skipinitialspace=True, quoting=quoting)  # type: ignore[arg-type]
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if reader.line_num > first + 1 and not dialect.quotes:
                _check_quote(lines[first : reader.line_num], first + 1, delimiter, width)
            if any(cells):
                yield Row(first + 1, cells)
            first = reader.line_num
    except csv.Error:
        raise InputError(f"line {first + 1}: a cell is too long; check its quotes") from None


def _check_quote(lines: list[str], number: int, delimiter: str, width: int) -> None:
    """Of one row that runs over several lines."""
    like_rows = sum(line.count(delimiter) >= max(width - 1, 1) for line in lines)
    never_closed = "".join(lines).count('"') % 2 and any(lines[1:])
    if like_rows > 1 or never_closed:
        raise InputError(
            f"line {number}: a quote opens here and takes in the lines up to "
            f"{number + len(lines) - 1}, which look like rows. Remove it, or write out a ditto "
            "mark. "
            "For measurements, quotes = false reads it as plain text, and quotes = true as one cell"
        )


def first_rows(text: str, delimiter: str, keep: Sequence[str] = ()) -> list[Row]:
    """For trying a delimiter, which may be the wrong one."""
    found: list[Row] = []
    try:
        found.extend(islice(rows(text[: 1 << 20], Dialect(delimiter, True, keep)), _HEADER_WITHIN))
    except InputError:
        return found
    return found


def table_of(
    header: Row, body: Sequence[Row], delimiter: str, skipped: Mapping[str, list[int]]
) -> Table:
    """Of the rows under a header."""
    titles = filled(header.cells)
    width = len(titles)
    # Files joined end to end repeat their header.
    own = [row for row in body if row.cells != header.cells]
    repeats = [row.line for row in body if row.cells == header.cells]
    if not own:
        raise InputError(f"has no rows under its header on line {header.line}")
    for line, cells in own:
        if any(cells[width:]):
            raise InputError(
                f"line {line}: has more than the {width} cells of line {header.line}; "
                "remove the extra ones, or quote numbers that have a decimal comma"
            )
        if len(cells) < width:
            raise InputError(f"line {line}: has {len(cells)} of {width} cells; fill in the rest")
    columns = [
        Column.of_text(title, [row.cells[i] for row in own]) for i, title in enumerate(titles)
    ]
    lines = [row.line for row in own]
    return Table(columns, lines, header.line, delimiter, skipped={**skipped, REPEATED: repeats})


def _count_agents(body: str, delimiter: str, column: int) -> None:
    """Refuse too many before the table is built, which takes many times as long as this."""
    if body.count("\n") < limits.AGENTS.most:
        return
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    cells = (row[column] for row in reader if len(row) > column)
    agents = set[str]()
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


def _is_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"')) and not line.lower().startswith("sep=")


def find_table(
    text: str,
    is_header: IsHeader,
    agents_in: Sequence[str] = (),
    in_comment: IsHeader | None = None,
    fitting: bool = False,
    quotes: bool | None = None,
    keep: Sequence[str] = (),
    titles: Sequence[str] = (),
) -> Table | None:
    """The table under the first row whose plain names satisfy `is_header`.

    `agents_in` holds the names that the column of agents may have. A comment must satisfy
    `in_comment` too. With `fitting`, a header must be as wide as the row below it. A line that
    begins with one of `titles` is no comment, as where a column is headed "% dose".
    """
    marked_titles = tuple(title for title in titles if title.startswith(("#", "%")))

    def is_comment(line: str) -> bool:
        return line.startswith(("#", "%")) and not line.startswith(marked_titles)

    lines = text[: 1 << 22].split("\n", _HEADER_WITHIN + 10)
    top = list(enumerate(lines[:_HEADER_WITHIN], start=1))
    # NumPy writes its header as a comment, but a comment may also just speak of the columns.
    top.sort(key=lambda numbered: is_comment(numbered[1]))
    # A title in prose can look like a header that spaces divide, so those are tried last.
    for delimiters in (DELIMITERS[:-1], DELIMITERS[-1:]):
        for (line, content), delimiter in product(top, delimiters):
            comment = is_comment(content)
            for _, cells in first_rows(
                content.lstrip("#% ") if comment else content, delimiter, titles
            ):
                names = [heading(cell)[0] for cell in cells]
                if not is_header(names) or (comment and in_comment and not in_comment(names)):
                    continue
                below = "\n".join(lines[line : _HEADER_WITHIN + 10])
                first = first_rows(below, delimiter)
                if _has_row_names(filled(cells), first, below, delimiter) and not (
                    comment or (fitting and '"' not in content)
                ):
                    cells = ["", *cells]
                    names = ["", *names]
                fits = first and len(filled(first[0].cells)) <= len(filled(cells)) <= len(
                    first[0].cells
                )
                if not fits and (fitting or comment or delimiter == " "):
                    continue
                # A title may hold a stray quote, so the body is parsed without it.
                body = "\n" * line + "".join(text.split("\n", line)[line:])
                if columns := [i for i, name in enumerate(names) if name in agents_in]:
                    _count_agents(body, delimiter, columns[0])
                above = [i for i, text in enumerate(lines[: line - 1], 1) if _is_content(text)]
                skipped = {ABOVE: above, COMMENT: []}
                found = rows(body, Dialect(delimiter, quotes, keep), len(cells), skipped[COMMENT])
                return table_of(Row(line, cells), list(found), delimiter, skipped)
    return None


def filled(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
