"""Scenario keys × seeds, saved row by row so that a killed sweep resumes."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sepleq_actors.base.errors import InputError, SepleqError, located
from sepleq_actors.base.escaping import for_spreadsheet
from sepleq_actors.reports.figures import check_formats
from sepleq_actors.reports.folders import (
    csv_bytes,
    json_bytes,
    read_versioned,
    write_whole,
    writing,
)
from sepleq_actors.reports.resolved import resolved_files
from sepleq_actors.reports.sweep_plots import plot_sweep
from sepleq_actors.reports.sweeps import FORMAT, MANIFEST, RESULTS, Cell, Outcome, Sweep
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.studies.plan import Plan
from sepleq_actors.studies.workers import cluster_workers, local_workers, run_one

Runs = dict[tuple[Cell, int], Outcome]


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any]],
    *,
    out: str | PathLike[str],
    seeds: int | Iterable[int] = 1,
    engine: str = "compiled",
    workers: int | None = None,
    scheduler: str | None = None,
    formats: Iterable[str] = ("png",),
    on_progress: Callable[[int, int], object] | None = None,
) -> Sweep:
    """Run every combination of the dotted keys in `vary`, on seeds 0 to `seeds` − 1.

    It blocks; from async code, call it on a thread. Runs that the folder `out` already holds are
    not repeated. `on_progress` gets the number of runs done and the number in all.
    """
    folder, endings = Path(out), check_formats(list(formats))
    plan = Plan(scenario, vary, seeds, engine)
    with _locked(folder):
        done = _resume(folder, plan, scenario)
        total = len(plan.cells) * len(plan.seeds)
        report = on_progress or (lambda done, total: None)
        report(len(done), total)
        outcomes = _outcomes(plan, set(done), total, workers, scheduler)
        with closing(outcomes), (folder / RESULTS).open("ab") as results:
            for cell, outcome in outcomes:
                outcome = outcome._replace(note=for_spreadsheet(outcome.note))
                with writing(folder / RESULTS):
                    results.write(csv_bytes([[*cell, *outcome]]))
                    results.flush()
                    os.fsync(results.fileno())
                done[cell, outcome.seed] = outcome
                report(len(done), total)
        finished = _rewrite(folder, plan, done)
    for ending in endings:
        plot_sweep(finished, folder / f"sweep.{ending}")
    return finished


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / ".lock", timeout=0)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"{folder}: another sweep is running here; let it end first") from None
    try:
        yield
    finally:
        lock.release()


def _resume(folder: Path, plan: Plan, scenario: Scenario) -> Runs:
    done: Runs = {}
    if (folder / MANIFEST).exists():
        with located(folder):
            plan.require_continues(read_versioned(folder / MANIFEST, FORMAT))
        done = {(cell, run.seed): run for cell, run in Sweep.load(folder).runs}
    elif (folder / RESULTS).exists():
        raise InputError(f"{folder}: has a {RESULTS} that no sweep wrote; choose another folder")
    write_whole(folder / MANIFEST, json_bytes(plan.manifest()))
    for name, content in resolved_files(scenario, chosen_gains=False).items():
        if not (folder / "base" / name).exists():
            write_whole(folder / "base" / name, content)
    return {(cell, run.seed): run for cell, run in _rewrite(folder, plan, done).runs}


def _rewrite(folder: Path, plan: Plan, done: Runs) -> Sweep:
    """In the plan's order, so that the file doesn't show where or in what order the runs ran."""
    runs = [(c, done[c, seed]) for c in plan.cells for seed in plan.seeds if (c, seed) in done]
    rows = ((*cell, *run) for cell, run in runs)
    write_whole(folder / RESULTS, csv_bytes([(*plan.keys, *Outcome._fields), *rows]))
    return Sweep(plan.keys, runs)


def _jobs(plan: Plan, done: set[tuple[Cell, int]]) -> Iterator[tuple[Cell, Scenario | Outcome]]:
    for cell in plan.cells:
        if seeds := [seed for seed in plan.seeds if (cell, seed) not in done]:
            try:
                scenario = plan.build(cell)
            except InputError as error:
                yield from ((cell, Outcome(seed, "refused", note=str(error))) for seed in seeds)
            else:
                yield from ((cell, scenario.with_seed(seed)) for seed in seeds)


def _outcomes(
    plan: Plan, done: set[tuple[Cell, int]], total: int, workers: int | None, scheduler: str | None
) -> Generator[tuple[Cell, Outcome], None, None]:
    if len(done) == total:
        return
    place = cluster_workers(scheduler) if scheduler else local_workers(workers, total - len(done))
    running: dict[Future[Outcome], Cell] = {}
    with place as (executor, window):
        for cell, job in _jobs(plan, done):
            if isinstance(job, Outcome):
                yield cell, job
                continue
            running[executor.submit(run_one, job)] = cell
            if len(running) >= window:
                yield from _finished(running)
        while running:
            yield from _finished(running)


def _finished(running: dict[Future[Outcome], Cell]) -> Iterator[tuple[Cell, Outcome]]:
    for future in wait(running, return_when=FIRST_COMPLETED).done:
        try:
            outcome = future.result()
        except Exception as error:
            raise SepleqError(
                f"a worker failed: {error!r:.300}. Workers need this release of sepleq-actors, and "
                "memory for a run. The finished rows are saved; run the sweep again to resume"
            ) from error
        yield running.pop(future), outcome
