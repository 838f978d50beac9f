"""Error against time, steps or what was sent, for one run or several."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING

from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.base.escaping import for_plot
from sepleq_actors.reports.plots.error_chart import ErrorChart, chart_of_run, chart_of_runs
from sepleq_actors.reports.plots.figures import (
    add_legend,
    finished,
    line_style,
    new_figure,
)
from sepleq_actors.reports.plots.sweep_charts import PROGRESS, check_measure
from sepleq_actors.reports.plots.sweeps import sweep_figure
from sepleq_actors.reports.storage.sweeps import Sweep
from sepleq_actors.runtime.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MEASURES = {
    "relative_error": r"worst agent's error  $\|x_i - x^*\|\,/\,\|x^*\|$",
    "worst_error": "worst error of any agent or unknown",
    "average_error": r"average state's error  $\|\bar{x} - x^*\|$",
    "residual": r"residual  $\|A\bar{x} - b\|\,/\,\|b\|$",
    "disagreement": r"disagreement  $\max_i \|x_i - \bar{x}\|\,/\,\|x^*\|$",
    "drift": r"drift of the conserved sum $/\,\|b\|$",
}
_LABELLED_EVENTS = 12


def plot_results(
    results: Result | Mapping[str, Result] | Sweep,
    path: str | PathLike[str] | None = None,
    *,
    measure: str | None = None,
    title: str | None = None,
    x: str | None = None,
    by: str | None = None,
) -> "Figure":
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


def _title_of(run: Result) -> str:
    ending = f"{run.algorithm}, {run.status} after {run.steps:,} steps"
    if run.levelled:
        ending = f"{run.algorithm}, levelled off at {run.steady_error:.3g}"
    elif run.tracking_error >= 0:
        ending += f", error {run.tracking_error:.3g}"
    return f"{run.title}: {ending}" if run.title else ending


def _runs_figure(
    results: Result | Mapping[str, Result], measure: str, x: str, title: str | None
) -> "Figure":
    if isinstance(results, Result):
        runs = [results]
        chart = chart_of_run(results, measure, x)
        title = title or _title_of(results)
    else:
        runs = [*results.values()]
        chart = chart_of_runs(results, measure, x)
    label = (
        MEASURES[measure] if len(chart.curves) == len(runs) else r"distance, relative to $\|x^*\|$"
    )
    if all(run.goal == "error" for run in runs) and measure in ("relative_error", "worst_error"):
        label = "goal.error"
    figure, (axes,) = new_figure(title=title)
    lines = {}
    for number, curve in enumerate(chart.curves):
        marker = "o" if len(curve.y) < 3 else None
        (lines[curve.label],) = axes.plot(curve.x, curve.y, marker=marker, **line_style(number))
    if steady := chart.steady:
        (lines[steady.label],) = axes.plot(steady.x, steady.y, color="black", linewidth=1)
    if chart.tolerance:
        lines["tolerance"] = axes.axhline(chart.tolerance, color="0.35", linewidth=1, linestyle=":")
    if chart.limits:
        axes.set_ylim(chart.limits)
    axes.set(yscale="log", xlabel=chart.x_title, ylabel=label)
    axes.set_xlim(left=0)
    axes.grid(color="0.9")
    _mark_events(axes, chart)
    add_legend(figure, [*lines.values()], [*lines])
    return figure


def _mark_events(axes: "Axes", chart: ErrorChart) -> None:
    for span in chart.spans:
        axes.axvspan(*span, color="0.5", alpha=0.15, linewidth=0)
    kinds: dict[float, set[str]] = {}
    for mark in chart.events:
        kinds.setdefault(mark.at, set()).add(mark.kind)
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
