"""Machine code that a study's runs share. Importing this leaves Numba alone.

A single run looks through all that its law refers to, in case something has changed. That takes
longer than a short run itself, and nothing changes between the runs of one study.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

remembered = ContextVar[dict[object, tuple[object, Any]] | None]("remembered", default=None)
"""By a law's id and its data's kinds: that law, so that the id stays its own, and its code."""


@contextmanager
def code_unchanged() -> Iterator[None]:
    known = remembered.get()
    token = remembered.set({} if known is None else known)
    try:
        yield
    finally:
        remembered.reset(token)
