"""`sepleq init` and `sepleq schema`."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from sepleq_actors.cli import options, output

_SCHEMA = "scenario.schema.json"


def _schema() -> bytes:
    from sepleq_actors.reports.storage.folders import json_bytes
    from sepleq_actors.scenario.settings import Settings

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json_bytes(dialect | Settings.model_json_schema() | {"title": "sepleq-actors scenario"})


def init(
    path: Annotated[
        Path, typer.Argument(metavar="[PATH]", help="A .toml file, or a folder to put it in.")
    ] = Path("scenario.toml"),
    force: options.Force = False,
) -> None:
    """Write a commented scenario that runs as it is."""
    from sepleq_actors.base.writing import write_whole
    from sepleq_actors.reports.storage.folders import refuse_existing

    file = path if path.suffix and not path.is_dir() else path / "scenario.toml"
    refuse_existing(file, force)
    write_whole(file, (resources.files(__package__) / "starter.toml").read_bytes())
    if force or not file.with_name(_SCHEMA).exists():
        write_whole(file.with_name(_SCHEMA), _schema())
    output.say(
        f"Wrote {file}, and {_SCHEMA} for your editor.", f"Next: sepleq run {file} --out result"
    )


def schema() -> None:
    """Print the JSON Schema of a scenario, for editors."""
    typer.echo(_schema(), nl=False)
