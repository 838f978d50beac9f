"""Some runs of a sweep, as a worker gets them and gives them back."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from sepleq_actors.actors.simulate import simulate_unwatched
from sepleq_actors.base.arrays import Structured
from sepleq_actors.base.errors import SepleqError
from sepleq_actors.compiled.memo import code_unchanged
from sepleq_actors.monitor.measures import columns_of
from sepleq_actors.monitor.result import TRACE_DTYPE, Result
from sepleq_actors.reports.storage.sweeps import Cell, Outcome
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.studies.parcels import Parcel
from sepleq_actors.studies.stability import stability
from sepleq_actors.studies.trials import Holds, passes

_TRACE_ROWS = 256


class Work(NamedTuple):
    """One combination, and what is asked of it."""

    scenario: Scenario
    holds: Holds | Literal["stable"] | None
    with_stability: bool


class Job(NamedTuple):
    """Some seeds of one combination."""

    cell: Cell
    seeds: tuple[int, ...]
    parcel: Parcel
    """Of its `Work`."""
    keeps_trace: bool

    @property
    def key(self) -> tuple[Cell, tuple[int, ...]]:
        return self.cell, self.seeds


class Done(NamedTuple):
    """A run's row, and its trace if that is kept."""

    outcome: Outcome
    trace: Structured | None = None


class Batch(NamedTuple):
    """What a job gives."""

    runs: list[Done]
    seconds_a_run: float


def _trace_of(result: Result) -> Structured:
    """Some of its samples, with each metric that is a number as a further column."""
    columns = {name: result.trace[name] for name in TRACE_DTYPE.names or ()}
    for name, column in columns_of(result.metrics).items():
        if result.metrics[name].ndim == 1:
            columns[column] = result.metrics[name]
    rows = np.unique(np.linspace(0, len(result.trace) - 1, _TRACE_ROWS).astype(int))
    trace = np.empty(len(rows), [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        trace[name] = values[rows]
    return trace


def _refused(seed: int, error: SepleqError) -> Done:
    return Done(Outcome(seed, "refused", note=str(error)))


def runs_of(work: Work, seeds: Sequence[int], keeps_trace: bool = False) -> Iterator[Done]:
    """Stability is of the combination, so all its rows have the same rates."""
    scenario, holds, with_stability = work
    try:
        found = (
            stability(scenario, engine=scenario.settings.run.engine, workers=1)
            if with_stability
            else None
        )
    except SepleqError as error:
        yield from (_refused(seed, error) for seed in seeds)
        return
    for seed in seeds:
        try:
            result = simulate_unwatched(scenario.with_seed(seed))
        except SepleqError as error:
            yield _refused(seed, error)
            continue
        judged = {"passed": bool(found) if isinstance(holds, str) else passes(result, holds)}
        rates = (
            {}
            if found is None
            else {
                "rate": found.rate,
                "mean_square_rate": found.mean_square_rate,
                "stable": bool(found),
            }
        )
        yield Done(
            Outcome.of(seed, result, judged | rates), _trace_of(result) if keeps_trace else None
        )


def run_job(job: Job) -> Batch:
    with job.parcel.opened() as work, code_unchanged():
        runs = []
        seconds = math.inf
        began = time.perf_counter()
        for done in runs_of(work, job.seeds, job.keeps_trace):
            runs.append(done)
            # The quickest, since the first also loads the code.
            seconds = min(seconds, time.perf_counter() - began)
            began = time.perf_counter()
    return Batch(runs, seconds)
