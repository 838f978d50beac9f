"""A scenario with the user's own code, packed for a worker.

What can't be packed, the worker imports, and then its file must have the sender's text.

Parcels pass only from a study to its own workers.
"""

import dis
import io
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from importlib import import_module
from importlib.util import find_spec
from itertools import accumulate
from types import CodeType, ModuleType
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import cloudpickle

from sepleq_actors import __version__
from sepleq_actors.base import users_modules
from sepleq_actors.base.errors import InputError, SepleqError
from sepleq_actors.base.fingerprint import home_of
from sepleq_actors.model.law import Law

_registry_lock = threading.Lock()
_THIS_PROCESS = uuid.uuid4()
_CACHED = type(lru_cache(len))
_loaded_texts = WeakKeyDictionary[ModuleType, bytes]()
"""In a worker: the digest of the text from which each of the user's modules came."""


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return lru_cache(**parameters)(function)


def _imported_by(code: CodeType) -> Iterator[str]:
    """Each name that may be a module: the packages above one, and what is taken from it."""
    module = ""
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            module = step.argval
            yield from accumulate(module.split("."), "{}.{}".format)
        elif step.opname == "IMPORT_FROM":
            yield f"{module}.{step.argval}"


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Also notes each module that the packed code imports as it runs."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.imported: set[str] = set()

    def reducer_override(self, value: object) -> object:
        if isinstance(value, CodeType):
            self.imported.update(_imported_by(value))
        if isinstance(value, _CACHED) and value.__module__ in users_modules.users_modules():
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, Law) and not value.is_built_in:
            declared: dict[str, Any] = value._declared()
            return partial(type(value), **declared), ()
        if home_of(type(value)) == "numba" and hasattr(value, "__wrapped__"):
            # A vectorised function would arrive without the plain one, from which we compile.
            return *value.__reduce__()[:2], {"__wrapped__": value.__wrapped__}
        return super().reducer_override(value)


def _users_module(name: str) -> ModuleType | None:
    with suppress(ImportError, ValueError, AttributeError):
        spec = find_spec(name)
        if spec is not None and users_modules.is_users_file(spec.origin or ""):
            return import_module(name)
    return None


@contextmanager
def _by_value() -> Iterator[None]:
    """cloudpickle's list of such modules is the host's too, so it is left as it was."""
    with _registry_lock:
        before = cloudpickle.list_registry_pickle_by_value()
        own = users_modules.users_modules()
        added = [module for name, module in own.items() if name == module.__name__ not in before]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            yield
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


def _packed_by_value(work: object) -> bytes:
    modules: dict[str, ModuleType] = {}
    while True:
        packer = _Packer(content := io.BytesIO())
        with _by_value():
            packer.dump((work, modules))
        found = {name: _users_module(name) for name in packer.imported - modules.keys()}
        if not any(found.values()):
            return content.getvalue()
        modules |= {name: module for name, module in found.items() if module is not None}


class Parcel(NamedTuple):
    """A scenario for a worker, or a function that holds one."""

    content: bytes
    release: str
    text: str
    """The digest of the user's modules, under which the sender has cached its machine code."""
    texts: dict[str, bytes]
    """That of each of them, by its name."""
    sender: uuid.UUID

    @classmethod
    def of(cls, work: object) -> Self:
        try:
            content = _packed_by_value(work)
        except Exception:  # Such as a lock in a module. Workers must then import that module.
            try:
                content = cloudpickle.dumps((work, {}))
            except Exception as error:
                raise InputError(
                    f"this scenario can't be sent to a worker: {error!r:.200}. Make such an object "
                    "in a start method, or in a module that workers can import"
                ) from error
        modules = users_modules.users_modules().items()
        texts = {name: users_modules.digest_of(each) for name, each in modules if name[:2] != "__"}
        return cls(content, __version__, users_modules.text_digest(), texts, _THIS_PROCESS)

    def _forget_other_texts(self) -> None:
        """A worker lives on, and may hold a module from before the user's last edit."""
        for name, text in self.texts.items():
            if (module := sys.modules.get(name)) and _loaded_texts.get(module) != text:
                sys.modules.pop(name, None)

    def _require_same_texts(self) -> None:
        for name, text in self.texts.items():
            if (module := sys.modules.get(name)) is None:
                continue
            if _loaded_texts.setdefault(module, users_modules.digest_of(module)) != text:
                raise SepleqError(
                    f"a worker had to import {name}, and its {module.__file__} differs from yours. "
                    "Update the workers' copy"
                )

    @contextmanager
    def opened(self) -> Iterator[Any]:
        if self.release != __version__:
            raise SepleqError(
                f"a worker has sepleq-actors {__version__}, and this is {self.release}; install "
                "the same release on all"
            )
        if self.sender == _THIS_PROCESS:
            yield pickle.loads(self.content)[0]
            return
        self._forget_other_texts()
        try:
            work, modules = pickle.loads(self.content)
        except (ImportError, AttributeError) as error:
            raise SepleqError(
                f"a worker can't import what this scenario needs ({error}). Give the workers your "
                "present files"
            ) from None
        sys.modules.update(modules)
        _loaded_texts.update({each: self.texts.get(name, b"") for name, each in modules.items()})
        self._require_same_texts()
        token = users_modules.senders_text.set(self.text)
        try:
            yield work
        finally:
            users_modules.senders_text.reset(token)
        self._require_same_texts()  # The work may have imported more.
