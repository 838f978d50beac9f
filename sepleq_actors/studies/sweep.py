"""Scenario keys × seeds, saved row by row so that a killed sweep resumes."""

import io
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from sepleq_actors.actors.simulate import require_scenario
from sepleq_actors.base.errors import InputError, SepleqError, located
from sepleq_actors.base.escaping import for_spreadsheet
from sepleq_actors.base.fingerprint import package_fingerprint
from sepleq_actors.base.notebook import progress_line
from sepleq_actors.base.writing import locked, write_whole, writing
from sepleq_actors.reports.plots.errors import plot_results
from sepleq_actors.reports.plots.figures import check_formats
from sepleq_actors.reports.storage.folders import csv_bytes, json_bytes, read_versioned
from sepleq_actors.reports.storage.formats import FORMAT
from sepleq_actors.reports.storage.scenarios import resolved_files
from sepleq_actors.reports.storage.sweeps import MANIFEST, RESULTS, Cell, Outcome, Sweep, trace_path
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.settings import Engine
from sepleq_actors.studies import tune as tuning
from sepleq_actors.studies.jobs import Done, Job, own_code, run_job
from sepleq_actors.studies.plan import Plan
from sepleq_actors.studies.trials import engine_for, precompile
from sepleq_actors.studies.workers import cluster_workers, local_workers

Runs = dict[tuple[Cell, int], Outcome]


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[object]],
    *,
    out: str | PathLike[str],
    seeds: int | Iterable[int] = 1,
    engine: Engine = "compiled",
    workers: int | None = None,
    scheduler: str | None = None,
    formats: Iterable[str] = ("png",),
    on_progress: Callable[[int, int], object] | None = None,
    tune: bool = False,
    traces: bool = False,
) -> Sweep:
    """Run every combination of the dotted keys in `vary`, on seeds 0 to `seeds` − 1.

    It blocks; from async code, call it on a thread. Runs that the folder `out` already holds are
    not repeated. `on_progress` gets the number of runs done and the number in all. `tune`
    tunes the law for each combination first, and `traces` keeps each run's errors over time.
    """
    require_scenario(scenario, "sweep")
    folder = Path(out)
    endings = check_formats(list(formats))
    stored: dict[str, object] = {}
    if (folder / MANIFEST).exists():
        with located(folder):
            stored = read_versioned(folder / MANIFEST, FORMAT)
    plan = Plan(scenario, vary, seeds, engine, tune, stored)
    total = len(plan.cells) * len(plan.seeds)
    busy = "another sweep is running here; let it end first"
    with locked(folder, folder / ".lock", busy), progress_line("planning") as show:
        table, done = _resume(folder, plan)
        report = on_progress or (lambda done, total: show(f"{done:,} of {total:,} runs"))
        whole = {
            key
            for key, run in done.items()
            if not traces or run.status == "refused" or trace_path(folder, *key).exists()
        }
        report(len(whole), total)
        outcomes = _outcomes(
            _jobs(plan, set(whole), traces), total - len(whole), workers, scheduler
        )
        with closing(outcomes), (folder / RESULTS).open("ab") as results:
            for cell, (outcome, trace) in outcomes:
                if trace is not None:
                    np.save(content := io.BytesIO(), trace)
                    write_whole(trace_path(folder, cell, outcome.seed), content.getvalue())
                outcome = outcome._replace(
                    note=for_spreadsheet(outcome.note), algorithm=for_spreadsheet(outcome.algorithm)
                )
                if (cell, outcome.seed) not in done:
                    with writing(folder / RESULTS):
                        results.write(csv_bytes([table.line(cell, outcome)]))
                        results.flush()
                        os.fsync(results.fileno())
                done[cell, outcome.seed] = outcome
                whole.add((cell, outcome.seed))
                report(len(whole), total)
        finished = _rewrite(folder, table, plan, done)
    for ending in endings:
        with suppress(InputError):  # It varies no key, or more than a figure holds.
            plot_results(finished, folder / f"sweep.{ending}")
    return finished


