"""Error against time, steps or what was sent, for one run or several."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.base.escaping import for_plot
from sepleq_actors.network.events import Mark
from sepleq_actors.reports.charts import PROGRESS, check_measure, progress_of
from sepleq_actors.reports.figures import (
    add_legend,
    decade_at_least,
    finished,
    line_style,
    new_figure,
)
from sepleq_actors.reports.sweep_plots import sweep_figure
from sepleq_actors.reports.sweeps import Sweep
from sepleq_actors.runtime.result import Result

MEASURES = {
    "relative_error": r"worst agent's error  $\|x_i - x^*\|\,/\,\|x^*\|$",
    "worst_error": "worst error of any agent or unknown",
    "average_error": r"average state's error  $\|\bar{x} - x^*\|$",
    "residual": r"residual  $\|A\bar{x} - b\|\,/\,\|b\|$",
    "disagreement": r"disagreement  $\max_i \|x_i - \bar{x}\|\,/\,\|x^*\|$",
    "drift": r"drift of the conserved sum $/\,\|b\|$",
}
_FLOOR, _CEILING = 1e-17, 1e100
_LABELLED_EVENTS = 12


def plot_results(
    results: Result | Mapping[str, Result] | Sweep,
    path: str | PathLike[str] | None = None,
    *,
    measure: str | None = None,
    title: str | None = None,
    x: str | None = None,
    by: str | None = None,
) -> Any:
    """The matplotlib figure, also saved if a .png, .svg or .pdf `path` is given.

    Several runs, by label, are overlaid. One run alone also shows its agents' disagreement,
    which is what makes a biased run look converged. `x` is "time", "steps", "messages",
    "numbers", "bits" or "bytes", or for a sweep also a varied key; a sweep has a line for each
    value of the key `by`.
    """
    if not isinstance(measure, str | None):
        raise InputError(
            f"measure: takes a name; {suggestion('', MEASURES)}. To measure by a function of your "
            'own, run the scenario with goal={"error": function}'
        )
    if isinstance(results, Sweep):
        return finished(sweep_figure(results, x, by, measure, title), path)
    if by is not None:
        raise InputError("by: is for a sweep's keys. Runs get a line each; leave it out")
    if (x := x or "time") not in PROGRESS:
        raise InputError(f"x: runs can't be drawn against {x!r}; {suggestion(x, PROGRESS)}")
    # An overlay has one line for each run, so that is the one which the tolerance bounds.
    usual = "relative_error" if isinstance(results, Result) else "worst_error"
    check_measure(measure := measure or usual, MEASURES)
    return finished(_runs_figure(results, measure, x, title), path)


def measured(run: Result, measure: str) -> Floats:
    if measure == "worst_error":
        return np.asarray(np.fmax(run.trace["relative_error"], run.trace["unknown_error"]))
    return np.asarray(run.trace[measure])


def _runs_figure(
    results: Result | Mapping[str, Result], measure: str, x: str, title: str | None
) -> Any:
    if isinstance(results, Result):
        runs, label = [results], "distance, relative to $\\|x^*\\|$"
        curves = {measure.replace("_", " "): (results, measure)}
        if measure == "relative_error":
            curves = {"worst agent's error": (results, measure)}
            curves["disagreement between agents"] = (results, "disagreement")
        if results.goal == "error" and measure == "relative_error":
            curves = {"goal.error": (results, "worst_error")}
        if results.tolerance and results.final.unknown_error >= 0:
            curves["worst unknown, which the tolerance bounds"] = (results, "worst_error")
        ending = f"{results.algorithm}, {results.status} after {results.steps:,} steps"
        ending += f", error {results.tracking_error:.3g}" * (results.tracking_error >= 0)
        if results.levelled:
            ending = f"{results.algorithm}, levelled off at {results.steady_error:.3g}"
        title = title or (f"{results.title}: {ending}" if results.title else ending)
    elif not (runs := list(results.values())):
        raise InputError("give at least one result to plot")
    else:
        curves = {f"{name} ({run.ending})": (run, measure) for name, run in results.items()}
    if len(curves) == len(runs):
        label = MEASURES[measure]
    if all(run.goal == "error" for run in runs) and measure in ("relative_error", "worst_error"):
        label = "goal.error"
    if any(np.isnan(measured(run, measure)).all() and run.goal != "linear" for run in runs):
        raise InputError(f"measure: a run with this goal has no {measure}; leave the measure out")
    figure, (axes,) = new_figure(title=title)
    lines, labels = [], list(curves)
    for number, (run, column) in enumerate(curves.values()):
        values = measured(run, column)
        shown = np.where(values > 0, np.clip(values, _FLOOR, _CEILING), np.nan)
        marker = "o" if len(values) < 3 else None
        lines += axes.plot(progress_of(run.trace, x), shown, marker=marker, **line_style(number))
    if isinstance(results, Result) and results.levelled and measure == "relative_error":
        along = progress_of(results.trace, x)
        half = along[len(along) // 2], along[-1]
        lines += axes.plot(half, [results.steady_error] * 2, color="black", linewidth=1)
        labels.append("steady error")
    tolerances = {run.tolerance for run in runs}
    bounded = any(column == "worst_error" for _, column in curves.values())
    if bounded and len(tolerances) == 1 and runs[0].tolerance:
        lines.append(axes.axhline(runs[0].tolerance, color="0.35", linewidth=1, linestyle=":"))
        labels.append("tolerance")
    if not any(np.isfinite(line.get_ydata()).any() for line in lines):
        axes.set_ylim(_FLOOR, 1)
    elif limits := decade_at_least(np.concatenate([line.get_ydata() for line in lines])):
        axes.set_ylim(limits)
    axes.set(yscale="log", xlabel=PROGRESS[x], ylabel=label)
    axes.set_xlim(left=0)
    axes.grid(color="0.9")
    _mark_events(axes, runs, x)
    add_legend(figure, lines, labels)
    return figure


def _mark_events(axes: Any, runs: list[Result], x: str) -> None:
    if x not in ("time", "steps") and len(runs) > 1:
        return  # Each run has sent another amount by then.
    longest = max(runs, key=lambda run: run.final.time)
    end, kinds = longest.final.time, dict[float, set[str]]()
    along = longest.trace["time"], progress_of(longest.trace, x)
    marks = {mark for run in runs for mark in run.events if mark.at <= end}
    for span in merged_spans(marks, end):
        axes.axvspan(*np.interp(span, *along), color="0.5", alpha=0.15, linewidth=0)
    for mark in marks:
        kinds.setdefault(float(np.interp(mark.at, *along)), set()).add(mark.kind)
    if len(kinds) > _LABELLED_EVENTS:
        # Lines across the plot would hide it, so they become ticks along its foot.
        axes.vlines(
            list(kinds), 0, 0.025, transform=axes.get_xaxis_transform(), color="0.4", linewidth=0.5
        )
        return
    for at, together in kinds.items():
        axes.axvline(at, color="0.4", linewidth=0.8, zorder=1)
        axes.annotate(
            for_plot(", ".join(sorted(together))),
            (at, 0),
            xycoords=("data", "axes fraction"),
            xytext=(3, 26),
            textcoords="offset points",
            rotation=90,
            fontsize="small",
            color="0.25",
        )


def merged_spans(marks: Iterable[Mark], end: float) -> list[list[float]]:
    """When any lasting event is in force. Shades that overlap would add up to black."""
    spans: list[list[float]] = []
    for at, until in sorted((mark.at, mark.end(end)) for mark in marks):
        if spans and at <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], until)
        elif until > at:
            spans.append([at, until])
    return spans
