"""Writing files without losing earlier ones."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError
from sepleq_actors.readers.arrays import parse_json
from sepleq_actors.readers.files import read_bytes
from sepleq_actors.readers.text import decode


def refuse_existing(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists already, and is left as it is. Choose another place, or pass "
            "--force (overwrite=True in Python)"
        )


def read_text(path: Path) -> str:
    return decode(read_bytes(path, limits.STORED_BYTES))[0]


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def json_bytes(document: object) -> bytes:
    return (json.dumps(document, indent=2, allow_nan=False, ensure_ascii=False) + "\n").encode()


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    document = parse_json(read_text(path))
    if document.get("format") not in range(1, newest + 1):
        raise InputError(
            f"has format {document.get('format')!r:.20}, and this release reads up to {newest}; "
            "upgrade sepleq-actors"
        )
    return document
