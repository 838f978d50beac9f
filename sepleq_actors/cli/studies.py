"""`sepleq check`, `sepleq stability`, `sepleq stress`, `sepleq tune` and `sepleq sweep`."""

import logging
import math
import operator
import os
import re
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from sepleq_actors.base.errors import InputError, located, suggestion
from sepleq_actors.base.units import duration_text, number
from sepleq_actors.cli import options, output

if TYPE_CHECKING:
    from sepleq_actors.monitor.result import Result
    from sepleq_actors.reports.storage.sweeps import Sweep
    from sepleq_actors.scenario.scenario import Scenario
    from sepleq_actors.studies.margin import Margin
    from sepleq_actors.studies.scripts import FaultKind


_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Local processes. By default all cores.")
]


Holds = Annotated[
    list[str] | None,
    typer.Option(
        metavar="MEASURE<VALUE",
        help="A run passes if this is true, as in 'gap.peak<2'; or 'stable'.",
    ),
]


def _judge(conditions: list[str] | None) -> Any:
    """A function of a result, or "stable", or None."""
    if "stable" in (conditions or ()):
        if len(conditions or ()) > 1:
            raise InputError("--holds stable goes with no other condition; remove one of them")
        return "stable"
    bounds = []
    for text in conditions or ():
        if not (parts := re.fullmatch(r"(.+?)([<>]=?)(.+)", text)):
            raise InputError(f"--holds {text}: write MEASURE<VALUE or MEASURE>VALUE")
        with located("--holds"):
            bounds.append((parts[1].strip(), _COMPARISONS[parts[2]], number(parts[3])))

    def holds(result: "Result") -> bool:
        measures = result.measures
        for name, _, _ in bounds:
            if name not in measures:
                raise InputError(
                    f"--holds: there is no measure {name!r}; {suggestion(name, measures)}"
                )
        return all(compare(measures[name], bound) for name, compare, bound in bounds)

    return holds if bounds else None


def check(file: options.File, changes: options.Set = None, as_json: options.Json = False) -> None:
    """Analyse a scenario, and predict its run, without simulating."""
    from sepleq_actors.cli.check_text import check_lines
    from sepleq_actors.studies.check import check

    report = check(options.load(file, changes))
    if as_json:
        output.say_json(report)
    else:
        output.say(*check_lines(report))


def stability(
    file: options.File,
    changes: options.Set = None,
    runs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Seeds, where the seed matters.")
    ] = None,
    workers: Workers = None,
    as_json: options.Json = False,
) -> None:
    """Kick the loop, and measure whether the kick fades.

    The exit status is 0 only if it is stable.
    """
    from sepleq_actors.studies.stability import stability

    scenario = options.load(file, changes)
    is_chosen = "engine" in scenario.settings.run.model_fields_set
    output.warn(scenario.files.notes)
    with output.progress("kicking") as show:
        found = stability(
            scenario,
            runs=runs,
            engine=scenario.settings.run.engine if is_chosen else None,
            workers=workers,
            on_progress=lambda done, total: show(done, total, f"{done:,} of {total:,} seeds"),
        )
    if as_json:
        output.say_json(found.to_dict())
    else:
        output.say(*str(found).split("\n"))
    if not found:
        raise typer.Exit(output.NOT_CONVERGED)


