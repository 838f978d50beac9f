"""Writing files: whole, and by one process at a time."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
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


def write_whole(path: Path, content: bytes) -> None:
    """A reader, or a crash, sees the old file or the new one and never a part."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{path.name}.partial")
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
