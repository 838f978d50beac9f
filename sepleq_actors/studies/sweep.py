"""Scenario keys × seeds, saved row by row so that a killed sweep resumes."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, nullcontext, suppress
from os import PathLike
from pathlib import Path
from typing import Literal

from sepleq_actors.actors.simulate import require_scenario
from sepleq_actors.base.errors import InputError, SepleqError, located
from sepleq_actors.base.notebook import progress_line
from sepleq_actors.base.writing import locked
from sepleq_actors.reports.plots.errors import plot_results
from sepleq_actors.reports.plots.figures import check_formats
from sepleq_actors.reports.storage.folders import read_versioned
from sepleq_actors.reports.storage.formats import FORMAT
from sepleq_actors.reports.storage.sweeps import MANIFEST, Cell, Outcome, Sweep
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.settings import Engine
from sepleq_actors.studies import tune as tuning
from sepleq_actors.studies.jobs import Batch, Done, Job, run_job
from sepleq_actors.studies.parcels import Parcel
from sepleq_actors.studies.plan import Plan
from sepleq_actors.studies.sweep_folder import Rows
from sepleq_actors.studies.trials import Engines, Holds, check_holds
from sepleq_actors.studies.workers import cluster_workers, local_workers

# A killed sweep loses about so much of each worker's time.
_BATCH_SECONDS = 0.3
_LARGEST_BATCH = 500


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[object]],
    *,
    out: str | PathLike[str] | None = None,
    seeds: int | Iterable[int] = 1,
    engine: Engine | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    formats: Iterable[str] = ("png",),
    on_progress: Callable[[int, int], object] | None = None,
    tune: bool = False,
    traces: bool = False,
    holds: Holds | Literal["stable"] | None = None,
    stability: bool = False,
) -> Sweep:
    """Run every combination of the dotted keys in `vary`, on seeds 0 to `seeds` − 1.

    It blocks; from async code, call it on a thread. Without `out` its rows stay in memory. Runs
    that the folder `out` already holds are not repeated. `on_progress` gets the number of runs done
    and the number in all. `tune` tunes the law for each combination first, and `traces` keeps each
    run's errors and metrics over time. `holds` decides the column `passed`, and `stability` adds
    each combination's rates.
    """
    require_scenario(scenario, "sweep")
    folder = None if out is None else Path(out)
    endings = check_formats(list(formats))
    stored: dict[str, object] = {}
    if folder is not None and (folder / MANIFEST).exists():
        with located(folder):
            stored = read_versioned(folder / MANIFEST, FORMAT)
    check_holds(holds)
    plan = Plan(scenario, vary, seeds, tune, stored, holds, stability)
    engines = Engines(engine)
    total = len(plan.cells) * len(plan.seeds)
    busy = "another sweep is running here; let it end first"
    lock = nullcontext() if folder is None else locked(folder, folder / ".lock", busy)
    with lock, progress_line("planning") as show:
        rows = Rows(plan, folder, engines)
        report = on_progress or (lambda done, total: show(f"{done:,} of {total:,} runs"))
        whole = rows.whole(traces)
        report(len(whole), total)
        jobs = _Jobs(plan, engines, whole, traces)
        count = len(whole)
        with closing(_outcomes(jobs, total - count, workers, scheduler)) as outcomes:
            for cell, runs in outcomes:
                rows.add(cell, runs)
                for _ in runs:
                    report(count := count + 1, total)
        finished = rows.finish()
    if folder is not None:
        for ending in endings:
            with suppress(InputError):  # It varies no key, or more than a figure holds.
                plot_results(finished, folder / f"sweep.{ending}")
    return finished


def _ready(plan: Plan, engines: Engines, cell: Cell) -> Scenario:
    scenario = plan.build(cell)
    scenario = (Engines(scenario.settings.run.engine) if plan.varies_engine else engines).ready(
        scenario
    )
    keep = plan.varied_parameters
    if plan.tune and tuning.tunable(scenario, keep):
        found = tuning.tune(scenario, engine=scenario.settings.run.engine, keep=keep)
        if found.confirmed:
            return scenario.replace(scenario.overrides_for(found.gains | found.params))
    return scenario


class _Jobs:
    """Hands out the runs that are still to do, in batches that grow as runs prove short."""

    def __init__(
        self, plan: Plan, engines: Engines, done: set[tuple[Cell, int]], traces: bool
    ) -> None:
        self._plan = plan
        self._engines = engines
        self._done = done
        self._traces = traces
        self._seconds: dict[Cell, float] = {}
        """Of one run, by combination."""

    def note(self, job: Job, batch: Batch) -> None:
        self._seconds[job.cell] = min(batch.seconds_a_run, self._seconds.get(job.cell, math.inf))

    def _size(self, cell: Cell, left: int) -> int:
        if self._plan.with_stability:
            return left  # So that it is measured once.
        fitting = _BATCH_SECONDS / max(self._seconds.get(cell, math.inf), 1e-6)
        return max(1, min(int(fitting), _LARGEST_BATCH))

    def __iter__(self) -> Iterator[Job | tuple[Cell, list[Done]]]:
        plan = self._plan
        for cell in plan.cells:
            if not (seeds := [seed for seed in plan.seeds if (cell, seed) not in self._done]):
                continue
            try:
                parcel = Parcel.of(plan.work(_ready(plan, self._engines, cell)))
            except SepleqError as error:
                yield cell, [Done(Outcome(seed, "refused", note=str(error))) for seed in seeds]
                continue
            begin = 0
            while begin < len(seeds):
                end = begin + self._size(cell, len(seeds) - begin)
                yield Job(cell, tuple(seeds[begin:end]), parcel, self._traces)
                begin = end


def _outcomes(
    jobs: _Jobs, count: int, workers: int | None, scheduler: str | None
) -> Generator[tuple[Cell, list[Done]], None, None]:
    if not count:
        return
    place = (
        cluster_workers(run_job, scheduler) if scheduler else local_workers(run_job, workers, count)
    )
    with place as pool:

        def finished() -> Iterator[tuple[Cell, list[Done]]]:
            for job, batch in pool.finished():
                jobs.note(job, batch)
                yield job.cell, batch.runs

        for job in jobs:
            if not isinstance(job, Job):
                yield job
                continue
            pool.submit(job)
            while len(pool.running) >= pool.window:
                yield from finished()
        while pool.running:
            yield from finished()
