"""TOML settings, from a file or from the command line."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.readers.files import Files, read_bytes
from sepleq_actors.readers.text import check_nesting

# What people type though TOML forbids it, where only one meaning is possible.
_BARE_QUANTITY = re.compile(
    r"(=[ \t]*+)(-?\d++(?:[.,]\d++)? ?(?:%|[nuµm]?s|min)(?=[ \t]*+(?:[,}#]|$))"
    r"|-?\d++,\d++(?=[ \t]*+(?:#|$)))",
    re.MULTILINE,
)
_BARE_TRUTH = re.compile(r"(=[ \t]*+)(true|false)\b", re.IGNORECASE)
_DOTTED_KEY = re.compile(r"^[ \t\[]*+((?:[\w\"' -]++\.)++)", re.MULTILINE)
_PLAIN_PUNCTUATION = str.maketrans("“”‘’\u00a0", "\"\"'' ")


def _loads(text: str) -> dict[str, Any]:
    check_nesting(text)
    limits.NESTING.check(max((key.count(".") for key in _DOTTED_KEY.findall(text)), default=0))
    return tomllib.loads(text)


def _mended(text: str) -> str:
    text = _BARE_QUANTITY.sub(r'\1"\2"', text.translate(_PLAIN_PUNCTUATION))
    return _BARE_TRUTH.sub(lambda match: match[1] + match[2].lower(), text)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        try:
            return _loads(text)
        except tomllib.TOMLDecodeError:
            return _loads(_mended(text))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        lines = text.split("\n")
        line = re.search(r"line (\d+)", str(error))
        quoted = f": {lines[int(line[1]) - 1].strip()[:80]}" if line else ""
        raise InputError(
            f'is not valid TOML. {error}{quoted}. Text needs quotes, as in name = "robust"; '
            "paths take /; other lines start with #"
        ) from None


def read_settings(path: Path) -> tuple[dict[str, Any], Files]:
    """The tables, and the files beside them."""
    files = Files(path.absolute().parent)
    with located(path):
        return parse_toml(files.decoded(path.name, read_bytes(path, limits.SCENARIO_BYTES))), files


def parse_value(text: str) -> object:
    """A value from the command line: TOML if it reads as such, or else the text itself."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except InputError:
        return text.strip()


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside all brackets and quotes."""
    values = []
    depth = 0
    begin = 0
    for match in re.finditer(r"\"[^\"]*\"|'[^']*'|[\[\]{},]", text):
        depth += (match[0] in "[{") - (match[0] in "]}")
        if match[0] == "," and depth == 0:
            values.append(text[begin : match.start()].strip())
            begin = match.end()
    return [*values, text[begin:].strip()]
