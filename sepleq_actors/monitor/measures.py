"""The numbers that sum up a run. Summaries, sweeps, plots and `tune` all read this table."""

import math
from collections.abc import Callable, Collection, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.model.law import GAINS


class Measure(NamedTuple):
    """One number of a run."""

    words: str
    """For an axis."""
    read: Callable[[Any], float]
    """From a `Result`."""
    is_cost: bool = False
    """Whether it counts only in runs that succeeded. The steps of one that failed say nothing."""


MEASURES = {
    "relative_error": Measure("final relative error", attrgetter("relative_error")),
    "average_error": Measure("final error of the average state", attrgetter("average_error")),
    "unknown_error": Measure("final error of the worst unknown", attrgetter("unknown_error")),
    "tracking_error": Measure("tracking error", attrgetter("tracking_error")),
    "steady_error": Measure("steady error, over the second half", attrgetter("steady_error")),
    "settling_time": Measure(
        "settling time (s)",
        lambda result: math.nan if result.settling_time is None else result.settling_time,
    ),
    "steps": Measure("steps", attrgetter("steps"), is_cost=True),
    "messages_sent": Measure("messages sent", attrgetter("final.sent"), is_cost=True),
    "numbers_sent": Measure("numbers sent", attrgetter("messages.numbers_sent"), is_cost=True),
    "bits_sent": Measure("payload bits sent", attrgetter("final.bits_sent"), is_cost=True),
    "bytes_sent": Measure("bytes sent", attrgetter("final.bytes_sent"), is_cost=True),
    "overflowed": Measure("messages lost to full queues", attrgetter("final.overflowed")),
}

_PARTS = {
    "peak": "largest size of {}",
    "mean": "mean {}, over the second half",
    "rms": "rms {}, over the second half",
    "min": "least {}",
    "max": "largest {}",
}
_IN_A_ROW = {
    *MEASURES,
    "seed",
    "status",
    "note",
    "algorithm",
    "levelled",
    "converged",
    *GAINS,
    *(
        "step",
        "time",
        "residual",
        "disagreement",
        "drift",
        "sent",
        "delivered",
        "dropped",
        "in_flight",
    ),
}


def column_of(metric: str, taken: Collection[str] = _IN_A_ROW) -> str:
    """A metric's name in a table. One that is taken gains a prefix."""
    return f"metrics.{metric}" if metric in taken or metric.startswith("params.") else metric


def columns_of(metrics: Collection[str], taken: Collection[str] = _IN_A_ROW) -> dict[str, str]:
    """Each metric's name in a table. One such as err.peak gives way to the peak of err."""
    parts = {f"{name}.{part}" for name in metrics for part in _PARTS}
    return {name: column_of(name, {*taken, *parts}) for name in metrics}


def metric_measures(
    metrics: Mapping[str, Floats], statistics: Mapping[str, Mapping[str, float]]
) -> dict[str, float]:
    """Each metric's statistics, after its last value if it is a number."""
    found = {}
    for name, column in columns_of(metrics).items():
        if metrics[name].ndim == 1:
            found[column] = float(metrics[name][-1])
        found |= {f"{column}.{part}": value for part, value in statistics.get(name, {}).items()}
    return found


def metric_columns(metrics: Mapping[str, Floats], taken: Collection[str]) -> dict[str, Floats]:
    """By sample. An array gives a column for each entry, as in gap[0]."""
    columns = {}
    for name, values in metrics.items():
        for index in np.ndindex(values.shape[1:]):
            entry = f"[{','.join(map(str, index))}]" if index else ""
            columns[column_of(name, taken) + entry] = values[:, *index]
    return columns


def words_for(measure: str) -> str:
    """Of one in the table, or of a metric's."""
    if measure in MEASURES:
        return MEASURES[measure].words
    metric, _, part = measure.removeprefix("metrics.").rpartition(".")
    if metric and part in _PARTS:
        return _PARTS[part].format(metric.replace("_", " "))
    return f"final {measure.removeprefix('metrics.').replace('_', ' ')}"


def require_measure(measure: str, known: Collection[str]) -> None:
    if measure not in known:
        raise InputError(f"there is no measure {measure!r:.60}; {suggestion(str(measure), known)}")
