"""Medians and bands for one varied key, and heat maps for two."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sepleq_actors.base import units
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.escaping import for_plot
from sepleq_actors.reports.figures import add_legend, line_style, new_figure, save_figure
from sepleq_actors.reports.sweeps import CellSummary, Sweep

_DURATIONS = ("latency", "step", "periods", "phases", "jitter", "low", "high", "mean", "median")
_LABELLED_CELLS = 100
_ERRORS_SHOWN = (1e-17, 1e12)


def plot_sweep(sweep: Sweep, path: Path) -> bool:
    """Whether there was a plot to draw: keys with a single value aside, one or two must vary."""
    summaries = sweep.summaries()
    values = [list(dict.fromkeys(s.cell[k] for s in summaries)) for k in range(len(sweep.keys))]
    varied = [k for k, labels in enumerate(values) if len(labels) > 1] or list(range(len(values)))
    if not summaries or len(varied) not in (1, 2):
        return False
    if len(varied) == 1:
        figure = _bands(sweep.keys[varied[0]], values[varied[0]], summaries)
    else:
        figure = _heat_maps(sweep.keys, varied, values, summaries)
    save_figure(figure, path)
    return True


def _axis_label(key: str, labels: list[str]) -> str:
    bare = all(label[-1:].isdigit() for label in labels)
    return for_plot(key + " (s)" * (bare and key.rpartition(".")[2] in _DURATIONS))


def _positions(key: str, labels: list[str]) -> tuple[Any, str]:
    """The values as numbers, if they are, and the axis label."""
    for read, unit in ((units.number, ""), (units.probability, ""), (units.seconds, " (s)")):
        with suppress(InputError):
            label = for_plot(key + unit) if unit else _axis_label(key, labels)
            return np.array([read(label) for label in labels]), label
    return None, for_plot(key)


def _with_room(errors: Any) -> tuple[float, float]:
    """Limits a decade apart, or runs that all stop at the tolerance would seem to differ."""
    return np.nanmin(errors) / 4, np.nanmax(errors) * 4


def _bands(key: str, labels: list[str], summaries: list[CellSummary]) -> Any:
    figure, panels = new_figure(3)
    numbers, label = _positions(key, labels)
    x = np.arange(len(labels)) if numbers is None else numbers
    order = np.argsort(x)
    style = {**line_style(0), "marker": "o", "linestyle": "none" if numbers is None else "-"}
    panels[0].plot(x[order], [100 * summaries[i].success for i in order], **style)
    panels[0].set(ylabel="runs that converged (%)", ylim=(-5, 105))
    steps = np.array([summaries[i].steps for i in order])
    errors = np.clip([summaries[i].error for i in order], *_ERRORS_SHOWN)
    for axes, band, name in zip(
        panels[1:], (steps, errors), ("steps to converge", "final relative error"), strict=True
    ):
        (line,) = axes.plot(x[order], band[:, 1], **style)
        shade = {"color": style["color"], "alpha": 0.25}
        if numbers is None:
            spread = axes.vlines(x, band[:, 0], band[:, 2], linewidth=10, **shade)
        else:
            spread = axes.fill_between(x[order], band[:, 0], band[:, 2], linewidth=0, **shade)
        axes.set_ylabel(name)
        if not np.isfinite(band).any():
            axes.text(0.5, 0.5, "no such run", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
        elif axes is panels[2]:
            axes.set(yscale="log", ylim=_with_room(band))
        elif np.nanmax(band) > 30 * np.nanmin(band):
            axes.set_yscale("log")
        else:
            axes.set_ylim(bottom=0)
    for axes in panels:
        if axes is not panels[0]:
            axes.sharex(panels[0])
        axes.set_xlabel(label)
        axes.grid(color="0.9")
        if numbers is None:
            _name_ticks(axes.xaxis, labels)
            axes.set_xlim(-0.5, len(labels) - 0.5)
        elif x.min() > 0 and x.max() >= 100 * x.min():
            axes.set_xscale("log")
    add_legend(figure, [line, spread], ["median over seeds", "10th to 90th percentile"])
    return figure


def _name_ticks(axis: Any, labels: list[str]) -> None:
    stride = -(-len(labels) // 12)
    shown = [for_plot(label[:24]) for label in labels[::stride]]
    crowded = axis.axis_name == "x" and sum(map(len, shown)) > 30
    slant = {"rotation": 30, "ha": "right"} if crowded else {}
    axis.set_ticks(range(0, len(labels), stride), shown, **slant)


def _heat_maps(
    keys: tuple[str, ...], varied: list[int], values: list[list[str]], summaries: list[CellSummary]
) -> Any:
    from matplotlib.colors import LogNorm, Normalize

    across, up = varied
    grids = np.full((3, len(values[up]), len(values[across])), np.nan)
    for s in summaries:
        place = values[up].index(s.cell[up]), values[across].index(s.cell[across])
        grids[:, *place] = 100 * s.success, s.steps[1], np.clip(s.error[1], *_ERRORS_SHOWN)
    figure, panels = new_figure(3)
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
            axis.set_label_text(_axis_label(keys[k], values[k]))
            _name_ticks(axis, values[k])
        for (row, column), value in np.ndenumerate(grid) if grid.size <= _LABELLED_CELLS else ():
            text = format(value, form) if np.isfinite(value) else "none"
            colour = "white" if np.isfinite(value) and norm(value) < 0.55 else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
    return figure
