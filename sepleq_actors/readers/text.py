"""Bytes into text, in the one place that all text readers share."""

import codecs
import re
import unicodedata

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Each alternative always matches once begun, so an unclosed quote can't make the scan quadratic.
_STRINGS_AND_COMMENTS = re.compile(r'"(?:[^"\\\n]|\\.?)*+"?|\'[^\'\n]*+\'?|#[^\n]*+')


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even = content[0:200:2]
    odd = content[1:200:2]
    if odd and odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if odd and even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def decode(content: bytes) -> tuple[str, bool]:
    """The text, with \\n line ends, and whether its code page had to be assumed."""
    if content.startswith(_WORKBOOKS):
        raise InputError(
            "is a workbook or an archive, not text; "
            "for measurements name it .xlsx, or save the sheet as CSV"
        )
    encoding = _marked_encoding(content)
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"is damaged {encoding.upper()} text; save it again") from None
        # Latin-1 stands in for the five bytes that Windows-1252 leaves out, so none is lost.
        windows = {c: bytes([c]).decode("cp1252", "ignore") or c for c in range(0x80, 0xA0)}
        text = content.decode("latin-1").translate(windows)
        guessed = True
    if "\0" in text:
        raise InputError("is not a text file; check its name and ending")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r", "\n").rstrip("\x1a")), guessed


def check_nesting(text: str) -> None:
    """Refuse brackets nested deeply enough to overflow a recursive parser."""
    code = np.frombuffer(_STRINGS_AND_COMMENTS.sub("", text).encode(), dtype=np.uint8)
    opens = (code == ord("[")) | (code == ord("{"))
    brackets = opens[opens | (code == ord("]")) | (code == ord("}"))]
    limits.NESTING.check(np.cumsum(np.where(brackets, 1, -1)).max(initial=0))
