"""One run of a sweep, as a worker gets it and gives it back."""

from typing import NamedTuple

import numpy as np

from sepleq_actors.actors.simulate import simulate_blocking
from sepleq_actors.base.arrays import Structured
from sepleq_actors.base.errors import SepleqError
from sepleq_actors.monitor.measures import columns_of
from sepleq_actors.monitor.result import TRACE_DTYPE, Result
from sepleq_actors.reports.storage.sweeps import Cell, Outcome
from sepleq_actors.studies.parcels import Parcel

_TRACE_ROWS = 256


class Job(NamedTuple):
    """One seed of one combination."""

    cell: Cell
    seed: int
    parcel: Parcel
    keeps_trace: bool

    @property
    def key(self) -> tuple[Cell, int]:
        return self.cell, self.seed


class Done(NamedTuple):
    """A run's row, and its trace if that is kept."""

    outcome: Outcome
    trace: Structured | None = None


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


def run_job(job: Job) -> Done:
    with job.parcel.opened() as scenario:
        try:
            result = simulate_blocking(scenario.with_seed(job.seed))
        except SepleqError as error:
            return Done(Outcome(job.seed, "refused", note=str(error)))
    return Done(Outcome.of(job.seed, result), _trace_of(result) if job.keeps_trace else None)
