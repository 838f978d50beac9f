"""Matrix Market files."""

import io
import re
from inspect import signature

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError

# SciPy's parser stops at the first character that it doesn't know, and so reads 1,5 as 1.
_NOT_A_NUMBER = re.compile(r"(?m)^(?!%)[^\n]*?([^-+.0-9eE \t\n])")


def read_market(text: str) -> object:
    from scipy.io import mminfo, mmread

    lines = [line.strip() for line in text.replace("\u00a0", " ").split("\n")]
    text = "\n".join(lines)
    if not text.lstrip().lower().startswith("%%matrixmarket"):
        raise InputError("line 1: a Matrix Market file starts with %%MatrixMarket; add that line")
    if stray := _NOT_A_NUMBER.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(
            f"line {line}: {lines[line - 1][:60]!r} holds {stray[1]!r}; give finite numbers with "
            "decimal points, divided by spaces"
        )
    content = ("%%MatrixMarket" + text.lstrip()[14:] + "\n").encode()
    try:
        rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(content))
        limits.AGENTS.check(max(rows, columns))
        limits.PROBLEM_NUMBERS.check(entries)
        if entries > 2 * len(lines):
            raise InputError(
                f"promises {entries:,} entries on {len(lines):,} lines; it is cut short"
            )
        _check_entries(lines, layout, field, symmetry)
        # Newer releases of SciPy warn unless told which kind of sparse result to give.
        kind = {"spmatrix": False} if "spmatrix" in signature(mmread).parameters else {}
        return mmread(io.BytesIO(content), **kind)
    except InputError:
        raise
    except (ValueError, OverflowError, IndexError, RuntimeError) as error:
        raise InputError(f"is not valid Matrix Market: {error}") from None


def _check_entries(lines: list[str], layout: str, field: str, symmetry: str) -> None:
    indices = 2 if layout == "coordinate" else 0
    width = indices + {"pattern": 0, "complex": 2}.get(field, 1)
    data = ((i, line) for i, line in enumerate(lines, 1) if line and not line.startswith("%"))
    next(data, None)
    seen: dict[tuple[float, ...], int] = {}
    for number, line in data:
        try:
            values = [float(word) for word in line.split()]
        except ValueError:
            values = []
        whole = values if field == "integer" else values[:indices]
        if len(values) != width or not all(value.is_integer() for value in whole):
            raise InputError(f"line {number}: {line[:60]!r} is not an entry of a {field} matrix")
        if indices and symmetry != "general" and values[0] != values[1]:
            seen[values[0], values[1]] = number
            if mirror := seen.get((values[1], values[0])):
                raise InputError(
                    f"line {number}: mirrors line {mirror}, so the entry would count twice. A "
                    f"{symmetry} matrix lists one triangle; "
                    "if both are there, write general in line 1"
                )
