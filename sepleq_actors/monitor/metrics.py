"""The values of a run's metrics and of its world's positions, at the samples that the trace
keeps.
"""

import copy
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import LARGEST, Flags, Floats, Ints
from sepleq_actors.base.errors import InputError, located, users_code
from sepleq_actors.monitor.errors import MetricFunction
from sepleq_actors.world.run import WorldRun

# With more, which links were up is not kept.
_MOST_LINKS = 50_000


class _Row(NamedTuple):
    """What was measured at one sample."""

    metrics: dict[str, Floats]
    present: Flags
    positions: Floats | None
    links_up: Flags | None


def _value_of(function: MetricFunction, name: str, x: Floats, time: float) -> Floats:
    with located(f"metrics.{name} at {time:g} s"):
        with users_code():
            given = function(x, time)
            value = np.array(given)
        if value.dtype.kind not in "fiub":
            raise InputError(f"your function gave {given!r:.60}; give a number or an array")
    return value.astype(np.float64)


class MetricLog:
    """It holds as many rows as the trace does, however long the run."""

    def __init__(self, functions: Mapping[str, MetricFunction], world: WorldRun | None) -> None:
        self._functions = functions
        self._world = world
        self._rows: dict[int, _Row] = {}
        self._first: _Row | None = None
        self._newest: tuple[int, _Row] | None = None
        self.has_any = bool(functions) or world is not None
        self.has_blown_up = False
        self.peaks: dict[str, float] = {}
        """The largest size of each metric that is a number, at any sample."""

    def measure(self, step: int, time: float, x: Floats, present: Flags) -> dict[str, Floats]:
        """`x` is of the agents present. It gives nothing once the run has blown up."""
        world = self._world
        metrics = {} if world is None else world.measure(step)
        is_bounded = np.abs(x).max() < LARGEST
        self.has_blown_up = not is_bounded or (world is not None and world.has_blown_up)
        if is_bounded:
            for name, function in self._functions.items():
                if name in metrics:
                    raise InputError(f"metrics.{name}: the world measures that too; rename one")
                metrics[name] = _value_of(function, name, x.copy(), time)
        positions = None if world is None else world.positions()
        up = None if world is None or positions is None else world.links.up
        row = _Row(
            metrics, present, positions, up if up is None or len(up) <= _MOST_LINKS else None
        )
        self._first = self._first or row
        for name, value in metrics.items():
            self._check_shape(name, value, row, time)
            if not value.ndim:
                self.peaks[name] = float(np.fmax(self.peaks.get(name, np.nan), abs(value)))
        self._newest = step, row
        return metrics

    def _check_shape(self, name: str, value: Floats, row: _Row, time: float) -> None:
        assert self._first is not None
        first = self._first.metrics.get(name)
        if first is not None and first.shape == value.shape:
            return
        place = f"metrics.{name}" if name in self._functions else "world: measure"
        if first is None:
            raise InputError(f"{place} at {time:g} s: {name} is new; give it from the start")
        rows = (first.shape[:1], value.shape[:1])
        is_by_agent = rows == ((self._first.present.sum(),), (row.present.sum(),))
        if not (is_by_agent and first.shape[1:] == value.shape[1:]):
            raise InputError(
                f"{place} at {time:g} s: {name} has shape {value.shape}; keep it at {first.shape}"
            )

    def keep_newest(self) -> None:
        if self._newest is not None:
            step, row = self._newest
            self._rows[step] = row

    def keep_only(self, steps: Collection[int]) -> None:
        self._rows = {step: row for step, row in self._rows.items() if step in steps}

    def copy(self) -> Self:
        other = copy.copy(self)
        other._rows = dict(self._rows)
        other.peaks = dict(self.peaks)
        return other

    def _at(self, steps: Ints) -> list[_Row]:
        self.keep_newest()
        return [self._rows[step] for step in steps.tolist()] if self._rows else []

    def metrics(self, steps: Ints) -> dict[str, Floats]:
        """NaN stands for a value that is missing, such as that of an agent which is away."""
        rows = self._at(steps)
        return {name: _column(name, rows) for name in (rows[0].metrics if rows else ())}

    def positions(self, steps: Ints) -> Floats | None:
        found = [row.positions for row in self._at(steps)]
        shapes = {places.shape for places in found if places is not None}
        if len(shapes) != 1:
            return None
        unknown = np.full(shapes.pop(), np.nan)
        return np.array([unknown if places is None else places for places in found])

    def links_up(self, steps: Ints) -> Flags | None:
        found = [row.links_up for row in self._at(steps)]
        if (some := next((up for up in found if up is not None), None)) is None:
            return None
        return np.array([np.ones_like(some) if up is None else up for up in found])


def _column(name: str, rows: list[_Row]) -> Floats:
    known = [
        (k, row.metrics[name], row.present) for k, row in enumerate(rows) if name in row.metrics
    ]
    shape = known[0][1].shape
    follows_agents = any(value.shape != shape for _, value, _ in known)
    if follows_agents:
        shape = (len(rows[0].present), *shape[1:])
    column = np.full((len(rows), *shape), np.nan)
    for k, value, present in known:
        column[(k, present) if follows_agents else k] = value
    return column
