"""Error against time, steps or what was sent, for one run or several."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.base.escaping import for_plot
from sepleq_actors.monitor.result import Result
from sepleq_actors.reports.plots.error_chart import (
    ErrorChart,
    chart_of_run,
    chart_of_runs,
    metric_curves,
)
from sepleq_actors.reports.plots.figures import (
    Labels,
    add_legend,
    checked_labels,
    colours_in_order,
    finished,
    line_style,
    new_figure,
    worded,
)
from sepleq_actors.reports.plots.inside import COLOURED_AGENTS
from sepleq_actors.reports.plots.sweep_charts import PROGRESS, Statistic, check_measure
from sepleq_actors.reports.plots.sweeps import Drawing, sweep_figure
from sepleq_actors.reports.storage.sweeps import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


MEASURES = {
    "relative_error": r"worst agent's error  $\|x_i - x^*\|\,/\,\|x^*\|$",
    "worst_error": "worst error of any agent or unknown",
    "average_error": r"average state's error  $\|\bar{x} - x^*\|$",
    "residual": r"residual  $\|A\bar{x} - b\|\,/\,\|b\|$",
    "disagreement": r"disagreement  $\max_i \|x_i - \bar{x}\|\,/\,\|x^*\|$",
    "drift": r"drift of the conserved sum $/\,\|b\|$",
}
_LABELLED_EVENTS = 12
_MOST_METRICS = 5
_INSIDE_LEGEND = 3


def plot_results(
    results: Result | Mapping[str, Result] | Sweep,
    path: str | PathLike[str] | None = None,
    *,
    measure: str | None = None,
    title: str | None = None,
    x: str | None = None,
    by: str | None = None,
    y: str | None = None,
    labels: Labels | None = None,
    statistic: Statistic = "median",
    ax: "Axes | None" = None,
) -> "Figure":
    """The matplotlib figure, also saved if a .png, .svg or .pdf `path` is given.

    Several runs, by label, are overlaid. One run alone also shows its agents' disagreement,
    which is what makes a biased run look converged. `x` is "time", "steps", "messages",
    "numbers", "bits" or "bytes", or for a sweep also a varied key; a sweep has a line for each
    value of the key `by`, or with a key as `y` is drawn as a map. `measure` may name a metric.
    Over a sweep's seeds, `statistic="mean"` draws the mean with its 95% interval.
    """
    labels = checked_labels(labels)
    if statistic not in ("median", "mean"):
        raise InputError(f'statistic: is "median" or "mean", not {statistic!r:.40}')
    if not isinstance(measure, str | None):
        raise InputError(
            f"measure: takes a name; {suggestion('', MEASURES)}. To measure by a function of your "
            'own, run the scenario with metrics={"name": function} or goal={"error": function}'
        )
    if isinstance(results, Sweep):
        drawing = Drawing(title, labels, statistic, ax)
        return finished(sweep_figure(results, x, y, by, measure, drawing), path)
    if by is not None or y is not None:
        option = "y" if by is None else "by"
        raise InputError(f"{option}: is for a sweep's keys. Runs get a line each; leave it out")
    if (x := x or "time") not in PROGRESS:
        raise InputError(f"x: runs can't be drawn against {x!r}; {suggestion(x, PROGRESS)}")
    runs = {"": results} if isinstance(results, Result) else results
    if isinstance(results, Result) and ax is None:
        title = title or _title_of(results)
    error, metrics = _panels(runs, measure, isinstance(results, Result))
    figure, panels = new_figure(bool(error) + len(metrics) or 1, title, ax)
    if error:
        lines = _draw_errors(panels[0], results, error, x, labels)
        add_legend(figure, [*lines.values()], [labels.get(key, key) for key in lines], ax)
    for axes, metric in zip(panels[bool(error) :], metrics, strict=False):
        _draw_metric(axes, runs, metric, x, labels)
    if not (error or metrics):
        panels[0].text(0.5, 0.5, "This run has no goal and no metrics.", ha="center")
        panels[0].set_axis_off()
    return finished(figure, path)


def _panels(runs: Mapping[str, Result], measure: str | None, is_one: bool) -> tuple[str, list[str]]:
    """The error to draw, if any, and the metrics."""
    metrics = [*dict.fromkeys(name for run in runs.values() for name in run.metrics)]
    if measure is not None:
        check_measure(measure, [*MEASURES, *metrics])
        return ("", [measure]) if measure in metrics else (measure, [])
    shared = [name for name in metrics if all(name in run.metrics for run in runs.values())]
    if any(run.goal == "none" for run in runs.values()):
        return "", shared[:_MOST_METRICS]
    if is_one:
        others = [name for name in shared if name != runs[""].goal_metric]
        return "relative_error", others[:_MOST_METRICS]
    # An overlay has one line for each run, so that is the one which the tolerance bounds.
    return "worst_error", []


def _draw_metric(
    axes: "Axes", runs: Mapping[str, Result], metric: str, x: str, labels: Labels
) -> None:
    """Of an array, each entry has its colour, and each run its style of line."""
    from matplotlib.lines import Line2D

    curves = {name: metric_curves(run, metric, x, name) for name, run in runs.items()}
    is_array = any(len(own) > 1 for own in curves.values())
    entries = [*dict.fromkeys(curve.label for own in curves.values() for curve in own)]
    colours = dict(zip(entries, colours_in_order(len(entries)), strict=True))
    by_run = {}
    for number, (name, own) in enumerate(curves.items()):
        style: dict[str, Any] = line_style(number) | {"linewidth": 1.2}
        style["color"] = "0.2" if is_array else style["color"]
        by_run[name] = Line2D([], [], **style)
        for curve in own:
            (line,) = axes.plot(curve.x, curve.y, **style)
            if is_array:
                line.set_color(colours[curve.label])
    words = metric.replace("_", " ")
    axes.set(xlabel=worded(labels, x, PROGRESS[x]), ylabel=worded(labels, metric, words))
    axes.grid(color="0.9")
    legend = [*by_run.items()] if len(runs) > 1 else []
    if is_array and len(entries) <= COLOURED_AGENTS:
        legend += [(entry, Line2D([], [], color=colour)) for entry, colour in colours.items()]
    names = [worded(labels, name, name) for name, _ in legend]
    lines = [line for _, line in legend]
    if len(names) > _INSIDE_LEGEND:
        axes.legend(lines, names, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    elif names:
        axes.legend(lines, names, fontsize="small", loc="best")


def _title_of(run: Result) -> str:
    ending = f"{run.subject}, {run.ending} after {run.steps:,} steps"
    if run.levelled:
        ending = f"{run.subject}, levelled off at {run.steady_error:.3g}"
    elif run.tracking_error >= 0:
        ending += f", error {run.tracking_error:.3g}"
    return f"{run.title}: {ending}" if run.title else ending


def _draw_errors(
    axes: "Axes",
    results: Result | Mapping[str, Result],
    measure: str,
    x: str,
    labels: Labels,
) -> dict[str, "Line2D"]:
    if isinstance(results, Result):
        runs = [results]
        chart = chart_of_run(results, measure, x)
    else:
        runs = [*results.values()]
        named = {labels.get(name, name): run for name, run in results.items()}
        chart = chart_of_runs(named, measure, x)
    label = (
        MEASURES[measure] if len(chart.curves) == len(runs) else r"distance, relative to $\|x^*\|$"
    )
    own = measure
    if not all(run.has_solution for run in runs) and measure in ("relative_error", "worst_error"):
        own = " or ".join(dict.fromkeys(run.error_name for run in runs))
        label = for_plot(own)
    for key in {measure, own} & labels.keys():
        label = for_plot(labels[key])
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
    axes.set(yscale="log", xlabel=worded(labels, x, chart.x_title), ylabel=label)
    axes.set_xlim(left=0)
    axes.grid(color="0.9")
    _mark_events(axes, chart)
    return lines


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
