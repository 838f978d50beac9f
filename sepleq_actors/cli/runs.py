"""`sepleq run`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sepleq_actors.base.errors import InputError
from sepleq_actors.cli import options, output

if TYPE_CHECKING:
    from sepleq_actors.monitor.monitor import OnSample, Stop
    from sepleq_actors.monitor.result import Result, Sample
    from sepleq_actors.scenario.scenario import Scenario


def record(
    scenario: "Scenario",
    produce: Callable[["OnSample", "Stop"], "Result"],
    *,
    out: Path | None,
    force: bool,
    formats: list[str] | None,
    as_json: bool,
    report: bool = False,
) -> None:
    """Show progress while `produce(on_sample, stop)` runs, then report and store its result."""
    from sepleq_actors.reports.plots.figures import check_formats, usual_formats
    from sepleq_actors.reports.summary import describe, summary
    from sepleq_actors.run.judging import adviser_for

    endings = check_formats(formats or usual_formats())
    budget = scenario.settings.run
    if formats and out is None:
        output.warn(["--format has no effect without --out."])
    if out is not None:
        from sepleq_actors.reports.page import write_report
        from sepleq_actors.reports.storage.results import claim_for_result, save_result

        claim_for_result(out, force)
    output.warn(warnings := adviser_for(scenario).warnings())

    def advance(sample: "Sample") -> None:
        done = sample.step / scenario.max_steps
        if scenario.may_end_early and 0 < budget.tolerance < 1 and 0 < sample.relative_error < 1:
            done = max(done, math.log(sample.relative_error) / math.log(budget.tolerance))
        show(min(done, 0.999), 1, sample.progress)

    with output.stop_on_signal() as stop:
        with output.progress("starting") as show:
            result = produce(advance, stop)
        output.warn(warning for warning in result.warnings if warning not in warnings)
        # Saving comes first, since a closed pipe ends the program.
        try:
            if out is not None:
                save_result(result, out, overwrite=force, formats=endings)
                if report:
                    write_report(result, out / "report.html")
        finally:
            if as_json:
                output.say_json(summary(result))
            else:
                output.say(*describe(result).split("\n"))
    if out is not None:
        plot = f", with the plot {out / f'error.{endings[0]}'}" if endings else ""
        output.remark(f"Saved in {out}{plot}")
    if not result.passed:
        raise typer.Exit(output.NOT_CONVERGED)


def run(
    file: options.File,
    changes: options.Set = None,
    out: options.Out = None,
    as_json: options.Json = False,
    force: options.Force = False,
    formats: options.Formats = None,
    report: Annotated[
        bool, typer.Option("--report", help="Record all that DIR/report.html shows, and write it.")
    ] = False,
) -> None:
    """Simulate a scenario. Ctrl-C keeps the partial result."""
    scenario = options.load(file, changes)
    if report:
        from sepleq_actors.reports.page import require_plotly

        if out is None:
            raise InputError("--report needs a folder to write in; add --out DIR")
        require_plotly()
        scenario = scenario.replace(
            {"run.record": ["states", "messages", *scenario.settings.run.fields]}
        )

    def simulate(on_sample: "OnSample", stop: "Stop") -> "Result":
        from sepleq_actors.actors.simulate import simulate_blocking

        return simulate_blocking(scenario, on_sample=on_sample, stop=stop)

    record(
        scenario, simulate, out=out, force=force, formats=formats, as_json=as_json, report=report
    )
