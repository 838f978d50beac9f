"""What a table's headings and cells say, in any of the common ways of writing them."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from decimal import Context, Decimal
from itertools import chain

from sepleq_actors.base import limits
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
_BRACKETED_UNIT = re.compile(r"(.+?) ?[(\[] ?([^()\[\]]+?) ?[)\]]")
_UNIT = r"ns|us|µs|ms|msec|s|sec|seconds|pct|percent|[kmgt]?(?:bps|bit/s|bits?|b/s)"
_TRAILING_UNIT = re.compile(rf"(.+?)(?:[ _/]({_UNIT})|[ _]?(%))", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0_]+[!?]|Err:\d+")
_DETECTION_LIMIT = re.compile(r"[<>≤≥]=? ?[-+.,\w].*|[bu]?(lod|loq|dl|lloq)", re.IGNORECASE)
_SPELT_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)([.,][0-9]*)?|\.[0-9]+)([eE][-+][0-9]{1,2})?")
_EVERY_DIGIT = Context(prec=limits.NAME_LENGTH.most)

UNSAVED = "#FORMULA?"
"""Stands in a cell for a formula whose value was never saved."""


def heading(title: str) -> tuple[str, str]:
    """A column's or attribute's name, whatever its case and spacing, and its unit."""
    name = " ".join(title[:200].lstrip("#").split())
    unit = ""
    if match := _BRACKETED_UNIT.fullmatch(name) or _TRAILING_UNIT.fullmatch(name):
        name = match[1]
        unit = match[match.lastindex or 2]
    # Letter case tells bytes from bits, unless all is in capitals.
    unit = unit if re.fullmatch(r"[kKMGT]?i?B(/s|ps)", unit) else unit.lower()
    return re.sub(r"[\s_-]", "", name.lower()), "%" if unit in ("pct", "percent") else unit


def label_of(cell: str) -> str:
    """An agent's name. 3 and 3.0 are one agent, and 03 is another."""
    limits.NAME_LENGTH.check(len(cell))
    if re.fullmatch(r"[0-9]+([.,]0+)?|[0-9]\.[0-9]+[eE]\+0?[0-9]", cell):
        whole = re.split("[.,]", cell)[0]
        if "e" not in cell.lower():
            return whole
        if float(cell).is_integer():
            return str(int(float(cell)))
    return " ".join(cell.split())


def level_of(label: str) -> str:
    """One spelling for each number, so that -1, -1.0 and −1 are one level. 01 stays a label."""
    plain = label.translate(_PLAIN)
    if not _SPELT_NUMBER.fullmatch(plain) or ("," in plain and GROUPED_OR_DECIMAL.fullmatch(plain)):
        return label
    number = Decimal(plain.replace(",", "."))
    return f"{number.normalize(_EVERY_DIGIT):f}" if number else "0"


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


def why_no_value(cell: str) -> str:
    """The cause and the mend, for a cell that stands for something other than a missing value."""
    if cell == UNSAVED:
        return (
            "the formula has no saved value, or only a placeholder. Open the workbook in a "
            "spreadsheet and save it, or paste its values over the formulas"
        )
    if _SPREADSHEET_ERROR.fullmatch(cell):
        return (
            f"{cell!r} is a spreadsheet's error. Correct its formula; or if the value is missing, "
            "add it to missing_codes"
        )
    if _DETECTION_LIMIT.fullmatch(cell[:60]):
        return (
            f"{cell[:40]!r} is a detection limit, and leaving such rows out would bias the fit. "
            "Put the number that you mean to fit in its place"
        )
    return ""


def number_in(cell: str, style: "NumberStyle") -> float | None:
    """For matching a key's entry, whose decimal mark may be either. 01 is a label."""
    if re.match(r"0\d", cell) or cell.lower() in _TRUTHS:
        return None
    for text in (cell, cell.replace(",", ".")):
        with suppress(InputError):
            return style.read(text, {})
    return None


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
        self._given = decimal
        self._marks = {decimal} if decimal else set[str]()
        has_commas = any("," in cell for column in columns for cell in column)
        telling = () if decimal else chain.from_iterable(columns)
        for cell in telling:
            if not cell.isdigit() and (match := _parts(cell)) and (mark := _certain_mark(match[1])):
                self._marks.add(mark)
                if not has_commas:
                    break
        self.is_shown = bool(self._marks)
        usual = "."
        if has_commas:
            usual = "," if delimiter == ";" else ""
        if (
            usual
            and not self._marks
            and not any(_may_group_thousands(c, usual, delimiter) for c in columns)
        ):
            self._marks = {usual}

    def read(self, cell: str, units: Mapping[str, float], bare: float = 1.0) -> float:
        """The cell's number, times the size of its unit, or times `bare` if it has none."""
        value = self._plain(cell)
        scale = bare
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
        digits = match[1]
        mark = self._given or _certain_mark(match[1])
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
