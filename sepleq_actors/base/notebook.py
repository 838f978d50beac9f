"""Jupyter: short tables for objects, a progress line for runs, and an interrupt that keeps them."""

import html
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any

from sepleq_actors.base.errors import SepleqError

_REDRAW_SECONDS = 0.2


def html_table(rows: Iterable[Sequence[object]], header: Sequence[object] = ()) -> str:
    def line(cells: Sequence[object], tag: str) -> str:
        shown = (f'<{tag} style="text-align:left">{html.escape(str(c))}</{tag}>' for c in cells)
        return f"<tr>{''.join(shown)}</tr>" if cells else ""

    body = "".join(line(row, "td") for row in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{line(header, "th")}{body}</table>'


def shell() -> Any:
    """The notebook's, if this is its main thread; else None."""
    ipython = sys.modules.get("IPython")
    found = ipython and ipython.get_ipython()
    in_main = threading.current_thread() is threading.main_thread()
    return found if in_main and hasattr(found, "kernel") else None


def remark(text: str) -> None:
    """A line under the cell. Outside a notebook it shows nothing."""
    if shell() is not None:
        sys.modules["IPython"].display.display({"text/plain": text}, raw=True)


@contextmanager
def progress_line(text: str) -> Iterator[Callable[[str], None]]:
    """Gives a function that rewrites the line. Outside a notebook it shows nothing."""
    if shell() is None:
        yield lambda text: None
        return
    handle = sys.modules["IPython"].display.display({"text/plain": text}, raw=True, display_id=True)
    due = 0.0

    def show(text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            handle.update({"text/plain": text}, raw=True)
            due = time.monotonic() + _REDRAW_SECONDS

    try:
        yield show
    finally:
        handle.update({"text/plain": ""}, raw=True)


class _Interrupts:
    """While runs go on in a cell, the stop button ends them with their partial results."""

    def __init__(self) -> None:
        self._running: list[threading.Event] = []
        self._before: Callable[[int, FrameType | None], object] | int | None = None
        self._stopped_cell: int | None = None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if all(stop.is_set() for stop in self._running) and callable(self._before):
            self._before(number, frame)
        self._stopped_cell = shell().execution_count
        for stop in self._running:
            stop.set()

    @contextmanager
    def caught(self) -> Iterator[threading.Event]:
        stop = threading.Event()
        if shell() is None:
            yield stop
            return
        if self._stopped_cell == shell().execution_count:
            raise SepleqError("this cell was interrupted, so it starts no further run")
        if not self._running:
            self._before = signal.signal(signal.SIGINT, self._handle)
        self._running.append(stop)
        try:
            yield stop
        finally:
            self._running.remove(stop)
            if not self._running and signal.getsignal(signal.SIGINT) == self._handle:
                signal.signal(signal.SIGINT, self._before)


interrupts = _Interrupts()
