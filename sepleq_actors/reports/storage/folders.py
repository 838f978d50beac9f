"""Writing files without losing earlier ones."""

import csv
import io
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.escaping import for_spreadsheet
from sepleq_actors.base.writing import writing
from sepleq_actors.linear.regression.fit import COLUMNS, Fit
from sepleq_actors.readers.arrays import parse_json
from sepleq_actors.readers.files import read_bytes
from sepleq_actors.readers.text import decode


def refuse_existing(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists already, and is left as it is. Choose another place, or pass "
            "--force (overwrite=True in Python)"
        )


def claim_folder(folder: Path, overwrite: bool, names: Sequence[str]) -> None:
    """Refuse a folder that can't take those files, before a long run finds that out."""
    for name in names:
        refuse_existing(folder / name, overwrite)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: can't be written; choose another folder")


def read_text(path: Path) -> str:
    return decode(read_bytes(path, limits.STORED_BYTES))[0]


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


def fit_csv(fit: Fit) -> bytes:
    return csv_bytes([COLUMNS, *([for_spreadsheet(name), *rest] for name, *rest in fit.table())])


def json_bytes(document: object) -> bytes:
    text = json.dumps(document, indent=2, allow_nan=False, ensure_ascii=False)
    # A file's name may hold bytes that are not UTF-8. They become escapes, which JSON reads back.
    return f"{text}\n".encode(errors="backslashreplace")


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    document = parse_json(read_text(path))
    if document.get("format") not in range(1, newest + 1):
        raise InputError(
            f"has format {document.get('format')!r:.20}, and this release reads up to {newest}; "
            "upgrade sepleq-actors"
        )
    return document
