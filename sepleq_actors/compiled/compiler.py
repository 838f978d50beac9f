"""What the background process runs. See `background.py`."""

import os
from contextlib import suppress

from sepleq_actors.compiled.background import busy_lock
from sepleq_actors.compiled.upgrade import load

_LOWEST_PRIORITY = 19


def main(name: str, cache: str) -> None:
    with suppress(AttributeError, OSError):
        os.nice(_LOWEST_PRIORITY)
    with busy_lock(cache):
        load(name)
