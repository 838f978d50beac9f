"""`sepleq run` and `sepleq plot`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sepleq_actors.base.errors import InputError
from sepleq_actors.cli import options, output

if TYPE_CHECKING:
    from sepleq_actors.core.result import Result, Sample
    from sepleq_actors.scenario.scenario import Scenario


def record(
    scenario: "Scenario",
    produce: Callable[..., "Result"],
    *,
    out: Path | None,
    force: bool,
    formats: list[str] | None,
    as_json: bool,
) -> None:
    """Show progress while `produce(on_sample, stop)` runs, then report and store its result."""
    from sepleq_actors.reports.figures import check_formats
    from sepleq_actors.reports.store import claim_folder, save_result
    from sepleq_actors.reports.summary import describe, summary
    from sepleq_actors.scenario.advice import cheap_warnings

    endings, budget = check_formats(formats or ["png"]), scenario.settings.run
    if out is not None:
        claim_folder(out, force)
    output.warn(warnings := cheap_warnings(scenario))

    def advance(sample: "Sample") -> None:
        done = sample.step / budget.max_steps
        if 0 < budget.tolerance < 1 and 0 < sample.relative_error < 1:
            done = max(done, math.log(sample.relative_error) / math.log(budget.tolerance))
        show(min(done, 0.999), 1, f"step {sample.step:,}, error {sample.relative_error:.1e}")

    with output.stop_on_signal() as stop:
        with output.progress("starting (the first run compiles)") as show:
            result = produce(on_sample=advance, stop=stop)
        output.warn(warning for warning in result.warnings if warning not in warnings)
        # Saving comes first, since a closed pipe ends the program.
        try:
            if out is not None:
                save_result(result, out, overwrite=force, formats=endings)
        finally:
            if as_json:
                output.say_json(summary(result))
            else:
                output.say(*describe(result).split("\n"))
    if out is not None:
        output.remark(f"Saved in {out}, with the plot {out / f'error.{endings[0]}'}")
    if result.status != "converged":
        raise typer.Exit(output.NOT_CONVERGED)


def run(
    file: options.File,
    changes: options.Set = None,
    out: options.Out = None,
    as_json: options.Json = False,
    force: options.Force = False,
    formats: options.Formats = None,
) -> None:
    """Simulate a scenario. Ctrl-C keeps the partial result."""
    scenario = options.load(file, changes)

    def simulate(**watch: Any) -> "Result":
        from sepleq_actors.actors.simulate import simulate_blocking

        return simulate_blocking(scenario, **watch)

    record(scenario, simulate, out=out, force=force, formats=formats, as_json=as_json)


def plot(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Stored runs, or one sweep.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .png, .svg or .pdf. By default a new plot*.png."),
    ] = None,
    measure: Annotated[
        str, typer.Option(help="Or average_error, residual, disagreement, drift.")
    ] = "relative_error",
    title: Annotated[str | None, typer.Option(help="Above the plot.")] = None,
    force: options.Force = False,
) -> None:
    """Overlay the errors of stored runs, or draw a sweep again."""
    from sepleq_actors.reports.curves import plot_results
    from sepleq_actors.reports.folders import refuse_existing
    from sepleq_actors.reports.store import load_result
    from sepleq_actors.reports.sweep_plots import plot_sweep
    from sepleq_actors.reports.sweeps import MANIFEST, Sweep

    if out is None:
        names = (Path(f"plot{f'-{number}' * (number > 1)}.png") for number in range(1, 10**6))
        out = next(name for name in names if force or not name.exists())
    refuse_existing(out, force)
    if any((folder / MANIFEST).exists() for folder in folders):
        if len(folders) > 1 or not plot_sweep(Sweep.load(folders[0]), out):
            raise InputError("a sweep is drawn alone, and needs rows over one or two varied keys")
    else:
        short = [folder.resolve().name for folder in folders]
        labels = short if len(set(short)) == len(short) else list(map(str, folders))
        runs = dict(zip(labels, map(load_result, folders), strict=True))
        plot_results(runs, out, measure=measure, title=title)
    output.say(f"Wrote {out}")
