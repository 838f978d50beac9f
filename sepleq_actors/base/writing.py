"""Writing files: whole, and by one process at a time."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from sepleq_actors.base.errors import InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: can't be written: {error.strerror}; choose another") from None


@contextmanager
def locked(path: Path, lock_file: Path, busy: str) -> Iterator[None]:
    """Keeps `path` for this process, or refuses. The system frees the lock however that ends."""
    with writing(path):
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(lock_file, thread_local=False).acquire(timeout=0)
        except Timeout:
            raise InputError(f"{path}: {busy}") from None
    with lock:
        yield


def replace_file(path: Path, content: bytes, private: bool = False) -> None:
    """A reader, or a crash, sees the old file or the new one and never a part.

    A link stays a link, and a file keeps its mode. With `private`, a new one is its owner's alone.
    """
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    exists = path.exists()
    partial.unlink(missing_ok=True)
    partial.touch(0o600 if private or exists else 0o666, exist_ok=False)
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if exists:
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    with suppress(OSError):  # Not every system can sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_whole(path: Path, content: bytes) -> None:
    with writing(path):
        replace_file(path, content)
