"""`sepleq plot`, `sepleq table` and `sepleq report`."""

from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.cli import options, output

if TYPE_CHECKING:
    from sepleq_actors.monitor.result import Result
    from sepleq_actors.reports.storage.sweeps import Sweep

Folders = Annotated[list[Path], typer.Argument(metavar="DIR...", help="Stored runs, or one sweep.")]
_VIEWS = ("agents", "paths", "loss", "delay")


def _stored(folders: list[Path]) -> "Sweep | dict[str, Result]":
    from sepleq_actors.reports.storage.results import load_result
    from sepleq_actors.reports.storage.sweeps import MANIFEST, Sweep

    if any((folder / MANIFEST).exists() for folder in folders):
        if len(folders) > 1:
            raise InputError("a sweep is shown alone; give one folder")
        output.warn((sweep := Sweep.load(folders[0])).lacks)
        return sweep
    short = [folder.resolve().name for folder in folders]
    labels = short if len(set(short)) == len(short) else list(map(str, folders))
    runs = dict(zip(labels, map(load_result, folders), strict=True))
    output.warn(f"{name}: {text}" for name, run in runs.items() for text in run.lacks)
    return runs


def _look_inside(
    stored: object, show: str, out: Path, title: str | None, labels: dict[str, str]
) -> None:
    from sepleq_actors.reports.plots.inside import plot_agents, plot_graph
    from sepleq_actors.reports.plots.paths import plot_paths

    if show not in _VIEWS:
        raise InputError(f"--show: {show!r} is unknown; {suggestion(show, _VIEWS)}")
    if not isinstance(stored, dict) or len(stored) > 1:
        raise InputError("--show looks inside one run; give its folder alone")
    (result,) = stored.values()
    if show == "agents":
        plot_agents(result, out, title=title, labels=labels)
    elif show == "paths":
        plot_paths(result, out, title=title, labels=labels)
    else:
        plot_graph(result, out, colour=show, title=title, labels=labels)


def plot(
    folders: Folders,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A .png, .svg or .pdf, or for paths a .gif. By default a new plot*.png.",
        ),
    ] = None,
    x: Annotated[
        str | None,
        typer.Option(
            "--x",
            metavar="NAME",
            help="Across: time, steps, messages, numbers, bits, bytes or a varied key.",
        ),
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="KEY", help="A line for each value of this varied key.")
    ] = None,
    measure: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="relative_error, residual, steps, numbers_sent and more."
        ),
    ] = None,
    show: Annotated[
        str | None,
        typer.Option(
            metavar="agents|paths|loss|delay",
            help="Instead, one run's trajectories, paths or graph.",
        ),
    ] = None,
    title: Annotated[str | None, typer.Option(help="Above the plot.")] = None,
    force: options.Force = False,
    y: Annotated[
        str | None, typer.Option("--y", metavar="KEY", help="Draw a map, with this varied key up.")
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=TEXT", help="Your words for a key, a measure or a name."),
    ] = None,
) -> None:
    """Overlay the errors of stored runs, or draw a sweep with bands over its seeds."""
    from sepleq_actors.reports.plots.errors import plot_results
    from sepleq_actors.reports.storage.folders import refuse_existing

    if out is None:
        numbered = (Path(f"plot-{number}.png") for number in count(2))
        names = chain([Path("plot.png")], numbered)
        out = next(name for name in names if force or not name.exists())
    refuse_existing(out, force)
    labels = dict(options.assignments(label, "--label"))
    if show is None:
        plot_results(
            _stored(folders), out, measure=measure, title=title, x=x, y=y, by=by, labels=labels
        )
    elif x or y or by or measure:
        raise InputError("--show does not go with --x, --y, --by or --measure; remove those")
    else:
        _look_inside(_stored(folders), show, out, title, labels)
    output.say(f"Wrote {out}")


def table(
    folders: Folders,
    form: Annotated[str, typer.Option("--format", metavar="text|markdown|csv|latex")] = "text",
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A column to show, such as settling_time. Repeat it."),
    ] = None,
) -> None:
    """Print a table of a sweep, or of stored runs."""
    from sepleq_actors.reports.tables import table_lines

    measures = [name.strip() for names in measure for name in names.split(",")] if measure else None
    output.say(*table_lines(_stored(folders), form.lower(), measures))


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A stored run or sweep.")],
) -> None:
    """Write DIR/report.html, one page that works offline."""
    from sepleq_actors.reports.page import write_report

    stored = _stored([folder])
    path = folder / "report.html"
    write_report(next(iter(stored.values())) if isinstance(stored, dict) else stored, path)
    output.say(f"Wrote {path}")
