"""`sepleq split` and `sepleq group`, which write a file for each agent."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from sepleq_actors.base.errors import located
from sepleq_actors.base.escaping import token
from sepleq_actors.cli import options, output
from sepleq_actors.cli.live import NO_KEY

Folder = Annotated[Path, typer.Option(metavar="DIR", help="Gets agent-NAME.toml for each.")]


def _paths(out: Path, names: Sequence[str], force: bool) -> dict[str, Path]:
    from sepleq_actors.reports.storage.folders import refuse_existing

    stems = [token(name) for name in names]
    paths = {}
    # Many file systems ignore letter case, and none takes a very long name.
    numbered = len(set(map(str.lower, stems))) < len(stems) or max(map(len, stems)) > 100
    for number, (name, stem) in enumerate(zip(names, stems, strict=True)):
        lead = f"agent-{number}" if numbered else "agent"
        paths[name] = out / f"{lead}-{stem[:100]}.toml"
        refuse_existing(paths[name], force)
    return paths


def split(
    file: options.File,
    out: Folder,
    changes: options.Set = None,
    run: options.Run = None,
    force: options.Force = False,
) -> None:
    """Write a file for each agent, with only its own data and links."""
    from sepleq_actors.base.writing import write_whole
    from sepleq_actors.live.shares.share import run_name, shares_of

    scenario = options.load(file, changes)
    output.warn(scenario.files.notes)
    run = run or run_name(scenario)
    paths = _paths(out, scenario.names, force)
    with located(file):
        for share in shares_of(scenario, run):
            write_whole(paths[share.name], share.toml().encode())
    output.say(f"Wrote {len(paths)} shares of the run {run} in {out}")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def group(
    members: Annotated[str, typer.Option(metavar="NAME,NAME,...", help="The sites.")],
    columns: Annotated[str, typer.Option(metavar="NAME,NAME,...", help="The regressors.")],
    out: Folder,
    target: Annotated[str, typer.Option(metavar="NAME", help="The measured column.")] = "y",
    intercept: Annotated[bool, typer.Option("--intercept", help="Add a constant.")] = False,
    categorical: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LEVEL,LEVEL", help="A text column and all its levels; repeat it."
        ),
    ] = None,
    base: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LEVEL", help="The level that the others are compared with."),
    ] = None,
    links: Annotated[
        str,
        typer.Option(metavar="KIND|FILE", help="complete, ring, path, star, or a graph's file."),
    ] = "complete",
    masked: Annotated[bool, typer.Option("--masked", help="Send only masked sums.")] = False,
    min_rows: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="A site sends nothing with fewer rows, or fewer in a level or a 0/1 column.",
        ),
    ] = None,
    site_intercepts: Annotated[
        bool, typer.Option("--site-intercepts", help="Give each site its own constant.")
    ] = False,
    changes: options.Set = None,
    run: options.Run = None,
    force: options.Force = False,
) -> None:
    """Write the shares for a fit across sites, without any data.

    Each site puts its own table beside its share, as NAME.csv.
    """
    from sepleq_actors.base.writing import write_whole
    from sepleq_actors.live.shares.group_shares import blank_shares

    levels = {k: _names(v) for k, v in options.assignments(categorical, "--categorical")}
    data: dict[str, object] = {"target": target, "columns": _names(columns), "intercept": intercept}
    if site_intercepts:
        levels["site"] = _names(members)
        data["intercept"] = True
    if base:
        data["base"] = dict(options.assignments(base, "--base"))
    keys = {
        "run": run,
        "min_rows": min_rows,
        "params.masked": masked or None,
        **options.overrides(changes),
    }
    shares = blank_shares(_names(members), links, data | {"categorical": levels or None}, keys)
    for name, path in _paths(out, [*shares], force).items():
        write_whole(path, shares[name].encode())
    if masked and {*_names(members)} in map(set, levels.values()):
        output.warn(
            [
                "With an intercept for each site, the sum shows each site's count of rows and its "
                "total of every column, masks or not."
            ]
        )
    if masked and "SEPLEQ_KEY" not in os.environ:
        output.warn([NO_KEY])
    output.say(f"Wrote {len(shares)} shares. Each site puts its table beside its own, as NAME.csv.")
