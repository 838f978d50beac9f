"""A sweep over two keys as a map, ready for any plotting library."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.monitor.endings import SUCCESSES
from sepleq_actors.reports.axes import Axis
from sepleq_actors.reports.plots.sweep_charts import (
    RATES,
    Statistic,
    cell_name,
    check_measure,
    check_panels,
    final_measures,
    is_error,
    needs_logarithm,
    over_seeds,
    require_stored,
    varied_keys,
)
from sepleq_actors.reports.storage.sweeps import Outcome, Sweep

STATUS_COLOURS = {
    "converged": "#0072B2",
    "tracking": "#009E73",
    "finished": "#A6D4F0",
    "finished, not passed": "#F6D6A8",
    "converged, not passed": "#8E7CC3",
    "tracking, not passed": "#C9B458",
    "limited": "#F0E442",
    "max_steps": "#BBBBBB",
    "biased": "#CC79A7",
    "growing": "#E69F00",
    "diverged": "#B03A00",
    "failed": "#6B1D00",
    "interrupted": "#777777",
    "refused": "#333333",
}


class Side(NamedTuple):
    """One axis of a map. Numbers lie at their own values, so a curve can be drawn over them."""

    title: str
    places: dict[str, float]
    """For each value as results.csv writes it, in rising order."""
    ticks: list[str] | None
    """Where the values are no numbers, the words at 0, 1, 2 and so on."""

    @classmethod
    def of(cls, axis: Axis, labels: Mapping[str, str]) -> Self:
        if axis.numbers is None:
            places = {value: float(k) for k, value in enumerate(axis.words)}
            ticks = [labels.get(word, word) for word in axis.words.values()]
            return cls(axis.label(labels), places, ticks)
        return cls(axis.label(labels), dict(sorted(axis.numbers.items(), key=lambda v: v[1])), None)

    @property
    def centres(self) -> Floats:
        return np.array([*self.places.values()])

    @property
    def is_logarithmic(self) -> bool:
        """Whether its values are spaced more evenly as logarithms."""
        centres = self.centres
        if len(centres) < 3 or centres[0] <= 0 or centres[-1] < 10 * centres[0]:
            return False
        by_factors, by_steps = np.diff(np.log(centres)), np.diff(centres)
        return bool(by_factors.std() / by_factors.mean() < by_steps.std() / by_steps.mean())

    @property
    def edges(self) -> Floats:
        centres = np.log(self.centres) if self.is_logarithmic else self.centres
        if len(centres) == 1:
            return np.asarray(centres + np.array([-0.5, 0.5]) * (abs(centres[0]) or 1))
        inner = [(low + high) / 2 for low, high in pairwise(centres)]
        edges = np.array([2 * centres[0] - inner[0], *inner, 2 * centres[-1] - inner[-1]])
        return np.exp(edges) if self.is_logarithmic else edges


class Map(NamedTuple):
    """One measure over two keys, with a panel for each combination of any others."""

    across: Side
    up: Side
    title: str
    panels: dict[str, Floats]
    """By row and column; NaN where no run has the measure."""
    statuses: list[str]
    """For a map of statuses: those that its numbers 0, 1, 2 and so on stand for."""
    is_share: bool
    is_logarithmic: bool
    is_rate: bool = False
    """Whether it is coloured about 0, with a line there."""


def _ending(sweep: Sweep, run: Outcome) -> str:
    has_only_ended = run.status in SUCCESSES and not sweep.has_passed(run)
    return f"{run.status}, not passed" if has_only_ended else run.status


def map_of(
    sweep: Sweep,
    across: int,
    up: int,
    measure: str,
    labels: Mapping[str, str],
    statistic: Statistic = "median",
) -> Map:
    """Of several seeds it shows that statistic; and for "status", the share that pass."""
    if across == up:
        raise InputError("x and y name the same key; choose two")
    titles = {"status": "how the run ended", **final_measures(sweep)}
    check_measure(measure, titles)
    require_stored(sweep, measure)
    cells = sweep.by_cell()
    has_seeds = any(len(runs) > 1 for runs in cells.values())
    shown = "converged" if measure == "status" and has_seeds else measure
    ends = {_ending(sweep, run) for _, run in sweep.runs}
    statuses = [end for end in STATUS_COLOURS if end in ends] if shown == "status" else []
    columns, rows = (Side.of(sweep.axes[k], labels) for k in (across, up))
    rest = [k for k in varied_keys(sweep) if k not in (across, up)]
    panels: dict[str, Floats] = {}
    for cell, runs in cells.items():
        blank = np.full((len(rows.places), len(columns.places)), np.nan)
        grid = panels.setdefault(cell_name(sweep, rest, cell, labels), blank)
        place = [*rows.places].index(cell[up]), [*columns.places].index(cell[across])
        grid[place] = (
            statuses.index(_ending(sweep, runs[0]))
            if statuses
            else over_seeds(sweep, runs, shown, statistic)[1]
        )
    check_panels(len(panels))
    is_share = shown in ("converged", "passed")
    is_rate = measure in RATES and measure in sweep.judgements
    title = f"{statistic} {titles[shown]}" if has_seeds and not is_share else titles[shown]
    is_wide = is_error(measure) or needs_logarithm(np.array([*panels.values()]))
    return Map(
        columns,
        rows,
        labels.get(measure, title),
        panels,
        statuses,
        is_share,
        is_wide and not (is_share or statuses or is_rate),
        is_rate,
    )
