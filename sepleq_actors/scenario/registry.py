"""The laws that a scenario can name: the built-in ones, and those that the user has loaded."""

import pkgutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from os import PathLike
from pathlib import Path
from runpy import run_path
from typing import cast

from sepleq_actors.base.errors import InputError, located, suggestion
from sepleq_actors.base.section import plain_word
from sepleq_actors.linear import laws
from sepleq_actors.model.behaviour import Algorithm, as_law, is_algorithm
from sepleq_actors.model.law import BUILT_IN, Law
from sepleq_actors.model.world import LinearPlant, World, is_world, name_of

USUAL_LAW = "robust"
_IN_OTHER_FILES = {"dist_known": "dist"}

_loaded: dict[str, Law] = {}
_worlds: dict[str, type[World]] = {}
Source = Algorithm | type[World] | str | PathLike[str]


@cache
def built_in_names() -> list[str]:
    """Each law's file has its name, so this imports none of them."""
    files = {file.name for file in pkgutil.iter_modules(laws.__path__)}
    return sorted(files - {"parts"} | _IN_OTHER_FILES.keys())


def _built_in_law(name: str) -> Law:
    import_module(f"{laws.__name__}.{_IN_OTHER_FILES.get(name, name)}")
    return BUILT_IN[name]


def built_in_laws() -> dict[str, Law]:
    return {name: _built_in_law(name) for name in built_in_names()}


def find_law(name: str, *others: Law) -> Law:
    known = {plain_word(law.name): law for law in others} | _loaded
    if (plain := plain_word(name)) in built_in_names():
        return _built_in_law(plain)
    if plain not in known:
        raise InputError(
            f"{name!r:.60} is unknown; {suggestion(plain, [*known, *built_in_names()])} "
            "(For a law of your own, pass --law FILE.py, or call load_laws.)"
        )
    return known[plain]


def find_world(name: str, *others: type[World]) -> type[World]:
    given: list[type[World]] = [LinearPlant, *others]
    known = {plain_word(name_of(world)): world for world in given} | _worlds
    if (plain := plain_word(name)) not in known:
        near = f"; {suggestion(plain, known)}" if known else "."
        raise InputError(f"{name!r:.60} is unknown{near} Pass --law FILE.py, or call load_laws")
    return known[plain]


def load_laws(*sources: Source) -> dict[str, Law]:
    """Make laws and worlds known by name: these, and all that these Python files define.

    A file is run, as by `import`. Loading a name again replaces its law or world.
    """
    found: dict[str, Law] = {}
    worlds: dict[str, type[World]] = {}
    for source in sources:
        is_code = is_algorithm(source) or is_world(source)
        for each in [source] if is_code else _defined_in(Path(cast(str, source))):
            if is_world(each):
                worlds[plain_word(name_of(each))] = each
                continue
            law = as_law(cast(Algorithm, each))
            if plain_word(law.name) in built_in_names():
                raise InputError(f"{law.name!r} is the name of a built-in law; choose another")
            if found.setdefault(plain_word(law.name), law) is not law:
                raise InputError(f"two laws are called {law.name!r}; rename one")
    _loaded.update(found)
    _worlds.update(worlds)
    return {law.name: law for law in found.values()}


def _is_complete(value: object) -> bool:
    """A Behaviour that declares nothing is only a base for others."""
    declared = (getattr(value, name, True) for name in ("messages", "senses", "acts"))
    return isinstance(value, Law) or any(declared)


def _defined_in(path: Path) -> list[Law | type[World]]:
    with located(path):
        if not path.is_file():
            raise InputError("no such file; give a Python file that defines a Law")
        # As for a script, so that it can import the files beside it.
        sys.path.insert(0, folder := str(path.absolute().parent))
        try:
            values = run_path(str(path), run_name=f"<{path.stem}>").values()
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(path)]
            place = f"line {lines[-1]}: " if lines else ""
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            raise InputError(f"{place}{kind}{error}") from error
        finally:
            sys.path.remove(folder)
        found = {id(value): value for value in values}.values()
        defined = [as_law(each) for each in found if is_algorithm(each) and _is_complete(each)]
        own = [law for law in defined if not law.is_built_in]
        worlds = [each for each in found if is_world(each) and each is not World]
        if not (own or worlds):
            raise InputError(
                "defines no law; add a Law(name=..., ...), a Behaviour with messages, or a World"
            )
        return [*own, *worlds]


@contextmanager
def laws_loaded(*sources: Source) -> Iterator[None]:
    """`load_laws`, for the length of a block."""
    before = dict(_loaded)
    worlds_before = dict(_worlds)
    try:
        load_laws(*sources)
        yield
    finally:
        _loaded.clear()
        _loaded.update(before)
        _worlds.clear()
        _worlds.update(worlds_before)
