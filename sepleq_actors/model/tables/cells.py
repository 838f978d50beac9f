"""Numbers in the cells of a table, in any of the common ways of writing them."""

import math
import re
from collections.abc import Mapping

from sepleq_actors.base.errors import InputError
from sepleq_actors.base.units import GROUPED_OR_DECIMAL

_CELL = re.compile(r"([-+]?[0-9.,]*[0-9][.,]?)(?:[ed]([-+]?[0-9]{1,4}))? ?([%a-zµμ]*)")
_SPACED_GROUP = re.compile(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))")
_GROUPS = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+") for mark in ".,"}
_COMPLEX = re.compile(r"\(?[-+0-9.,e ]*[0-9.][ij]\)?")
# The last two are digits or marks amid punctuation, written so that they never backtrack.
_VALUE_LIKE = re.compile(
    r"[-+]?(nan|inf|infinity)|n/?a|true|false|yes|no|#.*|\W*+\d[\d.,]*+\W*+|[^\w.,]*+[.,]\W*+"
)
_MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "?", ".")
_TRUTHS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}([ T].*)?|\d{1,2}:\d\d\b.*|\d{4}-\d\d")
_PLAIN = str.maketrans("−–\u00a0\u202f", "--  ")


def _parts(cell: str) -> re.Match[str] | None:
    if len(cell) > 400:
        return None
    return _CELL.fullmatch(_SPACED_GROUP.sub("", cell.lower().translate(_PLAIN)))


def looks_numeric(cell: str) -> bool:
    if not (match := _parts(cell)):
        return False
    # 5,1,2 is three cells, read with the wrong delimiter.
    return match[1].count(",") < 2 or bool(_GROUPS[","].fullmatch(match[1].partition(".")[0]))


def is_missing(cell: str) -> bool:
    return len(cell) < 5 and cell.lower() in _MISSING


def is_prose(cell: str) -> bool:
    """Whether no reading makes a value of it, not even one that we refuse."""
    plain = cell[:400].lower()
    if _DATE_OR_TIME.fullmatch(plain) and not _GROUPS["."].fullmatch(plain):
        return True
    return not (
        plain in _TRUTHS
        or _VALUE_LIKE.fullmatch(plain)
        or _COMPLEX.fullmatch(plain)
        or looks_numeric(cell)
    )


def _certain_mark(digits: str) -> str | None:
    """The decimal mark that these digits can only be read with, if there is one."""
    marks = [c for c in digits if c in ".,"]
    if not marks or GROUPED_OR_DECIMAL.fullmatch(digits):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return ".,".replace(marks[0], "")
    return marks[-1]


def _may_group_thousands(column: list[str], mark: str, delimiter: str) -> bool:
    """Whether a column's 1.300 or 1,300 may well be above a thousand, where no cell settles it."""
    doubtful = [
        cell for cell in column if cell[-4:-3] == mark and GROUPED_OR_DECIMAL.fullmatch(cell)
    ]
    if not doubtful or (mark, delimiter) == (".", ";"):
        return bool(doubtful)
    # Whoever writes decimals gives all cells as many digits, or leaves out the zeros at the end.
    whole = [cell.lstrip("+-") for cell in column if cell.lstrip("+-").isdigit() and cell != "0"]
    if (mark, delimiter) != (".", ","):
        return bool(whole)
    signs = len(doubtful) > 2 or any(cell[-1] == "0" for cell in doubtful)
    return any(signs or len(cell) > 1 for cell in whole)


class NumberStyle:
    """Whether 1,234 and 1.234 are above a thousand, as `decimal` or a table's other cells show."""

    def __init__(
        self, columns: list[list[str]], delimiter: str, decimal: str | None = None
    ) -> None:
        self._given, self._marks = decimal, {decimal} if decimal else set[str]()
        has_commas = any("," in cell for column in columns for cell in column)
        for cell in () if decimal else (cell for column in columns for cell in column):
            if not cell.isdigit() and (match := _parts(cell)) and (mark := _certain_mark(match[1])):
                self._marks.add(mark)
                if not has_commas:
                    break
        self.is_shown = bool(self._marks)
        usual = "," if has_commas and delimiter == ";" else "" if has_commas else "."
        if (
            usual
            and not self._marks
            and not any(_may_group_thousands(c, usual, delimiter) for c in columns)
        ):
            self._marks = {usual}

    def read(self, cell: str, units: Mapping[str, float], bare: float = 1.0) -> float:
        """The cell's number, times the size of its unit, or times `bare` if it has none."""
        value, scale = self._plain(cell), bare
        if value is None:
            value, unit = self._written(cell)
            if unit and unit not in units:
                allowed = f"use {', '.join(units)} or none" if units else "give a bare number"
                raise InputError(f"{cell[:40]!r} has an unknown unit; {allowed}")
            scale = units[unit] if unit else bare
        if not math.isfinite(value):
            raise InputError(f"{cell[:40]!r} is not a finite number")
        # Through decimal text, so that 7% is the very float that 0.07 is.
        return value if scale == 1 else float(f"{value * scale:.15g}")

    def _plain(self, cell: str) -> float | None:
        if cell.lower() in _TRUTHS:
            return _TRUTHS[cell.lower()]
        if self._marks != {"."} or "_" in cell:
            return None
        try:
            return float(cell)
        except ValueError:
            return None

    def _written(self, cell: str) -> tuple[float, str]:
        if cell.lower().lstrip("+-") in ("nan", "inf", "infinity"):
            return math.nan, ""
        if not cell:
            raise InputError("the cell is empty; fill it in or remove the row")
        if _COMPLEX.fullmatch(cell[:400]):
            raise InputError(f"{cell[:40]!r} is complex, and only real data is solved")
        if not (match := _parts(cell)):
            raise InputError(f"{cell[:40]!r} is not a number")
        digits, mark = match[1], self._given or _certain_mark(match[1])
        if mark is None and GROUPED_OR_DECIMAL.fullmatch(digits):
            mark = digits[-4]
            if self._marks != {mark}:
                raise InputError(
                    f"{cell!r} may be {digits.replace(mark, '')} or {digits.replace(',', '.')}; "
                    "write the table with one decimal mark and no thousands separators, or for "
                    'measurements set decimal to "." or ","'
                )
        whole, _, fraction = digits.partition(mark or ".")
        grouping = "." if mark == "," else ","
        if fraction.strip("0123456789") or (
            grouping in whole and not _GROUPS[grouping].fullmatch(whole)
        ):
            raise InputError(f"{cell[:40]!r} is not a number")
        return float(f"{whole.replace(grouping, '')}.{fraction}e{match[2] or 0}"), match[3]
