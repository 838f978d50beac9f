"""The modules that a user wrote, as against those that are installed."""

import hashlib
import os
import sys
import sysconfig
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType

# By their real paths, since Homebrew and others reach the standard library through a link.
_INSTALLED = tuple(
    os.path.join(os.path.realpath(folder), "")
    for folder in (
        *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
        os.path.dirname(hashlib.__file__),
        str(Path(__file__).parents[1]),
    )
)

senders_text = ContextVar("senders_text", default="")
"""In a worker, which has the user's code but not its files: the sender's `text_digest`."""


@cache
def is_users_file(file: str) -> bool:
    is_installed = os.path.realpath(file).startswith(_INSTALLED) or "-packages" in file
    return file.endswith(".py") and not is_installed


def users_modules() -> dict[str, ModuleType]:
    """Those that have been imported."""
    return {
        name: module
        for name, module in sys.modules.copy().items()
        # Not through getattr, which would wake a module that loads lazily.
        if type(module) is ModuleType and is_users_file(vars(module).get("__file__") or "")
    }


@lru_cache(4_096)
def _digest_of(file: str, modified: int, size: int) -> bytes:
    return hashlib.sha256(Path(file).read_bytes()).digest()


def digest_of(module: ModuleType) -> bytes:
    """Of its file as that now is; empty if there is none."""
    with suppress(OSError):
        status = os.stat(file := vars(module).get("__file__") or "")
        return _digest_of(file, status.st_mtime_ns, status.st_size)
    return b""


def text_digest() -> str:
    """Changes with the text of any of them."""
    if told := senders_text.get():
        return told
    by_file = {str(module.__file__): module for module in users_modules().values()}
    return hashlib.sha256(
        b"".join(digest_of(by_file[file]) for file in sorted(by_file))
    ).hexdigest()
