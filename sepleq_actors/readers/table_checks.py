"""Rows and columns that are in a table, but may be no measurements: totals, codes and counters."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.base.cells import is_missing, is_prose
from sepleq_actors.base.errors import InputError, in_a_sentence, listing
from sepleq_actors.readers.table import SINCE_1970, Column, Table

_TOTALS = (
    r"(grand|sub|gesamt|zwischen)?[ -]?(total|summe)(s|e|es|i)?|(ins)?gesamt|totaal|итого|合计|合計"
)
_SUMMARIES = r"sum|mean|average|avg|median|overall|all|mittelwert|moyenne|somme|suma|σ|∑"
_SURE = re.compile(rf"\W*({_TOTALS})\W*", re.IGNORECASE)
_WHOLE = re.compile(rf"\W*({_TOTALS}|sum|mean|average)\W*", re.IGNORECASE)
_WITHIN = re.compile(rf"(?<![^\W_])({_TOTALS}|{_SUMMARIES})(?![^\W_])", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d_]|∑")
_DITTO = re.compile(r"[-–— ]*(\"+|''|[“”„〃]+)[-–— ]*|ditto|do\.|dito", re.IGNORECASE)
# Headings of row numbers: those of pandas and R, those that are if no number repeats, and the rest.
_SURE_COUNTER = re.compile(
    r"unnamed:?[\d.]*|rownames?|rowid|rownumber|level0|indexlevel\d+|\.{3}\d+"
)
_LIKELY_COUNTER = re.compile(r"index|row|obs|id|no\.?|#")
_POSSIBLE_COUNTER = re.compile(
    r"X(\.\d+)?|(?i:n|i|nr|num|number|idx|seq|serial|s\W?no?|lfd\W*nr|row|line|record|case|obs|sample)\.?"
)
_ENDS_IN_ID = re.compile(r"(?i:(.*[\W_])?id)|.*[a-z](ID|Id)")
_ENDS_IN_NUMBER = re.compile(r".+(id|no|nr|num|number|index|key|code|#)\.?", re.IGNORECASE)
_COUNTS = re.compile(r"n|n[\W_].*|.*(counts?|freq|frequency)", re.IGNORECASE)
_DATE = re.compile(
    r"(?i:(?<![a-z])(date|datum|fecha|day|dob|time(?![a-z])|timestamp))|[a-z](Date|date$)"
)
# From 1927 to 2064.
_SERIAL_DAYS = 10_000, 60_000
_MOST_TRIED = 500
# A value this many times as far from the others as they are wide is likely a code.
_FAR = 10


def quoted(cell: str) -> str:
    """As a key's entry is written."""
    return json.dumps(cell, ensure_ascii=False)


def _only_counts_rows(column: Column) -> bool:
    plain = re.sub(r"[\s_-]", "", column.title.lower())
    if not _LIKELY_COUNTER.fullmatch(plain):
        return bool(_SURE_COUNTER.fullmatch(plain))
    values = column.whole_numbers()
    return not np.isnan(values).any() and len(np.unique(values)) == len(values)


def why_no_regressor(column: Column, codes: Sequence[str] = ()) -> str:
    """Why it is left out where no key lists the regressors; empty if it isn't."""
    given = [cell for cell in column.cells or () if not (is_missing(cell) or cell in codes)]
    # Remarks often have a dash for none.
    if all(is_prose(cell) or not cell.strip("-–—") for cell in given) and any(map(is_prose, given)):
        return "it holds text or dates"
    if column.gaps().all() if column.cells is None else not any(column.cells):
        return "it is empty"
    return "it only counts the rows" if _only_counts_rows(column) else ""


def _add_up(numbers: Sequence[Floats], row: int, others: Ints, means: bool = True) -> bool:
    """Whether that row holds the others' sums or means, but for rounding."""
    if len(others) < 2:
        return False

    def agrees(divisor: int) -> bool:
        return all(
            np.isclose(c[row], c[others].sum() / divisor, rtol=2e-3, atol=0) for c in numbers
        )

    return any(column[row] for column in numbers) and (agrees(1) or (means and agrees(len(others))))