def _resume(folder: Path, plan: Plan) -> tuple[Sweep, Runs]:
    """An empty table with the columns to write, and the runs that need not be repeated."""
    table = Sweep(plan.keys, [], tuple(plan.parameters), FORMAT, folder)
    done = Runs()
    if (folder / MANIFEST).exists():
        with located(folder):
            plan.require_continues(read_versioned(folder / MANIFEST, FORMAT))
        old = Sweep.load(folder)
        # A combination that was refused may be possible now.
        done = {
            (c, run.seed): run
            for c, run in old.runs
            if run.status != "refused" or c not in plan.code
        }
        if old.format == 1 and any(plan.code.values()):
            # That format can't show whether a user's code is still the same.
            write_whole(
                folder / "results-format-1.csv",
                csv_bytes([old.header, *(old.line(*run) for run in old.runs)]),
            )
            done = {key: run for key, run in done.items() if not plan.code.get(key[0])}
        elif old.format < FORMAT:
            table = replace(old, runs=[])
    elif (folder / RESULTS).exists():
        raise InputError(f"{folder}: has a {RESULTS} that no sweep wrote; choose another folder")
    write_whole(folder / MANIFEST, json_bytes(plan.manifest(table.format)))
    for name, content in resolved_files(plan.base, chosen_gains=False).items():
        if not (folder / "base" / name).exists():
            write_whole(folder / "base" / name, content)
    return table, {(cell, run.seed): run for cell, run in _rewrite(folder, table, plan, done).runs}


def _rewrite(folder: Path, table: Sweep, plan: Plan, done: Runs) -> Sweep:
    """In the plan's order, so that the file doesn't show where or in what order the runs ran."""
    runs = [(c, done[c, seed]) for c in plan.cells for seed in plan.seeds if (c, seed) in done]
    write_whole(folder / RESULTS, csv_bytes([table.header, *(table.line(*run) for run in runs)]))
    return replace(table, runs=runs)


def _ready(plan: Plan, cell: Cell) -> Scenario:
    scenario = plan.build(cell)
    keep = plan.varied_parameters
    if (engine := engine_for(scenario, scenario.settings.run.engine)) == "compiled":
        precompile(scenario)
    elif engine != scenario.settings.run.engine:
        scenario = scenario.replace({"run.engine": engine})
    if plan.tune and tuning.tunable(scenario, keep):
        found = tuning.tune(scenario, engine=engine, keep=keep)
        if found.confirmed:
            return scenario.replace(scenario.overrides_for(found.gains | found.params))
    return scenario


def _jobs(
    plan: Plan, done: set[tuple[Cell, int]], traces: bool
) -> Iterator[Job | tuple[Cell, Done]]:
    for cell in plan.cells:
        if seeds := [seed for seed in plan.seeds if (cell, seed) not in done]:
            try:
                scenario = _ready(plan, cell)
            except SepleqError as error:
                yield from (
                    (cell, Done(Outcome(seed, "refused", note=str(error)))) for seed in seeds
                )
            else:
                code = own_code(scenario, "code"), package_fingerprint()
                yield from (Job(cell, scenario.with_seed(seed), traces, *code) for seed in seeds)


def _outcomes(
    jobs: Iterator[Job | tuple[Cell, Done]], count: int, workers: int | None, scheduler: str | None
) -> Generator[tuple[Cell, Done], None, None]:
    if not count:
        return
    with (
        cluster_workers(run_job, scheduler)
        if scheduler
        else local_workers(run_job, workers, count) as pool
    ):
        for job in jobs:
            if not isinstance(job, Job):
                yield job
                continue
            pool.submit(job)
            while len(pool.running) >= pool.window:
                yield from ((job.cell, done) for job, done in pool.finished())
        while pool.running:
            yield from ((job.cell, done) for job, done in pool.finished())
