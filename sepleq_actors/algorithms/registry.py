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

from sepleq_actors import algorithms
from sepleq_actors.algorithms.behaviour import Algorithm, as_law, is_algorithm
from sepleq_actors.algorithms.law import BUILT_IN, Law
from sepleq_actors.base.errors import InputError, located, suggestion
from sepleq_actors.base.section import plain_word

_loaded: dict[str, Law] = {}


@cache
def built_in_laws() -> dict[str, Law]:
    for file in pkgutil.iter_modules(algorithms.__path__, f"{algorithms.__name__}."):
        import_module(file.name)
    return dict(sorted(BUILT_IN.items()))


def find_law(name: str, *others: Law) -> Law:
    known = {plain_word(law.name): law for law in others} | _loaded | built_in_laws()
    if (plain := plain_word(name)) not in known:
        raise InputError(
            f"{name!r:.60} is unknown; {suggestion(plain, known)} "
            "(For a law of your own, pass --law FILE.py, or call load_laws.)"
        )
    return known[plain]


def load_laws(*sources: Algorithm | str | PathLike[str]) -> dict[str, Law]:
    """Make laws known by name: these laws, and all that these Python files define at top level.

    A file is run, as by `import`. Loading a name again replaces its law.
    """
    found: dict[str, Law] = {}
    for source in sources:
        laws = [as_law(source)] if is_algorithm(source) else _defined_in(Path(cast(str, source)))
        for law in laws:
            if plain_word(law.name) in built_in_laws():
                raise InputError(f"{law.name!r} is the name of a built-in law; choose another")
            if found.setdefault(plain_word(law.name), law) is not law:
                raise InputError(f"two laws are called {law.name!r}; rename one")
    _loaded.update(found)
    return {law.name: law for law in found.values()}


def _defined_in(path: Path) -> list[Law]:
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
        # A class with no messages of its own or inherited is only a base for others.
        found = {id(v): v for v in values if is_algorithm(v) and getattr(v, "messages", True)}
        laws = [law for law in map(as_law, found.values()) if not law.is_built_in]
        if not laws:
            raise InputError(
                "defines no law; add a Law(name=..., ...), or a Behaviour with messages"
            )
        return laws


@contextmanager
def laws_loaded(*sources: Algorithm | str | PathLike[str]) -> Iterator[None]:
    """`load_laws`, for the length of a block."""
    before = dict(_loaded)
    try:
        load_laws(*sources)
        yield
    finally:
        _loaded.clear()
        _loaded.update(before)
