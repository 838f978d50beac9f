"""Arguments that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sepleq_actors.base.errors import InputError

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
Formats = Annotated[
    list[str] | None,
    typer.Option("--format", metavar="png|svg|pdf", help="Of the plot; repeat it for several."),
]


Laws = Annotated[
    list[Path] | None,
    typer.Option("--law", metavar="FILE.py", help="Run this file, and know its laws by name."),
]


def with_laws(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with the option --law."""

    @functools.wraps(command)
    def run(laws: list[Path] | None = None, **arguments: Any) -> None:
        if not laws:
            return command(**arguments)
        from sepleq_actors.algorithms.registry import laws_loaded

        with laws_loaded(*laws):
            command(**arguments)

    own = inspect.signature(command)
    option = inspect.Parameter(
        "laws", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Laws
    )
    run.__signature__ = own.replace(parameters=[*own.parameters.values(), option])  # type: ignore[attr-defined]
    run.__annotations__ = {**command.__annotations__, "laws": Laws}
    return run


def assignments(texts: list[str] | None, flag: str) -> list[tuple[str, str]]:
    pairs = [text.partition("=") for text in texts or ()]
    for key, equals, value in pairs:
        if not (key.strip() and equals and value.strip()):
            raise InputError(
                f"{flag} {key}{equals}{value}: write KEY=VALUE, as in network.drop=0.3"
            )
    return [(key.strip(), value) for key, _, value in pairs]


def overrides(texts: list[str] | None) -> dict[str, Any]:
    from sepleq_actors.readers.settings import parse_value

    return {key: parse_value(value) for key, value in assignments(texts, "--set")}


def load(file: Path, changes: list[str] | None) -> "Scenario":
    from sepleq_actors.scenario.scenario import Scenario

    return Scenario.load(file, overrides(changes))
