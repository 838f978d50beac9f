"""A sweep's figures: medians with bands over seeds, and maps over two keys."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.escaping import for_plot
from sepleq_actors.reports.plots.figures import Labels, add_legend, line_style, new_figure, worded
from sepleq_actors.reports.plots.sweep_charts import (
    PROGRESS,
    Chart,
    Series,
    Statistic,
    chart_of,
    find_key,
    varied_keys,
)
from sepleq_actors.reports.plots.sweep_maps import STATUS_COLOURS, Map, Side, map_of
from sepleq_actors.reports.storage.sweeps import Sweep
from sepleq_actors.scenario.overrides import names_a_law

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.colors import Colormap, Normalize
    from matplotlib.figure import Figure


_LABELLED_SIDE = 6
_NUMBER_WIDTH = 0.11
"""As a share of a map's."""
_MARKERS = "os^Dv<>"
_BANDS = {"median": "10th to 90th percentile", "mean": "95% interval of the mean"}


class Drawing(NamedTuple):
    """How the user wants a figure, whatever it shows."""

    title: str | None
    labels: Labels
    statistic: Statistic
    ax: "Axes | None"


def sweep_figure(
    sweep: Sweep, x: str | None, y: str | None, by: str | None, measure: str | None, how: Drawing
) -> "Figure":
    """With nothing asked for, an overview of success, steps and error."""
    varied = varied_keys(sweep)
    told = how.labels, how.statistic
    if y is not None:
        if by is not None:
            raise InputError("by: a map has no lines; leave it out")
        up = find_key(sweep, y, "y")
        others = [k for k in varied if k != up] or [up]
        across = others[0] if x is None else find_key(sweep, x, "x")
        return _maps([map_of(sweep, across, up, measure or "status", *told)], how)
    is_grid = len(varied) == 2 and not any(names_a_law(sweep.keys[k]) for k in varied)
    if is_grid and not (x or by):
        names = [measure] if measure else overview(sweep)
        return _maps([map_of(sweep, varied[0], varied[1], name, *told) for name in names], how)
    if x or by or measure or len(varied) > 2 or overview(sweep)[1:2] != ["steps"]:
        usual = "relative_error" if x in PROGRESS and sweep.error_name else overview(sweep)[-1]
        name = measure or usual
        chart = chart_of(sweep, x, by, "converged" if name == "status" else name, *told)
        return _figure([(chart, name) for name in chart.panels], how, share_y=True)
    charts = [chart_of(sweep, None, None, name, *told) for name in overview(sweep)]
    return _figure([(chart, "") for chart in charts], how, share_y=False)


def summing_up(sweep: Sweep) -> list[str]:
    """The metrics' columns, led by those of a whole run. A last value may lie on a swing."""
    return sorted(
        sweep.metrics, key=lambda name: (not name.endswith(".rms"), not name.endswith(".peak"))
    )


def overview(sweep: Sweep) -> list[str]:
    """The measures that say most of these runs."""
    ends = {run.status for _, run in sweep.runs}
    if sweep.judgements[1:]:
        return ["status", "mean_square_rate"]
    if not sweep.error_name:
        return ["status", *summing_up(sweep)[:1]]
    if "tracking" in ends:
        return ["status", "tracking_error"]
    if ends & {"finished", "growing"} or any(run.levelled for _, run in sweep.runs):
        return ["status", "steady_error"]
    return ["converged", "steps", "relative_error"]


def _figure(panels: list[tuple[Chart, str]], how: Drawing, share_y: bool) -> "Figure":
    figure, grid = new_figure(len(panels), how.title, how.ax)
    labels = list(dict.fromkeys(s.label for chart, name in panels for s in chart.panels[name]))
    handles = {}
    for axes, (chart, name) in zip(grid, panels, strict=True):
        for series in chart.panels[name]:
            handles[series.label], shade = _draw(
                axes, chart, series, labels.index(series.label), len(labels)
            )
        drawn = [
            s for each in (chart.panels.values() if share_y else [chart.panels[name]]) for s in each
        ]
        _scale(axes, chart, drawn)
        axes.set(xlabel=for_plot(chart.x_title), ylabel=for_plot(chart.y_title))
        if name:
            axes.set_title(for_plot(name))
        axes.grid(color="0.9")
    names = [label or f"{how.statistic} over seeds" for label in handles]
    add_legend(figure, [*handles.values(), shade], [*names, _BANDS[how.statistic]], how.ax)
    return figure


def _draw(
    axes: "Axes", chart: Chart, series: Series, number: int, count: int
) -> tuple["Artist", "Artist"]:
    style = line_style(number)
    low, median, high = series.band
    x = series.x
    shade = {"color": style["color"], "alpha": 0.25}
    style["marker"] = _MARKERS[number % len(_MARKERS)] if chart.marked else ""
    if chart.ticks is None:
        line = axes.plot(x, median, **style)[0]
        return line, axes.fill_between(x, low, high, linewidth=0, **shade)
    x = x + 0.6 * ((number + 0.5) / count - 0.5)
    style["linestyle"] = "none"
    line = axes.plot(x, median, **style)[0]
    return line, axes.vlines(x, low, high, linewidth=10, **shade)