def _summing_row(numbers: Sequence[Floats], marked: Flags, kept: Flags) -> int | None:
    """The first marked row that sums up the block above it or below it, or all rows."""
    rows = np.flatnonzero(marked & kept)
    plain = np.flatnonzero(kept & ~marked)
    cuts = [0, *np.searchsorted(plain, rows[: _MOST_TRIED + 1]).tolist(), len(plain)]
    for k, row in enumerate(rows[:_MOST_TRIED].tolist()):
        groups = [plain[cuts[k] : cuts[k + 1]], plain[cuts[k + 1] : cuts[k + 2]]]
        if k in (0, len(rows) - 1):
            groups.append(plain)
        if any(_add_up(numbers, row, group) for group in groups):
            return int(row)
    return None


def _summary_refusal(table: Table, row: int, i: int) -> InputError:
    cell = quoted(table.columns[i].cell(row))
    return table.refuse(
        row,
        i,
        f"{cell} looks like a summary row. To leave such rows out, add skip = [{cell}]; "
        f"to fit them, add keep = [{cell}]",
    )


def _rows_with(column: Column, words: set[str], pattern: re.Pattern[str]) -> Flags:
    return column.where(lambda cell: cell in words and pattern.fullmatch(cell))


def refuse_totals(
    table: Table, numbers: Sequence[Floats], kept: Flags, agent: int | None, keep: Sequence[str]
) -> None:
    """`numbers` are the columns that are fitted, with the target last."""
    for i, column in enumerate(table.columns):
        worded = filter(_LETTER.search, column.cells or ())
        words = {cell for cell in worded if cell not in keep and _WITHIN.search(cell[:200])}
        if not words or column.is_implied:
            continue
        sure = _rows_with(column, words, _SURE)
        row = _summing_row(numbers, column.where(words.__contains__), kept)
        if row is None:
            row = _summing_row(numbers[-1:], sure, kept)
        # A site or a category of such a name has several rows. A lone one is a summary.
        lone = kept & (_rows_with(column, words, _WHOLE) if i == agent else sure)
        is_at_an_end = lone[np.flatnonzero(kept)[[0, -1]]].any()
        if row is None and lone.sum() == 1 and (i != agent or is_at_an_end):
            row = int(lone.argmax())
        if row is not None:
            raise _summary_refusal(table, row, i)


def refuse_as_summary(table: Table, row: int, keep: Sequence[str]) -> None:
    """For a row with a gap, which is refused anyway: say so if it is one of totals."""
    for i, column in enumerate(table.columns):
        cell = column.cell(row)[:200]
        if cell not in keep and (_WHOLE.fullmatch(cell) or _SURE.search(cell)):
            raise _summary_refusal(table, row, i)


def refuse_units(table: Table, numeric: Sequence[int], row: int) -> None:
    """A first row with words, and nothing else, where the numbers should be."""
    cells = {i: cell for i in numeric if not is_missing(cell := table.columns[i].cell(row))}
    if len(cells) > 1 and all(map(is_prose, cells.values())):
        place = quoted(f"{table.line_word} {table.lines[row]}")
        raise table.refuse(
            row,
            next(iter(cells)),
            f"{listing(map(repr, cells.values()), 3)} look like a row of units, or a second row "
            f"of headings. Remove it, or add skip = [{place}]",
        )


def refuse_dittos(table: Table, i: int, kept: Flags, keep: Sequence[str]) -> None:
    column = table.columns[i]
    if column.cells is not None:
        marks = kept & column.where(lambda cell: cell not in keep and _DITTO.fullmatch(cell))
        if marks.any():
            raise table.refuse(
                marks, i, "this is a ditto mark; write the name out, or list it in keep"
            )


def _far_value(values: Floats) -> float | None:
    """However many rows have it. The check on deciding rows finds at most ten."""
    lowest = values.min()
    highest = values.max()
    inside = (values > lowest) & (values < highest)
    if np.count_nonzero(inside) < 1 or len(values) < 4:
        return None
    second_lowest = values.min(where=inside, initial=highest)
    second_highest = values.max(where=inside, initial=lowest)
    is_apart = lowest <= 0 < second_lowest or -lowest > _FAR / 2 * max(-second_lowest, highest)
    if is_apart and second_lowest - lowest > _FAR * (highest - second_lowest):
        return float(lowest)
    is_apart = highest > _FAR / 2 * max(second_highest, -lowest)
    if is_apart and highest - second_highest > _FAR * (second_highest - lowest):
        return float(highest)
    return float(lowest) if lowest <= -99 and second_lowest >= 0 else None