def stress(
    file: options.File,
    faults: Annotated[
        str | None, typer.Option(metavar="KIND,KIND", help="Such as loss,restart. By default all.")
    ] = None,
    tries: Annotated[int, typer.Option(min=1, metavar="N", help="Scripts of each kind.")] = 20,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Of the search.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Gets KIND.toml for each finding.")
    ] = None,
    changes: options.Set = None,
    workers: Workers = None,
    as_json: options.Json = False,
    force: options.Force = False,
    lasting: Annotated[
        bool, typer.Option("--lasting", help="Also try loss and delay that never end.")
    ] = False,
    holds: Holds = None,
    longest: Annotated[
        str | None, typer.Option(metavar="TIME", help="Of an outage or a delay, as in 2s.")
    ] = None,
) -> None:
    """Search for the smallest faults that break the scenario's law.

    The exit status is 1 if it finds any, or can try none.
    """
    from sepleq_actors.reports.storage.folders import refuse_existing
    from sepleq_actors.studies.scripts import KINDS
    from sepleq_actors.studies.stress import LASTING, stress

    scenario = options.load(file, changes)
    kinds = None if faults is None else cast("list[FaultKind]", faults.split(","))
    earlier = [out / f"{kind}.toml" for kind in ("calm", *KINDS, *LASTING)] if out else []
    for path in earlier:
        refuse_existing(path, force)
    output.warn(scenario.files.notes)
    with output.progress("running it calm") as show:
        report = stress(
            scenario, kinds, tries=tries, seed=seed, workers=workers, lasting=lasting,
            holds=_judge(holds), longest=longest,
            on_progress=lambda done, total: show(done, total, f"{done:,} of {total:,} tries"),
        )  # fmt: skip
    try:
        if out is not None:
            report.save(out, overwrite=force)
            # An old finding would pass for one of this search.
            for path in earlier:
                if path.stem in (*report.borne, *report.lasting):
                    path.unlink(missing_ok=True)
    finally:
        if as_json:
            output.say_json(report.summary())
        else:
            output.say(*report.lines())
    if report.findings:
        where = f"Replay one with: sepleq run {out}/{next(iter(report.findings))}.toml"
        output.remark(where if out else "To keep these as scenarios that replay, add --out DIR.")
    if not report.ok:
        raise typer.Exit(output.NOT_CONVERGED)


def tune(
    file: options.File,
    changes: options.Set = None,
    margin: Annotated[
        str | None,
        typer.Option(metavar="KEY", help="Instead, find how far drop, latency or any key can go."),
    ] = None,
    between: Annotated[
        str | None,
        typer.Option(
            metavar="GOOD,BAD", help="For --margin: a value that passes, and one that fails."
        ),
    ] = None,
    holds: Holds = None,
    measure: Annotated[
        str | None, typer.Option(metavar="NAME", help="What to make least, such as cost.rms.")
    ] = None,
) -> None:
    """Find fast gains or parameters for the scenario's own network.

    They are confirmed on fresh seeds, and printed as TOML.
    """
    from sepleq_actors.run.judging import adviser_for
    from sepleq_actors.studies.tune import TRIALS, tune

    scenario = options.load(file, changes)
    trials = count(1)
    if margin is None and (between or holds):
        raise InputError("--between and --holds go with --margin KEY; add that, or remove them")
    if margin is not None and measure:
        raise InputError("--measure does not go with --margin; judge runs with --holds")
    if margin is not None:
        return _margin(scenario, margin, between, holds)
    with output.progress("starting") as show:
        tuning = tune(
            scenario, measure=measure, on_trial=lambda: show(next(trials), TRIALS + 4, "searching")
        )
    runs = tuning.results
    if not tuning.confirmed:
        failed = [run for run in runs if not run.passed] or runs
        ends = " or ".join(sorted({run.status for run in failed}))
        mend = adviser_for(failed[0].scenario or scenario).advice(failed[0], tuned=True)[0]
        output.remark(f"No gains were found that converge: the best end as {ends}. {mend}")
        raise typer.Exit(output.NOT_CONVERGED)
    if tuning.measure != "steps":
        worst = max(run.measures[tuning.measure] for run in runs)
        return output.say(
            f"# The {tuning.measure.replace('_', ' ')} is at most {worst:.3g}.",
            f"# With the scenario's own gains: {tuning.before:.3g}.",
            *tuning.toml().splitlines(),
        )
    where = f"on {len(runs)} fresh seeds" if len(runs) > 1 else "(nothing here is random)"
    before = f"about {tuning.steps_before:,.0f}" if tuning.steps_before < math.inf else "no end"
    output.say(
        f"# Converged {where} in at most {max(run.steps for run in runs):,} steps.",
        f"# With the scenario's own gains: {before}.",
        *tuning.toml().splitlines(),
    )


def _show_edge(found: "Margin") -> None:
    if found.passes is None:
        output.remark(str(found))
        raise typer.Exit(output.NOT_CONVERGED)
    beyond = f"It fails at {found.fails:.4g}."
    if not math.isfinite(found.fails):
        beyond = found.refusal or "No value that was tried failed."
    output.say(
        f"# The test: {found.criterion}.",
        f"# It passes at this value. {beyond}",
        f"{found.key} = {found.passes:.4g}",
    )


