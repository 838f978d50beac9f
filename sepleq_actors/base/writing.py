"""Writing files: whole, and by one process at a time."""

import errno
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from sepleq_actors.base.errors import InputError

# A set of files is written under the first name, and is whole once it has the second.
_STAGING = ".saving.partial"
_STAGED = ".saving"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        mend = "make room, or choose another" if error.errno == errno.ENOSPC else "choose another"
        raise InputError(f"{path}: can't be written: {error.strerror}; {mend}") from None


def sync(descriptor: int) -> None:
    """Get a file onto the disk itself. On macOS, fsync leaves it in the drive's own cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # Not every file system has it.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


@contextmanager
def locked(path: Path, lock_file: Path, busy: str) -> Iterator[None]:
    """Keeps `path` for this process, or refuses. The system frees the lock however that ends."""
    with writing(path):
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(lock_file, thread_local=False)
        try:
            held = lock.acquire(timeout=0)
        except Timeout:
            # Without flock a lock is only a file, which outlives a holder that was killed.
            is_only_a_file = isinstance(lock, SoftFileLock)
            mend = f". If its holder has died, delete {lock_file}" if is_only_a_file else ""
            raise InputError(f"{path}: {busy}{mend}") from None
    with held:
        yield


def replace_file(path: Path, content: bytes, private: bool = False) -> None:
    """A reader, or a crash, sees the old file or the new one and never a part.

    A link stays a link, and a file keeps its mode. With `private`, a new one is its owner's alone.
    """
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:200]}.{os.urandom(6).hex()}.partial")
    exists = path.exists()
    partial.touch(0o600 if private or exists else 0o666, exist_ok=False)
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            sync(file.fileno())
        if exists:
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    _sync_folder(path.parent)


def _sync_folder(path: Path) -> None:
    with suppress(OSError):  # Not every system can.
        folder = os.open(path, os.O_RDONLY)
        try:
            sync(folder)
        finally:
            os.close(folder)


def write_whole(path: Path, content: bytes) -> None:
    with writing(path):
        replace_file(path, content)


def _move_in(folder: Path) -> None:
    staged = folder / _STAGED
    changed = set[Path]()
    for file in [path for path in staged.rglob("*") if path.is_file()]:
        target = folder / file.relative_to(staged)
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.is_file():
            shutil.copymode(target, file)
        file.replace(target)
        changed.add(target.parent)
    for each in changed:
        _sync_folder(each)
    shutil.rmtree(staged, ignore_errors=True)


def replace_together(folder: Path, files: Mapping[str, bytes], remove: Iterable[str] = ()) -> None:
    """However this ends, `newest_file` finds all the old files or all the new ones.

    Old files named in `remove` go, unless they are replaced.
    """
    staging = folder / _STAGING
    with writing(folder):
        _move_in(folder)
        shutil.rmtree(staging, ignore_errors=True)
        try:
            for name, content in files.items():
                replace_file(staging / name, content)
            staging.rename(folder / _STAGED)
            _sync_folder(folder)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        for name in set(remove) - set(files):
            (folder / name).unlink(missing_ok=True)
        _move_in(folder)


def newest_file(folder: Path, name: str) -> Path:
    """One of the files of `replace_together`, which a kill may have left on its way in."""
    staged = folder / _STAGED / name
    return staged if staged.exists() else folder / name
