"""Errors, split by whose fault they are."""

import difflib
import dis
import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from itertools import takewhile
from types import ModuleType

_MOST_IN_A_SENTENCE = 10


class SepleqError(Exception):
    """Any failure that this package reports in words."""


class InputError(SepleqError, ValueError):
    """The caller's input is refused. The message names the place and the mend."""

    def within(self, place: object) -> "InputError":
        """The same refusal, with a file, line or key in front."""
        kind = UnknownKey if isinstance(self, UnknownKey) else InputError
        return kind(f"{place}: {self}")


class UnknownKey(InputError):
    """A key that no section has, and that no other value could make right."""


class AgentError(SepleqError, RuntimeError):
    """An agent's update law raised an exception, which is this one's cause."""


class TransportError(SepleqError, ConnectionError):
    """A server can't be reached, or turns us away."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file, line or key in front of any refusal raised inside."""
    try:
        yield
    except InputError as error:
        raise error.within(place) from error.__cause__


@contextmanager
def users_code(what: str = "your function") -> Iterator[None]:
    """Raise what goes wrong in a user's function as a refusal, whose cause it is."""
    try:
        yield
    except SepleqError:
        raise
    except Exception as error:
        raise InputError(f"{what} raised {error!r:.200}") from error


def _called_by(function: object) -> object:
    """For a lambda, what its outermost call is of, which is the first thing that it loads."""
    if not inspect.isfunction(function) or function.__name__ != "<lambda>":
        return None
    try:
        known = inspect.getclosurevars(function)
    except ValueError:  # It refers to a name that has no value yet.
        return None
    steps = [step for step in dis.get_instructions(function) if step.opname.startswith("LOAD")]
    if not steps or steps[0].opname not in ("LOAD_GLOBAL", "LOAD_DEREF"):
        return None
    found = {**known.globals, **known.nonlocals}.get(steps[0].argval)
    for step in takewhile(lambda step: step.opname in ("LOAD_ATTR", "LOAD_METHOD"), steps[1:]):
        found = inspect.getattr_static(found, step.argval, None)
    return found


def refuse_async(function: object, name: str) -> None:
    """Calling a coroutine function, or a generator, would run none of its code."""
    kinds = inspect.iscoroutinefunction, inspect.isasyncgenfunction, inspect.isgeneratorfunction
    called = function if inspect.isroutine(function) else type(function).__call__
    if any(is_kind(each) for is_kind in kinds for each in (function, called, _called_by(function))):
        raise InputError(
            f"{name} is `async def` or a generator, so it would never run; write a plain `def`. "
            "A law does no I/O and never waits: it reads what it senses and writes its action, "
            "and a World or, live, your own coroutine is on the other side"
        )


@contextmanager
def ungrouped() -> Iterator[None]:
    """Raise a task group's only exception as itself, so that a plain `except` catches it."""
    try:
        yield
    except BaseExceptionGroup as group:
        error: BaseException = group
        while isinstance(error, BaseExceptionGroup) and (
            len(error.exceptions) == 1 or isinstance(error.exceptions[0], AgentError)
        ):
            error = error.exceptions[0]
        raise error from error.__cause__


def is_installed(distribution: str) -> bool:
    from importlib import metadata

    return any(True for _ in metadata.distributions(name=distribution))


def import_extra(module: str, feature: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        # Both distributions hold the same files, so a slim one must not be sent to the other.
        source = "./slim" if is_installed("sepleq-actors-slim") else "."
        raise InputError(
            f"{feature} needs the extra '{extra}'. In a clone of sepleq-actors, "
            f'run: pip install "{source}[{extra}]"'
        ) from None


def has_package(name: str) -> bool:
    try:
        return find_spec(name) is not None
    except ImportError:
        return False


def require_package(name: str, feature: str) -> None:
    """For one that sepleq-actors has, and sepleq-actors-slim leaves out."""
    if not has_package(name):
        raise InputError(f"{feature} needs {name}, which is not installed. Run: pip install {name}")


def listing(items: Iterable[object], most: int = 8) -> str:
    words = [str(item)[:60] for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def in_a_sentence(items: Iterable[object]) -> str:
    """As in "3, 5 and 9"."""
    words = [*map(str, items)]
    if not 1 < len(words) <= _MOST_IN_A_SENTENCE:
        return listing(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest choice if one is near, or else all of them."""
    known = list(choices)
    nearest = difflib.get_close_matches(word[:100], known[:5000], n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {listing(known, 16)}"
