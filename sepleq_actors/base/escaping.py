"""Users' text stays text, wherever it is written."""

import re

_FORMULA = re.compile(r"'*\s*[=+\-@]")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")


def for_terminal(text: object) -> str:
    """Control and direction characters spelled out, so that they can't drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def for_plot(text: object) -> str:
    return for_terminal(text).replace("$", r"\$")


def for_spreadsheet(text: str) -> str:
    """A cell on one line, with an apostrophe before what a spreadsheet would run."""
    text = for_terminal(text)
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def token(name: str) -> str:
    """A name as one NATS subject token or file name: other bytes become `_` and two hex digits."""
    return re.sub(rb"[^A-Za-z0-9-]", lambda c: b"_%02X" % c[0][0], name.encode()).decode()


def from_token(text: str) -> str:
    raw = re.sub(rb"_([0-9A-F]{2})", lambda c: bytes([int(c[1], 16)]), text.encode())
    return raw.decode(errors="replace")
