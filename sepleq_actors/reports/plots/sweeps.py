"""A sweep's figures: medians with bands over seeds, and heat maps for two keys."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base.escaping import for_plot
from sepleq_actors.reports.plots.figures import add_legend, line_style, new_figure
from sepleq_actors.reports.plots.sweep_charts import (
    ERRORS_SHOWN,
    PROGRESS,
    Chart,
    Series,
    chart_of,
    varied_keys,
)
from sepleq_actors.reports.storage.sweeps import Sweep
from sepleq_actors.scenario.overrides import names_a_law

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure


_LABELLED_CELLS = 100
_MARKERS = "os^Dv<>"
_BAND = "10th to 90th percentile"


def sweep_figure(
    sweep: Sweep, x: str | None, by: str | None, measure: str | None, title: str | None
) -> "Figure":
    """With nothing asked for, an overview of success, steps and error."""
    varied = varied_keys(sweep)
    if x not in PROGRESS and any(run.status == "tracking" for _, run in sweep.runs):
        measure = measure or "tracking_error"
    elif x not in PROGRESS and any(run.levelled for _, run in sweep.runs):
        measure = measure or "steady_error"
    if x or by or measure or len(varied) > 2:
        chart = chart_of(sweep, x, by, measure or "relative_error")
        return _figure([(chart, name) for name in chart.panels], title, share_y=True)
    if len(varied) == 2 and not any(names_a_law(sweep.keys[k]) for k in varied):
        return _heat_maps(sweep, varied, title)
    charts = [
        chart_of(sweep, None, None, name) for name in ("converged", "steps", "relative_error")
    ]
    return _figure([(chart, "") for chart in charts], title, share_y=False)


def _figure(panels: list[tuple[Chart, str]], title: str | None, share_y: bool) -> "Figure":
    figure, grid = new_figure(len(panels), title)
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
        axes.set(title=for_plot(name), xlabel=for_plot(chart.x_title), ylabel=chart.y_title)
        axes.grid(color="0.9")
    names = [label or "median over seeds" for label in handles]
    add_legend(figure, [*handles.values(), shade], [*names, _BAND])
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
    if not chart.logarithmic:
        axes.set_ylim(-5, 105)
    elif (y > 0).any():
        axes.set(yscale="log", ylim=_with_room(y[y > 0]))
    else:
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


def _heat_maps(sweep: Sweep, varied: list[int], title: str | None) -> "Figure":
    from matplotlib.colors import LogNorm, Normalize

    across, up = varied
    values = [list(axis.words) for axis in sweep.axes]
    grids = np.full((3, len(values[up]), len(values[across])), np.nan)
    for s in sweep.summaries():
        place = values[up].index(s.cell[up]), values[across].index(s.cell[across])
        grids[:, *place] = 100 * s.success, s.steps[1], np.clip(s.error[1], *ERRORS_SHOWN)
    figure, panels = new_figure(3, title)
    figure.set_figwidth(14)
    names = ("runs that converged (%)", "median steps to converge", "median final relative error")
    for axes, grid, name, form in zip(panels, grids, names, (".0f", ",.0f", ".1e"), strict=True):
        known = grid[np.isfinite(grid)]
        low, high = (known.min(), known.max()) if known.size else (1, 10)
        norm = LogNorm(*_with_room([low, high])) if axes is panels[2] else Normalize(0, high)
        norm = Normalize(0, 100) if axes is panels[0] else norm
        image = axes.imshow(grid, origin="lower", aspect="auto", cmap="cividis", norm=norm)
        figure.colorbar(image, ax=axes)
        axes.set(title=name, facecolor="0.92")
        for axis, k in ((axes.xaxis, across), (axes.yaxis, up)):
            axis.set_label_text(for_plot(sweep.axes[k].key))
            _name_ticks(axis, list(sweep.axes[k].words.values()))
        if grid.size > _LABELLED_CELLS:
            continue
        for (row, column), value in np.ndenumerate(grid):
            text = format(value, form) if np.isfinite(value) else "none"
            colour = "white" if np.isfinite(value) and norm(value) < 0.55 else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
    return figure
