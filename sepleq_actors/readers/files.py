"""Reading files within the limits, and remembering what was read."""

import glob
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Self

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.readers.text import decode

if TYPE_CHECKING:
    from sepleq_actors.readers.table import Table

PARQUET = (".parquet", ".pq")
_TABLE_LOGS = {
    "_delta_log": "a Delta Lake",
    "metadata/*.metadata.json": "an Iceberg",
    ".hoodie": "a Hudi",
}


def read_bytes(path: Path, limit: limits.Limit) -> bytes:
    try:
        limit.check(path.stat().st_size)
        with path.open("rb") as file:
            # A pipe or a device has no size to ask for.
            content = file.read() if path.is_file() else file.read(limit.most + 1)
    except FileNotFoundError:
        nearby = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        mend = suggestion(path.name, nearby)
        mend = mend if mend.endswith("?") else "check the path"
        raise InputError(f"no such file in {path.absolute().parent}; {mend}") from None
    except OSError as error:
        raise InputError(f"can't be read: {error.strerror}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("is not a usable path") from None
    limit.check(len(content))
    return content


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Around a library that has no one error for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"is not a readable {what} ({error!s:.100}); save it again") from None


def unpacked(content: bytes) -> bytes:
    """The content, gunzipped if it is gzip."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        # The size in the trailer can lie, so count first, keeping nothing.
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while file.read(1 << 22):
                limits.GUNZIPPED_BYTES.check(file.tell())
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise InputError("is a damaged gzip file; fetch or compress it again") from None


def base_name(name: str) -> str:
    """Without its folders, whichever system wrote the path."""
    return PurePosixPath(name.replace("\\", "/")).name


def suffix(name: str) -> str:
    return Path(name.lower().removesuffix(".gz")).suffix


class Files:
    """The files of one scenario. Each is read once, so a copy of the scenario needs no disk."""

    def __init__(self, base: Path) -> None:
        self.base = base
        self.contents: dict[str, bytes] = {}
        self.patterns: dict[str, list[str]] = {}
        self.folders: dict[str, list[str]] = {}
        """The files of each recording."""
        self.notes: list[str] = []
        """What was assumed while reading, for the user to see."""
        self.carried: list[str] = []
        """The notes that came with objects from Python, and so can't be found again."""
        self.dead_links: list[str] = []
        """Those left out of a graph because they never deliver."""
        self.first_seen: dict[str, str] = {}
        """The file and line on which each agent's label first stands."""

    def again(self) -> Self:
        other = type(self)(self.base)
        other.contents = dict(self.contents)
        other.patterns = dict(self.patterns)
        other.folders = dict(self.folders)
        other.carried = self.carried
        other.notes = list(self.carried)
        return other

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def note_unused(self, name: str, column: str, why: str = "") -> None:
        self.note(f"{name}: the column {column!r} is not used{why and f', since {why}'}.")

    def note_skipped(self, name: str, table: "Table") -> None:
        for text in table.skipped_notes():
            self.note(f"{name}: {text}")

    def _is_parquet_folder(self, name: str) -> bool:
        path = self.base / name
        return os.path.isdir(path) and (suffix(name) in PARQUET or any(path.rglob("*.parquet")))

    def is_pattern(self, name: str) -> bool:
        """Whether it stands for several files, as a glob or a folder of Parquet files does."""
        if name in self.contents or name in self.patterns:
            return name in self.patterns
        if os.path.exists(self.base / name):
            return self._is_parquet_folder(name)
        return any(mark in name for mark in "*?[")

    def _found(self, name: str) -> list[str]:
        pattern = name.replace("\\", "/")
        if not self._is_parquet_folder(name):
            # Excel leaves ~$ files beside an open workbook.
            paths = [
                p
                for p in glob.glob(pattern, root_dir=self.base)
                if not Path(p).name.startswith("~$")
            ]
            return [
                file
                for path in paths
                for file in (self._found(path) if self._is_parquet_folder(path) else [path])
            ]
        inside = glob.glob("**", root_dir=self.base / name, recursive=True)
        # Spark keeps its own notes, and unfinished parts, under names that begin with _.
        return [
            f"{pattern.rstrip('/')}/{path}"
            for path in inside
            if suffix(path) in PARQUET
            and (self.base / name / path).is_file()
            and not any(part.startswith("_") for part in Path(path).parts)
        ]

    def _refuse_logged_tables(self, names: list[str]) -> None:
        """Such a folder keeps files that its log has removed."""
        folders = {
            folder for name in names if suffix(name) in PARQUET for folder in Path(name).parents
        }
        for folder in sorted(folders):
            for log, kind in _TABLE_LOGS.items():
                if any((self.base / folder).glob(log)):
                    raise InputError(
                        f"{folder}: is {kind} table, and only its {log} says which files count. "
                        "Export its present rows to one Parquet file"
                    )

    def matches(self, name: str) -> list[str]:
        """The files of a pattern, or else that one name."""
        if not self.is_pattern(name):
            return [name]
        if name not in self.patterns:
            found = sorted(self._found(name))
            self._refuse_logged_tables(found)
            self.patterns[name] = found
        if not self.patterns[name]:
            raise InputError(f"{name}: no file matches in {self.base}; check the path")
        return self.patterns[name]

    def decoded(self, name: str, content: bytes) -> str:
        text, guessed = decode(content)
        if guessed:
            self.note(
                f"{name} is not UTF-8, and was read as Windows-1252. "
                "If its names look wrong, save it as UTF-8."
            )
        return text

    def binary(self, name: str, limit: limits.Limit = limits.ARRAY_BYTES) -> bytes:
        if name not in self.contents:
            path = self.base / name
            if "\\" in name and not path.exists():
                path = self.base / name.replace("\\", "/")
            self.contents[name] = read_bytes(path, limit)
        return unpacked(self.contents[name])

    def text(self, name: str) -> str:
        return self.decoded(name, self.binary(name, limits.TEXT_BYTES))
