"""Rows and columns that are in a table, but may be no measurements: totals, codes and counters."""

import json
import re
from collections.abc import Iterator, Sequence

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.readers.frames import Frame

_TOTALS = (
    r"(grand|sub|gesamt|zwischen)?[ -]?(total|summe)(s|e|es|i)?|(ins)?gesamt|totaal|итого|合计|合計"
)
_SUMMARIES = r"sum|mean|average|avg|median|overall|all|mittelwert|moyenne|somme|suma|σ|∑"
_SURE = re.compile(rf"\W*({_TOTALS})\W*", re.IGNORECASE)
_WHOLE = re.compile(rf"\W*({_TOTALS}|sum|mean|average)\W*", re.IGNORECASE)
_WITHIN = re.compile(rf"(?<![^\W_])({_TOTALS}|{_SUMMARIES})(?![^\W_])", re.IGNORECASE)
_DITTO = re.compile(r"[-–— ]*(\"+|''|[“”„〃]+)[-–— ]*|ditto|do\.|dito", re.IGNORECASE)
_CODE = re.compile(r"-?(9{2,}|7{3,}|8{3,})(\.9+)?|-9|-?3276[78]|65535|-?2147483647|.*e\+[2-9]\d")
_COUNTER = re.compile(
    r"X(\.\d+)?|(?i:n|i|nr|num|number|idx|seq|serial|s\W?no?|lfd\W*nr|(row|line|record|case|obs|sample)"
    r"[\W_]*(no|nr|num|number|id|index)?)\.?"
)
_MOST_TRIED = 500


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
    rows, plain = np.flatnonzero(marked & kept), np.flatnonzero(kept & ~marked)
    cuts = [0, *np.searchsorted(plain, rows[: _MOST_TRIED + 1]).tolist(), len(plain)]
    for k, row in enumerate(rows[:_MOST_TRIED].tolist()):
        groups = [plain[cuts[k] : cuts[k + 1]], plain[cuts[k + 1] : cuts[k + 2]]]
        groups += [plain] * (k in (0, len(rows) - 1))
        if any(_add_up(numbers, row, group) for group in groups):
            return int(row)
    return None


def refuse_totals(
    frame: Frame, numbers: Sequence[Floats], kept: Flags, agent: int | None, keep: Sequence[str]
) -> None:
    """`numbers` are the columns that are fitted, with the target last."""
    for i, column in enumerate(frame.columns):
        if not (
            words := {c for c in column.cells or () if c not in keep and _WITHIN.search(c[:200])}
        ):
            continue
        marked = column.where(words.__contains__)
        sure = column.where(lambda c: c in words and _SURE.fullmatch(c))
        row = _summing_row(numbers, marked, kept)
        row = _summing_row(numbers[-1:], sure, kept) if row is None else row
        # A site or a category of such a name has several rows. A lone one is a summary.
        lone = (
            column.where(lambda c: c in words and _WHOLE.fullmatch(c)) & kept
            if i == agent
            else sure & kept
        )
        if (
            row is None
            and lone.sum() == 1
            and (i != agent or lone[np.flatnonzero(kept)[[0, -1]]].any())
        ):
            row = int(lone.argmax())
        if row is not None:
            cell = json.dumps((column.cells or [])[column.values[row]], ensure_ascii=False)
            raise frame.refuse(
                np.arange(len(kept)) == row,
                i,
                f"{cell} looks like a summary row. To leave such rows out, add skip = [{cell}]; "
                f"to fit them, add keep = [{cell}]",
            )


def refuse_dittos(frame: Frame, i: int, kept: Flags, keep: Sequence[str]) -> None:
    if (
        marks := kept & frame.columns[i].where(lambda c: c not in keep and _DITTO.fullmatch(c))
    ).any():
        raise frame.refuse(marks, i, "this is a ditto mark; write the name out, or list it in keep")


def _lone_code(values: Floats) -> str | None:
    for edge in (values.min(), values.max()):
        if _CODE.fullmatch(text := f"{edge:.10g}") and len(rest := values[values != edge]) > 1:
            gap = min(abs(edge - rest.min()), abs(edge - rest.max()))
            if gap > 3 * np.ptp(rest) > 0 or (edge <= -99 and rest.min() >= 0):
                return text
    return None


def doubts(
    frame: Frame, fitted: dict[int, Floats], kept: Flags, chosen: bool, keep: Sequence[str]
) -> Iterator[str]:
    """Of what is fitted all the same. `chosen` says that the user listed the columns."""
    rows = np.flatnonzero(kept)
    for i, column in fitted.items():
        title, values = frame.columns[i].title, column if kept.all() else column[rows]
        if (code := _lone_code(values)) and code not in keep:
            yield (
                f"the column {title!r} has {code}, far from its other values, and it is fitted. If "
                f'it means missing, add missing_codes = [{code}] and missing = "drop"; if not, '
                f"keep = [{code}]."
            )
        is_named = not chosen and len(fitted) > 2 and len(rows) > 2 and _COUNTER.fullmatch(title)
        # R calls row numbers X, and puts them first.
        leads = not title.startswith("X") or all(
            t.startswith("X") for t in filter(None, frame.header[:i])
        )
        if (
            is_named
            and leads
            and values[0] in (0, 1)
            and np.all(values - values[0] == rows - rows[0])
        ):
            yield (
                f"the column {title!r} may only number the rows, and it is fitted. List the "
                "regressors in columns, with it or without."
            )
    for row, others in ((rows[-1], rows[:-1]), (rows[0], rows[1:])):
        line = f"line {frame.lines[row]}"
        if len(others) > 2 and line not in keep and _add_up([*fitted.values()], row, others, False):
            yield (
                f"{line} holds the sums of the other rows, and it is fitted. If it is a total, "
                f'remove it; if not, add keep = ["{line}"].'
            )
