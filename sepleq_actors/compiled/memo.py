"""Machine code that a study's runs share. Importing this leaves Numba alone.

A single run looks through all that its law refers to, in case something has changed. That takes
longer than a short run itself, and nothing changes between the runs of one study.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

remembered = ContextVar[dict[object, tuple[object, Any]] | None]("remembered", default=None)
"""By a law's id and its data's kinds: that law, so that the id stays its own, and its code."""


T = TypeVar("T")
_LAST_SET_UP = 0, ()


@contextmanager
def code_unchanged() -> Iterator[None]:
    known = remembered.get()
    token = remembered.set({} if known is None else known)
    try:
        yield
    finally:
        remembered.reset(token)


def for_all_seeds(roles: object, make: Callable[[], T]) -> T:
    """What `make` gives, made once in such a block for scenarios that differ only in their seed.

    Those share their list of `roles`.
    """
    if (known := remembered.get()) is None:
        return make()
    if known.get(_LAST_SET_UP, (None,))[0] is not roles:
        known[_LAST_SET_UP] = roles, make()
    return cast(T, known[_LAST_SET_UP][1])
