"""The chart of one run's error, or several runs', ready for any plotting library."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.monitor.result import Result
from sepleq_actors.network.events import Mark
from sepleq_actors.reports.plots.sweep_charts import PROGRESS, progress_of

_FLOOR = 1e-17
_CEILING = 1e100
_MOST_ENTRIES = 30


class Curve(NamedTuple):
    """One line of a chart of errors."""

    label: str
    x: Floats
    y: Floats
    """Of an error, NaN where a logarithmic axis can't show it."""

    @classmethod
    def of(cls, label: str, run: Result, measure: str, x: str) -> Self:
        if measure == "worst_error":
            values = np.fmax(run.trace["relative_error"], run.trace["unknown_error"])
        else:
            values = run.trace[measure]
        shown = np.where(values > 0, np.clip(values, _FLOOR, _CEILING), np.nan)
        return cls(label, progress_of(run.trace, x), shown)


class ErrorChart(NamedTuple):
    """All that Matplotlib or Plotly needs to draw it."""

    x_title: str
    curves: list[Curve]
    steady: Curve | None
    """Over the second half of a run that has levelled off."""
    tolerance: float
    """0 unless it bounds one of the curves, and is the same for all runs."""
    events: list[Mark]
    """With their times as places along x."""

    @property
    def limits(self) -> tuple[float, float] | None:
        """For the axis of errors, where it would otherwise be empty or under a decade tall."""
        values = np.concatenate([*(curve.y for curve in self.curves), [self.tolerance]])
        shown = values[values > 0]
        if not shown.size:
            return _FLOOR, 1.0
        if shown.max() > 10 * shown.min():
            return None
        return float(shown.min() / 4), float(shown.max() * 4)

    @property
    def spans(self) -> list[list[float]]:
        """Where any lasting event is in force. Shades that overlap would add up to black."""
        spans: list[list[float]] = []
        for at, until in sorted((mark.at, mark.until or mark.at) for mark in self.events):
            if spans and at <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], until)
            elif until > at:
                spans.append([at, until])
        return spans


def _events(runs: list[Result], x: str) -> list[Mark]:
    if x not in ("time", "steps") and len(runs) > 1:
        return []  # Each run has sent another amount by then.
    longest = max(runs, key=lambda run: run.final.time)
    end = longest.final.time
    along = longest.trace["time"], progress_of(longest.trace, x)
    marks = dict.fromkeys(mark for run in runs for mark in run.events if mark.at <= end)
    return [
        Mark(mark.kind, *np.interp([mark.at, mark.end(end)], *along).tolist()) for mark in marks
    ]


def metric_curves(run: Result, metric: str, x: str, label: str = "") -> list[Curve]:
    """One for a metric that is a number. An array has one for each entry, or for some of many."""
    if metric not in run.metrics:
        raise InputError(f"measure: {label or 'the run'} has no metric {metric!r}; leave it out")
    values = run.metrics[metric]
    entries = np.clip(values.reshape(len(values), -1).T, -_CEILING, _CEILING)
    names = [f"{metric}[{k}]" for k in range(len(entries))] if values.ndim > 1 else [""]
    if values.shape[1:] == (len(run.names),) and not run.has_plant:
        names = list(run.names)
    along = progress_of(run.trace, x)
    curves = [
        Curve(name or metric, along, entry) for name, entry in zip(names, entries, strict=True)
    ]
    return curves[:: -(-len(curves) // _MOST_ENTRIES) or 1]


def _require_measure(run: Result, measure: str) -> None:
    if run.goal == "none":
        raise InputError("measure: a run with no goal has no error; name one of its metrics")
    if run.goal != "linear" and measure != "worst_error" and np.isnan(run.trace[measure]).all():
        raise InputError(f"measure: a run with this goal has no {measure}; leave the measure out")


def chart_of_run(run: Result, measure: str = "relative_error", x: str = "time") -> ErrorChart:
    """It also shows the agents' disagreement, which is what makes a biased run look converged."""
    _require_measure(run, measure)
    measures = {measure.replace("_", " "): measure}
    steady = None
    if measure == "relative_error":
        measures = {"worst agent's error": measure, "disagreement between agents": "disagreement"}
        if not run.has_solution:
            measures = {run.error_name: "worst_error"}
        if run.levelled:
            along = progress_of(run.trace, x)
            half = along[[len(along) // 2, -1]]
            steady = Curve("steady error", half, np.full(2, run.steady_error))
    if run.tolerance and run.final.unknown_error >= 0:
        measures["worst unknown, which the tolerance bounds"] = "worst_error"
    curves = [Curve.of(label, run, own, x) for label, own in measures.items()]
    tolerance = run.tolerance if "worst_error" in measures.values() else 0.0
    return ErrorChart(PROGRESS[x], curves, steady, tolerance, _events([run], x))


def chart_of_runs(runs: Mapping[str, Result], measure: str, x: str) -> ErrorChart:
    if not runs:
        raise InputError("give at least one result to plot")
    for run in runs.values():
        _require_measure(run, measure)
    curves = [Curve.of(f"{name} ({run.ending})", run, measure, x) for name, run in runs.items()]
    first, *others = {run.tolerance for run in runs.values()}
    tolerance = first if measure == "worst_error" and not others else 0.0
    return ErrorChart(PROGRESS[x], curves, None, tolerance, _events([*runs.values()], x))