def _may_number_rows(table: Table, i: int, values: Floats, rows: Ints) -> bool:
    title = table.header[i][:200]
    is_named = _ENDS_IN_ID.fullmatch(title) or _ENDS_IN_NUMBER.fullmatch(title)
    if not (is_named or _POSSIBLE_COUNTER.fullmatch(title)) or np.any(values % 1):
        return False
    if is_named:
        return bool(_ENDS_IN_ID.fullmatch(title) or np.all(np.diff(values) > 0))
    # R calls row numbers X, and puts them first.
    if title.startswith("X") and not all(t.startswith("X") for t in filter(None, table.header[:i])):
        return False
    return bool(values[0] in (0, 1) and np.all(values - values[0] == rows - rows[0]))


def doubts(
    table: Table,
    fitted: Mapping[int, Floats],
    kept: Flags,
    guessed: Sequence[int],
    is_meant: Callable[[str | float], bool],
) -> Iterator[str]:
    """Of what is fitted all the same. `guessed` are the regressors that no key named."""
    rows = np.flatnonzero(kept)
    word = table.line_word
    for i, column in fitted.items():
        title = table.header[i]
        if is_meant(title):
            continue
        values = column if len(rows) == len(kept) else column[rows]
        if table.columns[i].unit == "s":
            yield f"the column {title!r} holds durations, which count in seconds."
        if (
            _DATE.search(title[:200])
            and _SERIAL_DAYS[0] < values.min() <= values.max() < _SERIAL_DAYS[1]
        ):
            yield (
                f"the column {title!r} may hold dates that a spreadsheet saved as day numbers, and "
                f"it is fitted. Leave it out of columns, or add keep = [{quoted(title)}]."
            )
        if table.columns[i].unit == SINCE_1970:
            yield f"the column {title!r} holds dates, which count in seconds since 1970."
        if table.columns[i].doubt:
            yield f"the column {title!r} {table.columns[i].doubt}, or add keep = [{quoted(title)}]."
        if (far := _far_value(values)) is not None and not is_meant(far):
            code = f"{far:.7g}" if far == float(np.float32(far)) and far % 1 else f"{far:.15g}"
            yield (
                f"the column {title!r} has {code}, far from its other values, and it is fitted. If "
                f'it means missing, add missing_codes = [{code}] and missing = "drop"; if not, '
                f"keep = [{code}]."
            )
        if (
            i in guessed
            and len(fitted) > 2
            and len(rows) > 2
            and _may_number_rows(table, i, values, rows)
        ):
            yield (
                f"the column {title!r} may only number the rows, and it is fitted. List the "
                "regressors in columns, with it or without."
            )
    for row, others in ((rows[-1], rows[:-1]), (rows[0], rows[1:])):
        line = f"{word} {table.lines[row]}"
        if (
            len(others) > 2
            and not is_meant(line)
            and _add_up([*fitted.values()], row, others, False)
        ):
            yield (
                f"{line} holds the sums of the other rows, and it is fitted. If it is a total, "
                f'remove it; if not, add keep = ["{line}"].'
            )
    fitted_lines = set(table.lines_of(kept)) if table.hidden else set()
    hidden = [n for n in table.hidden if n in fitted_lines and not is_meant(f"line {n}")]
    if hidden and not is_meant("hidden"):
        lines = f"lines {in_a_sentence(hidden)} are" if hidden[1:] else f"line {hidden[0]} is"
        yield (
            f"{lines} hidden, as by a filter, and fitted all the same. To leave such rows out, "
            'delete them or add skip = ["hidden"]; to fit them, add keep = ["hidden"].'
        )


def may_be_counts(title: str, weights: Floats) -> bool:
    return bool(_COUNTS.fullmatch(title[:200])) and not np.any(weights % 1)
