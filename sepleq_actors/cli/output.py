"""The terminal: results go to stdout, and all else to stderr."""

import functools
import io
import json
import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from sepleq_actors.base.errors import InputError, SepleqError, TransportError
from sepleq_actors.base.escaping import for_terminal

NOT_CONVERGED, REFUSED = 1, 2


def say(*lines: str) -> None:
    for line in lines:
        typer.echo(for_terminal(line))


def remark(line: str) -> None:
    typer.echo(for_terminal(line), err=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        remark(f"warning: {warning}")


def say_json(document: object) -> None:
    from sepleq_actors.reports.summary import strict

    typer.echo(json.dumps(strict(document), allow_nan=False))


class _Notices(logging.Handler):
    """Shows those of the library's events that carry a message for people."""

    def emit(self, record: logging.LogRecord) -> None:
        fields = record.args[-1] if isinstance(record.args, tuple) else None
        if isinstance(fields, dict) and "message" in fields:
            remark("warning: " * (record.levelno >= logging.WARNING) + str(fields["message"]))


@contextmanager
def _notices() -> Iterator[None]:
    logger, handler = logging.getLogger("sepleq_actors"), _Notices()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Ends a command's failures in one line and an exit status."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            with _notices():
                command(**arguments)
        except (InputError, TransportError) as error:
            remark(f"error: {error}")
            raise typer.Exit(REFUSED) from None
        except SepleqError as error:
            remark(f"error: {error}")
            raise typer.Exit(NOT_CONVERGED) from None
        except KeyboardInterrupt:
            remark("Interrupted.")
            raise typer.Exit(NOT_CONVERGED) from None

    return run


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """An event that Ctrl-C or a polite kill sets. A second one interrupts at once."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def progress(waiting: str) -> Iterator[Callable[[float, float | None, str], None]]:
    """Gives a function of (done, total, text). Off a terminal it shows nothing."""
    if not sys.stderr.isatty():
        yield lambda done, total, text: None
        return
    from rich import progress as parts
    from rich.console import Console

    text = parts.TextColumn("{task.description}", markup=False)
    columns = parts.BarColumn(), parts.TaskProgressColumn(), parts.TimeElapsedColumn(), text
    with parts.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(waiting, total=None)
        yield lambda done, total, text: bar.update(
            task, completed=done, total=total, description=text
        )