def _scale(axes: "Axes", chart: Chart, drawn: list[Series]) -> None:
    x = np.concatenate([series.x for series in drawn])
    y = np.concatenate([series.band.ravel() for series in drawn])
    if chart.ticks is not None:
        _name_ticks(axes.xaxis, chart.ticks)
        axes.set_xlim(-0.5, len(chart.ticks) - 0.5)
    elif x.size and x.min() > 0 and x.max() >= 100 * x.min():
        axes.set_xscale("log")
    elif x.size and np.ptp(x):
        room = 0.04 * np.ptp(x)
        axes.set_xlim(x.min() - room if chart.marked else x.min(), x.max() + room)
    if chart.is_share:
        axes.set_ylim(-5, 105)
    elif chart.logarithmic and (y > 0).any():
        axes.set(yscale="log", ylim=_with_room(y[y > 0]))
    elif not np.isfinite(y).any():
        axes.text(0.5, 0.5, "no such run", ha="center", transform=axes.transAxes)
        axes.set_yticks([])


def _with_room(errors: ArrayLike) -> tuple[float, float]:
    """Limits a decade apart, or runs that all stop at the tolerance would seem to differ."""
    return np.nanmin(errors) / 4, np.nanmax(errors) * 4


def _name_ticks(axis: "Axis", labels: list[str]) -> None:
    stride = -(-len(labels) // 12)
    shown = [for_plot(label[:24]) for label in labels[::stride]]
    axis.set_ticks(range(0, len(labels), stride), shown)
    if axis is axis.axes.xaxis and sum(map(len, shown)) > 30:
        for label in axis.get_ticklabels():
            label.set(rotation=30, ha="right")


def _maps(maps: list[Map], how: Drawing) -> "Figure":
    panels = [(each, name) for each in maps for name in each.panels]
    figure, grid = new_figure(len(panels), how.title, how.ax)
    if len(panels) > 1:
        figure.set_figwidth(1.2 * figure.get_figwidth())
    for axes, (each, name) in zip(grid, panels, strict=True):
        _draw_map(figure, axes, each, each.panels[name], how.labels)
        axes.set(title=for_plot(name) or axes.get_title(), facecolor="0.92")
    return figure


def _colouring(drawn: Map) -> tuple["Colormap | str", "Normalize"]:
    from matplotlib.colors import ListedColormap, LogNorm, Normalize

    if drawn.statuses:
        colours = ListedColormap([STATUS_COLOURS[status] for status in drawn.statuses])
        return colours, Normalize(-0.5, len(drawn.statuses) - 0.5)
    values = np.array([*drawn.panels.values()])
    known = values[np.isfinite(values)]
    if drawn.is_share or not known.size:
        return "cividis", Normalize(0, 100)
    if drawn.is_rate:
        # A deadbeat loop's rate is -inf, and a few extreme cells must not bleach the rest.
        reach = float(np.percentile(np.abs(known[np.abs(known) < 1e99]).tolist() or [1], 90)) or 1.0
        return "RdBu_r", Normalize(-reach, reach)
    if drawn.is_logarithmic:
        return "cividis", LogNorm(*_with_room(known))
    return "cividis", Normalize(known.min(), known.max())


def _has_room(across: Side) -> bool:
    """Whether numbers that are written in neighbouring cells stay apart."""
    centres, edges = across.centres, across.edges
    if across.is_logarithmic:
        centres, edges = np.log(centres), np.log(edges)
    return bool((np.diff(centres) >= _NUMBER_WIDTH * np.ptp(edges)).all())


def _draw_map(figure: "Figure", axes: "Axes", drawn: Map, values: Floats, labels: Labels) -> None:
    colours, norm = _colouring(drawn)
    edges = drawn.across.edges, drawn.up.edges
    mesh = axes.pcolormesh(*edges, np.ma.masked_invalid(values), cmap=colours, norm=norm)
    bar = figure.colorbar(mesh, ax=axes, label=for_plot(drawn.title))
    if drawn.is_rate and min(values.shape) > 1 and np.nanmin(values) < 0 < np.nanmax(values):
        levels = np.ma.masked_invalid(np.clip(norm(values), -5, 6) - 0.5)
        axes.contour(drawn.across.centres, drawn.up.centres, levels, [0], colors="black")
    if drawn.statuses:
        names = [worded(labels, end, end.replace("max_", "out of ")) for end in drawn.statuses]
        bar.set_ticks(range(len(names)), labels=names)
    axes.set(
        xscale="log" if drawn.across.is_logarithmic else "linear",
        yscale="log" if drawn.up.is_logarithmic else "linear",
        # A curve that the user adds must not move the map.
        xlim=edges[0][[0, -1]],
        ylim=edges[1][[0, -1]],
    )
    for axis, side in ((axes.xaxis, drawn.across), (axes.yaxis, drawn.up)):
        axis.set_label_text(for_plot(side.title))
        if side.ticks is not None:
            _name_ticks(axis, side.ticks)
    if drawn.statuses or max(values.shape) > _LABELLED_SIDE or not _has_room(drawn.across):
        return
    for (row, column), value in np.ndenumerate(values):
        text = f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}".replace("nan", "none")
        is_dark = abs(norm(value) - 0.5) > 0.3 if drawn.is_rate else norm(value) < 0.55
        colour = "white" if np.isfinite(value) and is_dark else "black"
        place = float(drawn.across.centres[column]), float(drawn.up.centres[row])
        axes.text(*place, text, ha="center", va="center", color=colour, fontsize=8)
