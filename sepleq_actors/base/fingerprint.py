"""A digest of what a Python function does: its code, and every value that the code refers to."""

import dis
import hashlib
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

_LIBRARIES = ("builtins", "math", "numba", "numpy", "scipy")
_DEEPEST = 100


def home_of(value: object) -> str:
    """The top package in which a function, class or module was written."""
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


def is_library(value: object) -> bool:
    return home_of(value) in _LIBRARIES


def _is_users_class(value: object) -> bool:
    file = getattr(sys.modules.get(getattr(value, "__module__", "")), "__file__", None) or ""
    installed = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
    is_others = file.startswith(installed) or "-packages" in file
    return isinstance(value, type) and not is_others and home_of(value) != "sepleq_actors"


def _methods_of(kind: type) -> list[Any]:
    """Any of them may be called on an instance, far from where the class is named."""
    kinds = (FunctionType, property, staticmethod, classmethod)
    found = [sorted(vars(base).items()) for base in kind.__mro__ if _is_users_class(base)]
    return [item for items in found for _, item in items if isinstance(item, kinds)]


def _globals_in(code: CodeType) -> Iterator[str]:
    """Unlike `names_in`, without the x of `me.x`."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_in(constant)


def names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


@cache
def package_fingerprint() -> str:
    """Of this package's own source."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    content = b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    return hashlib.sha256(content).hexdigest()[:16]


def fingerprint(*values: object, with_ours: bool = False, loosely: bool = False) -> str:
    """Comments, file names and line numbers don't count. Helpers, globals and closures do.

    This package's own functions count by name alone, unless `with_ours`. With `loosely`, a global
    counts if an attribute has its name, as in the sweeps of format 2.
    """
    digest = hashlib.sha256()
    for piece in _Walk(with_ours, loosely).pieces(values, (), 0):
        digest.update(piece.encode(errors="replace") + b"\0")
    return digest.hexdigest()[:16]


class _Walk:
    def __init__(self, with_ours: bool, loosely: bool = False) -> None:
        self._with_ours, self._loosely = with_ours, loosely
        self._seen: set[tuple[int, tuple[str, ...]]] = set()

    def pieces(self, value: Any, names: tuple[str, ...], depth: int) -> Iterator[str]:
        """`names` are those that the calling code uses, and so the attributes that it can reach."""
        label, parts = self._open(getattr(value, "py_func", value), names)
        yield label
        for part, used in parts if depth < _DEEPEST else ():
            yield from self.pieces(part, used, depth + 1)

    def _open(self, value: Any, names: tuple[str, ...]) -> tuple[str, list[Any]]:
        def each(*items: Any) -> list[Any]:
            return [(item, names) for item in items]

        if isinstance(value, CodeType):
            return f"{value.co_code.hex()} {value.co_names}", each(*value.co_consts)
        if isinstance(value, FunctionType | ModuleType | type):
            return self._open_named(value, names)
        if isinstance(value, MethodType):
            return "method", each(value.__func__, value.__self__)
        if isinstance(value, property):
            return "property", each(value.fget, value.fset)
        if isinstance(value, staticmethod | classmethod):
            return "method", each(value.__func__)
        if isinstance(value, partial):
            return "partial", each(value.func, value.args, value.keywords)
        if isinstance(value, Mapping):
            return f"mapping {len(value)}", each(*value.items())
        if isinstance(value, list | tuple | set | frozenset):
            items = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
            return f"items {len(value)}", each(*items)
        if hasattr(value, "tobytes") and hasattr(value, "dtype") and not value.dtype.hasobject:
            return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}", []
        if hasattr(value, "__dict__") and not is_library(type(value)):
            if (id(value), names) in self._seen:
                return "again", []
            self._seen.add((id(value), names))
            own = {
                key: item for key, item in vars(value).items() if key in names or callable(value)
            }
            return "object", each(type(value), own)
        return re.sub(r" at 0x\w+", "", repr(value)), []

    def _open_named(self, value: Any, names: tuple[str, ...]) -> tuple[str, list[Any]]:
        key = id(value), () if isinstance(value, FunctionType) else names
        skipped = home_of(value) == "sepleq_actors" and not self._with_ours
        if is_library(value) or skipped or key in self._seen:
            return getattr(value, "__qualname__", value.__name__), []
        self._seen.add(key)
        if not isinstance(value, FunctionType):
            reached = [vars(value)[name] for name in ("__call__", *names) if name in vars(value)]
            if _is_users_class(value) and not self._loosely:
                reached += _methods_of(value)
            return f"namespace {vars(value).get('_fields')}", [(item, names) for item in reached]
        names = tuple(dict.fromkeys(names_in(value.__code__)))
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
        read = (
            set(names if self._loosely else _globals_in(value.__code__)) & value.__globals__.keys()
        )
        parts += [value.__globals__[name] for name in names if name in read]
        parts += [cell.cell_contents for cell in value.__closure__ or ()]
        return "function", [(part, names) for part in parts]