def _margin(scenario: "Scenario", key: str, between: str | None, holds: list[str] | None) -> None:
    from sepleq_actors.studies.margin import margin

    trials = count(1)
    with output.progress("starting") as show:
        found = margin(
            scenario,
            key,
            between=cast("tuple[str, str] | None", between and tuple(between.split(","))),
            holds=_judge(holds),
            on_trial=lambda: show(0, None, f"trial {next(trials)}"),
        )
    if between or holds or scenario.takes_all_steps:
        return _show_edge(found)
    budget = f"within {scenario.max_steps:,} steps"
    if found.passes is None:
        output.remark(f"There is no margin: even at {found.key} = 0 it doesn't converge {budget}.")
        output.remark(found.reason)
        raise typer.Exit(output.NOT_CONVERGED)
    name = found.key.removeprefix("network.")

    if found.always_biased:
        least = "1% of loss" if name == "drop" else f"one step, {duration_text(found.fails)}"
        output.say(
            f"# There is no margin: any {'loss' if name == 'drop' else 'delay'} at all biases "
            f"{scenario.law.name}.",
            f"# It settles on a wrong answer at the least that was tried: {least}.",
        )
        return

    def shown(value: float) -> str:
        return f"{value:g}" if name == "drop" else f'"{duration_text(value)}"'

    if found.refusal:
        output.say(
            f"# Converges {budget} at this {name}. More is refused, and so was not tried:",
            f"# {found.refusal}",
        )
    else:
        output.say(f"# Converges {budget} at this {name}, and not at {shown(found.fails)}.")
    output.say("[network]", f"{name} = {shown(found.passes)}")


def sweep(
    file: options.File,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Run it again to resume.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,...", help="A key and its values; repeat it for more keys."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, metavar="N", help="Run seeds 0 to N - 1.")] = 1,
    changes: options.Set = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    formats: options.Formats = None,
    tuned: Annotated[
        bool, typer.Option("--tune", help="Tune the law for each combination first.")
    ] = False,
    traces: Annotated[
        bool, typer.Option("--traces", help="Keep errors and metrics over time, to plot them.")
    ] = False,
    holds: Holds = None,
    with_stability: Annotated[
        bool, typer.Option("--stability", help="Also measure each combination's rates.")
    ] = False,
) -> None:
    """Run every combination of some keys' values, on many seeds.

    Runs use the compiled engine and all cores. The same command resumes a sweep that was stopped.
    """
    from sepleq_actors.readers.settings import parse_value, split_values
    from sepleq_actors.studies.sweep import sweep

    pairs = options.assignments(vary, "--vary")
    varied = {key: list(map(parse_value, split_values(values))) for key, values in pairs}
    if len(varied) < len(pairs):
        raise InputError("--vary: a key is given twice; list all its values once, with commas")
    scenario = options.load(file, changes)
    output.warn(scenario.files.notes)
    is_chosen = "run.engine" in options.overrides(changes)
    if scheduler:
        if workers:
            output.warn(["--workers has no effect with --scheduler."])
        # Dask logs tracebacks for a lost scheduler, which the sweep reports in words.
        parts = (f"distributed.{part}" for part in ("client", "core", "comm", "batched", "utils"))
        for name in (*parts, "tornado.application", "asyncio"):
            logging.getLogger(name).addFilter(lambda record: False)
        os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
    try:
        with output.progress("planning") as show:
            done = sweep(
                scenario,
                varied,
                out=out,
                seeds=seeds,
                engine=scenario.settings.run.engine if is_chosen else None,
                workers=workers,
                scheduler=scheduler,
                tune=tuned,
                traces=traces,
                holds=_judge(holds),
                stability=with_stability,
                formats=formats or ["png"],
                on_progress=lambda done, total: show(done, total, f"{done:,} of {total:,} runs"),
            )
    except KeyboardInterrupt:
        output.remark(f"The finished runs are saved in {out}. The same command resumes.")
        raise
    _show_sweep(done)
    output.remark(f"Saved in {out}")


def _show_sweep(done: "Sweep") -> None:
    from sepleq_actors.reports.tables import table_lines

    output.say(*table_lines(done))
    if len(laws := {run.algorithm for _, run in done.runs} - {""}) == 1:
        output.remark(f"All runs used {laws.pop()}.")
    output.warn(list(dict.fromkeys(f"refused: {run.note}" for _, run in done.runs if run.note))[:5])
