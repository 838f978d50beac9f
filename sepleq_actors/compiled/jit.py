"""Plain functions go in, and machine code comes out: once, and then from a cache on disk."""

import hashlib
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from types import FunctionType
from typing import TypeVar, cast

import numba
from filelock import FileLock
from llvmlite import binding
from numba.core.ccallback import CFunc
from numba.core.codegen import get_host_cpu_features
from numba.core.typing import Signature

from sepleq_actors.base.fingerprint import fingerprint
from sepleq_actors.base.logs import log
from sepleq_actors.compiled.copies import Copier, Options

Code = TypeVar("Code")
Function = TypeVar("Function", bound=Callable[..., object])

# These never allocate, and counting references to their arrays halves their speed.
BARE = {"error_model": "numpy", "_nrt": False}
_UNUSED_SECONDS = 30 * 86_400

_lock = threading.RLock()
_loaded: dict[str, object] = {}
_compiler = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
# Numba compiles anew, in silence, where its cache was made for another processor.
_PROCESSOR = (
    os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name(),
    os.environ.get("NUMBA_CPU_FEATURES"),
    os.environ.get("NUMBA_ENABLE_AVX"),
    "" if os.environ.get("NUMBA_CPU_NAME") == "generic" else get_host_cpu_features(),
)
_TOOLS = hashlib.sha256(_compiler).hexdigest(), numba.__version__, sys.version, _PROCESSOR


def _seal(folder: Path, name: str) -> bytes:
    files = sorted(folder.glob(f"*.{name}-*.nb[ic]"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _remove(folder: Path, pattern: str, older_than: float = 0) -> None:
    for file in folder.glob(pattern):
        with suppress(OSError):
            if not older_than or time.time() - file.stat().st_mtime > older_than:
                file.unlink()


def _announce(what: str) -> None:
    if cached_only.get():
        raise NotCached
    log("compiling", what=what, message=f"Compiling {what}. This is done once, and kept.")


def _cache_folder(function: FunctionType) -> Path:
    """Numba's choice: beside the code, or on a read-only install in the user's cache folder."""
    return Path(numba.njit(function, cache=True).stats.cache_path)


class NotCached(Exception):
    """Code was asked for under `cached_only`, and the cache lacks it."""


cached_only = ContextVar("cached_only", default=False)
"""While it is set, code that would have to be compiled raises `NotCached`."""


def _through_cache(function: FunctionType, build: Callable[[bool], Code], what: str) -> Code:
    """Numba trusts its cache, and a damaged file can crash the process. So each has a checksum."""
    name = function.__qualname__
    try:
        folder = _cache_folder(function)
        turn = FileLock(folder / f"sepleq.{name}.lock").acquire(0 if cached_only.get() else -1)
    except (RuntimeError, OSError):  # No folder is writable.
        _announce(what)
        return build(False)
    with turn:
        seal = folder / f"sepleq.{name}.seal"
        if not seal.exists() or seal.read_bytes() != _seal(folder, name):
            _remove(folder, f"*.{name}-*.nb[ic]")
            _remove(folder, f"*.{function.__name__}_*", _UNUSED_SECONDS)
            _announce(what)
        code = build(True)
        with suppress(OSError):
            seal.write_bytes(_seal(folder, name))
        return code


def _once(
    function: Callable[..., object],
    what: str,
    options: Options,
    build: Callable[[FunctionType, bool], Code],
    form: object,
    given: dict[str, object],
) -> Code:
    tag = fingerprint(function, given, form, _TOOLS, depth="code", with_ours=True)
    with _lock:
        if tag not in _loaded:
            name = "".join(c if c.isascii() and c.isalnum() else "_" for c in what)[:40]
            copy = Copier(tag, options).copy(cast(FunctionType, function), name, **given)
            _loaded[tag] = _through_cache(copy, lambda cached: build(copy, cached), what)
        return cast(Code, _loaded[tag])


def function_for(function: Function, what: str, *examples: object) -> Function:
    """`function`, which must not allocate, for arguments of the examples' types."""
    kinds = tuple(map(numba.typeof, examples))

    def build(copy: FunctionType, cached: bool) -> Function:
        return cast(Function, numba.njit(kinds, cache=cached, nogil=True, **BARE)(copy))

    return _once(function, what, lambda _: BARE | {"forceinline": True}, build, repr(kinds), {})


def callback(
    function: Callable[..., object],
    what: str,
    signature: Signature,
    options: Options,
    version: str,
    **given: object,
) -> CFunc:
    """`function` as a C function, with `given` as globals of its own.

    Code that was cached under another `version` is not used.
    """
    own = options(cast(FunctionType, function))

    def build(copy: FunctionType, cached: bool) -> CFunc:
        return cast(CFunc, numba.cfunc(signature, cache=cached, **own)(copy))

    return _once(function, what, options, build, (repr(own), version), given)
