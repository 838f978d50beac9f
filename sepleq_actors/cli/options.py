"""Arguments that several commands share."""

import functools
import inspect
from collections.abc import Callable
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sepleq_actors.base.errors import InputError
from sepleq_actors.cli import output

if TYPE_CHECKING:
    from sepleq_actors.scenario.scenario import Scenario

File = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, in TOML.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in network.drop=0.3."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Store the result and its plot here.")
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite what is there.")]
Run = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Keeps runs apart. By default a digest of the scenario."),
]
Formats = Annotated[
    list[str] | None,
    typer.Option("--format", metavar="png|svg|pdf", help="Of the plot; repeat it for several."),
]


Laws = Annotated[
    list[Path] | None,
    typer.Option(
        "--law", metavar="FILE.py", help="Run this file, and know its laws and worlds by name."
    ),
]


class Level(StrEnum):
    """The choices of --log-level."""

    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


class LogFormat(StrEnum):
    """The choices of --log-format."""

    text = "text"
    json = "json"


_COMMON = {
    "laws": Laws,
    "log_level": Annotated[
        Level | None, typer.Option(case_sensitive=False, help="Log events from here up, to stderr.")
    ],
    "log_format": Annotated[
        LogFormat | None,
        typer.Option(case_sensitive=False, help="Of the log: text, or JSON lines."),
    ],
}


def with_common_options(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(
        laws: list[Path] | None = None,
        log_level: Level | None = None,
        log_format: LogFormat | None = None,
        **arguments: object,
    ) -> None:
        with ExitStack() as stack:
            if log_level or log_format:
                stack.enter_context(
                    output.logging_events(log_level or "info", log_format == "json")
                )
            if laws:
                from sepleq_actors.scenario.registry import laws_loaded

                stack.enter_context(laws_loaded(*laws))
            command(**arguments)

    own = inspect.signature(command)
    kind = inspect.Parameter.KEYWORD_ONLY
    more = (inspect.Parameter(k, kind, default=None, annotation=v) for k, v in _COMMON.items())
    run.__signature__ = own.replace(parameters=[*own.parameters.values(), *more])  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | _COMMON
    return run


def assignments(texts: list[str] | None, flag: str) -> list[tuple[str, str]]:
    pairs = [text.partition("=") for text in texts or ()]
    for key, equals, value in pairs:
        if not (key.strip() and equals and value.strip()):
            raise InputError(
                f"{flag} {key}{equals}{value}: write KEY=VALUE, as in network.drop=0.3"
            )
    return [(key.strip(), value) for key, _, value in pairs]


def overrides(texts: list[str] | None) -> dict[str, object]:
    from sepleq_actors.readers.settings import parse_value

    return {key: parse_value(value) for key, value in assignments(texts, "--set")}


def load(file: Path, changes: list[str] | None) -> "Scenario":
    from sepleq_actors.scenario.scenario import Scenario

    return Scenario.load(file, overrides(changes))
