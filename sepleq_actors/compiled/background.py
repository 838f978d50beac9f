"""The process that compiles a built-in law while that law runs as plain Python.

Only simulations start one, and it goes on after them, for the next run's sake. It is a process so
that it neither holds its host's interpreter lock nor delays its exit. It leaves
its work in Numba's cache, and one runs at a time for each cache. Importing this leaves Numba alone.
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from sepleq_actors.base.errors import has_package
from sepleq_actors.base.logs import log
from sepleq_actors.base.processes import SAFE_PATH

# It imports from where its parent does, and from nowhere else.
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from sepleq_actors.compiled.compiler import main; main(*sys.argv[1:3])"
)
_POLL_SECONDS = 0.5
_SECRETS = ("SEPLEQ_KEY", "NATS_TOKEN", "NATS_PASSWORD", "NATS_URL")


def is_allowed() -> bool:
    """Whether a law may be compiled where no one has asked for that."""
    told = os.environ.get("SEPLEQ_COMPILE", "").strip().lower()
    return told not in ("0", "false", "no", "off") and has_package("numba")


def _cache_folders() -> list[Path]:
    """Those that Numba tries, in its order."""
    of_the_user = {
        "darwin": "~/Library/Caches",
        "win32": os.environ.get("LOCALAPPDATA"),
    }.get(sys.platform, os.environ.get("XDG_CACHE_HOME"))
    folders = [
        Path(__file__).with_name("__pycache__"),
        Path(os.path.expanduser(of_the_user or "~/.cache"), "numba"),
    ]
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    # A home that doesn't exist leaves its ~ as it is.
    folders = [folder for folder in folders if folder.is_absolute()]
    return [Path(chosen), *folders] if chosen else folders


def writable_cache() -> Path | None:
    for folder in _cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def may_be_cached(name: str, cache: Path) -> bool:
    """A guess that needs no Numba. A wrong one only costs a second."""
    seals = f"sepleq.the_law_{name}_*.seal"
    return any(cache.glob(seals)) or any(cache.glob(f"*/{seals}"))


def busy_lock(cache: Path | str) -> FileLock:
    """The compiling process holds it, since it may outlive the one that started it."""
    return FileLock(Path(cache, "sepleq.compiling.lock"))


@contextmanager
def _turn(cache: Path) -> Iterator[None]:
    """Wait here, where it costs no memory, until no other compiler uses this cache."""
    with FileLock(cache / "sepleq.queue.lock").acquire(poll_interval=_POLL_SECONDS):
        with busy_lock(cache).acquire(poll_interval=_POLL_SECONDS):
            pass
        yield


def _compile(name: str, cache: Path) -> None:
    paths = [*map(str, sys.path), str(Path(__file__).parents[2])]
    environment = {key: value for key, value in os.environ.items() if key not in _SECRETS}
    began = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, "-c", _PROGRAM, name, str(cache), *paths],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment | SAFE_PATH,
        start_new_session=True,
    )
    log("compiler_started", law=name, pid=process.pid, cache=str(cache))
    outcome = "failed" if process.wait() else "compiled"
    log("compiler_ended", law=name, outcome=outcome, seconds=round(time.monotonic() - began, 1))


def fetch(name: str, load_cached: Callable[[], bool], may_compile: bool) -> None:
    """It blocks. The law works as it is, so no failure here is worth stopping it for."""
    if (cache := writable_cache()) is None or getattr(sys, "frozen", False):
        mend = "set NUMBA_CACHE_DIR to a folder that can be written"
        return log("compiler_skipped", law=name, mend=mend)

    def is_loaded() -> bool:
        return may_be_cached(name, cache) and load_cached()

    try:
        if not is_loaded() and may_compile:
            with _turn(cache):
                if not is_loaded():
                    _compile(name, cache)
                    is_loaded()
    except OSError as error:
        log("compiler_skipped", logging.WARNING, law=name, error=str(error))
