"""Error against time, for one run or several."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.base.escaping import for_plot
from sepleq_actors.core.result import Result
from sepleq_actors.reports.figures import add_legend, line_style, new_figure, save_figure

MEASURES = {
    "relative_error": r"worst agent's error  $\|x_i - x^*\|\,/\,\|x^*\|$",
    "average_error": r"average state's error  $\|\bar{x} - x^*\|$",
    "residual": r"residual  $\|A\bar{x} - b\|\,/\,\|b\|$",
    "disagreement": r"disagreement  $\max_i \|x_i - \bar{x}\|\,/\,\|x^*\|$",
    "drift": r"drift of the conserved sum $/\,\|b\|$",
}
_FLOOR, _CEILING = 1e-17, 1e100
_LABELLED_EVENTS = 12


def plot_results(
    results: Result | Mapping[str, Result],
    path: str | PathLike[str] | None = None,
    *,
    measure: str = "relative_error",
    title: str | None = None,
) -> Any:
    """The matplotlib figure, also saved if a .png, .svg or .pdf `path` is given.

    Several runs, by label, are overlaid. One run alone also shows its agents' disagreement,
    which is what makes a biased run look converged.
    """
    if measure not in MEASURES:
        raise InputError(f"there is no measure {measure!r}; {suggestion(measure, MEASURES)}")
    if isinstance(results, Result):
        runs, label = [results], "distance, relative to $\\|x^*\\|$"
        curves = {measure.replace("_", " "): (results, measure)}
        if measure == "relative_error":
            curves = {"worst agent's error": (results, measure)}
            curves["disagreement between agents"] = (results, "disagreement")
        ending = f"{results.algorithm}, {results.status} after {results.steps:,} steps"
        title = title or (f"{results.title}: {ending}" if results.title else ending)
    elif not (runs := list(results.values())):
        raise InputError("give at least one result to plot")
    else:
        curves = {f"{name} ({run.status})": (run, measure) for name, run in results.items()}
    if len(curves) == len(runs):
        label = MEASURES[measure]
    figure, (axes,) = new_figure(title=title)
    lines, labels = [], list(curves)
    for number, (run, column) in enumerate(curves.values()):
        values = run.trace[column]
        shown = np.where(values > 0, np.clip(values, _FLOOR, _CEILING), np.nan)
        marker = "o" if len(values) < 3 else None
        lines += axes.plot(run.trace["time"], shown, marker=marker, **line_style(number))
    tolerances = {run.tolerance for run in runs}
    if measure == "relative_error" and len(tolerances) == 1 and runs[0].tolerance:
        lines.append(axes.axhline(runs[0].tolerance, color="0.35", linewidth=1, linestyle=":"))
        labels.append("tolerance")
    if not any(np.isfinite(line.get_ydata()).any() for line in lines):
        axes.set_ylim(_FLOOR, 1)
    axes.set(yscale="log", xlabel="time (s)", ylabel=label)
    axes.set_xlim(left=0)
    axes.grid(color="0.9")
    _mark_events(axes, runs)
    add_legend(figure, lines, labels)
    if path is not None:
        save_figure(figure, Path(path))
    return figure


def _mark_events(axes: Any, runs: list[Result]) -> None:
    end = max(run.final.time for run in runs)
    marks = {mark for run in runs for mark in run.events if mark.at <= end}
    kinds: dict[float, set[str]] = {}
    for kind, at, until in marks:
        kinds.setdefault(at, set()).add(kind)
        if kind not in ("restart", "update"):
            axes.axvspan(at, min(until or end, end), color="0.5", alpha=0.15, linewidth=0)
    for at, together in kinds.items():
        axes.axvline(at, color="0.4", linewidth=0.8, zorder=1)
        if len(kinds) <= _LABELLED_EVENTS:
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
