"""Good manners for the processes that we start."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

SAFE_PATH = {"PYTHONSAFEPATH": "1"}
"""Without it, `python -c` and `python -m` import from the working directory first."""

_environment_lock = threading.Lock()


def end_with(parent: int) -> None:
    """Make this process end soon after that one, however that one ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def safe_path() -> Iterator[None]:
    """Set `SAFE_PATH` for a moment, for a library that starts Python and takes no environment."""
    with _environment_lock:
        added = {name: value for name, value in SAFE_PATH.items() if name not in os.environ}
        os.environ.update(added)
        try:
            yield
        finally:
            for name in added:
                del os.environ[name]
