"""A run's metrics: a tally of every measurement, and their values at the trace's samples."""

import copy
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import repeat
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import LARGEST, Flags, Floats, Ints
from sepleq_actors.base.errors import InputError, located, users_code
from sepleq_actors.monitor.errors import MetricFunction
from sepleq_actors.monitor.tally import Tally
from sepleq_actors.world.run import WorldRun

# With more, which links were up is not kept.
_MOST_LINKS = 50_000


class _Row(NamedTuple):
    """What was measured at one sample."""

    metrics: dict[str, Floats]
    present: Flags
    positions: Floats | None
    links_up: Flags | None
    ports: tuple[Floats, Floats] | None = None
    """What the agents sensed and commanded in the step that has just ended."""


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

    def __init__(
        self,
        functions: Mapping[str, MetricFunction],
        world: WorldRun | None,
        last_step: int,
        tolerance: float,
        rows: int,
    ) -> None:
        """`rows` is the most that the trace will have."""
        self._last_step = last_step
        self._tolerance = tolerance
        self._most_rows = rows
        self._of_world: tuple[int, Mapping[str, Floats | float]] = -1, {}
        self._functions = functions
        self._world = world
        self._rows: dict[int, _Row] = {}
        self._first: _Row | None = None
        self._newest: tuple[int, _Row] | None = None
        self.has_any = bool(functions) or world is not None
        self.has_blown_up = False
        self.keeps_ports = False
        self.tallies: dict[str, Tally] = {}

    def measure_world(self, step: int) -> None:
        """At any step, and not only at a sample."""
        assert self._world is not None
        metrics = self._world.measure(step)
        self._of_world = step, metrics
        for name, value in metrics.items():
            tally = self.tallies.get(name)
            shape = () if isinstance(value, float) else value.shape
            if tally is None or tally.shape != shape:
                tally = self._new_tally(f"world: measure at {self._world.time:g} s", name, shape)
            tally.add(step, value)

    def add_steps(
        self,
        steps: Ints,
        metrics: Mapping[str, Floats],
        ports: tuple[Floats, Floats],
        is_tallied: Flags,
        kept: Floats,
    ) -> None:
        """What a world measured over some steps, by row. `kept` are the steps in the trace."""
        assert self._first is not None
        for name, values in metrics.items() if is_tallied.any() else ():
            self.tallies[name].add_many(steps[is_tallied], values[is_tallied])
        rows = (kept[kept >= steps[0]] - steps[0]).astype(np.int64)
        places = np.append(rows, len(steps) - 1)
        names = [*self._first.metrics]
        # Copies, so that the few rows that are kept don't hold on to all the others.
        columns = [metrics[name][places] for name in names]
        readings, commands = (side[places] for side in ports)
        present = self._first.present
        kept_ports = zip(readings, commands, strict=True) if self.keeps_ports else repeat(None)
        made = [
            (step, _Row(dict(zip(names, values, strict=False)), present, None, None, own_ports))
            for step, own_ports, *values in zip(
                steps[places].tolist(), kept_ports, *columns, strict=False
            )
        ]
        self._rows.update(made[:-1])
        self._newest = step, row = made[-1]
        if is_tallied[-1]:
            self._of_world = step, row.metrics

    def _new_tally(self, place: str, name: str, shape: tuple[int, ...]) -> Tally:
        if known := self.tallies.get(name):
            raise InputError(f"{place}: {name} has shape {shape}; keep it at {known.shape}")
        if self._first is not None:
            raise InputError(f"{place}: {name} is new; give it from the start")
        with located(f"{place}: {name}"):
            limits.METRIC_NUMBERS.check(math.prod(shape) * self._most_rows)
        self.tallies[name] = Tally(shape, self._last_step, self._tolerance)
        return self.tallies[name]

    def _tally_function(self, name: str, step: int, time: float, row: _Row) -> None:
        value = row.metrics[name]
        tally = self.tallies.get(name)
        if tally is not None and tally.shape != value.shape and self._follows_agents(name, row):
            tally.reshape(value.shape)
        if tally is None or tally.shape != value.shape:
            tally = self._new_tally(f"metrics.{name} at {time:g} s", name, value.shape)
        tally.add(step, value)

    def _follows_agents(self, name: str, row: _Row) -> bool:
        """Whether it has a row for each agent that is present, now as at first."""
        assert self._first is not None
        first = self._first.metrics[name].shape
        now = row.metrics[name].shape
        counts = (self._first.present.sum(),), (row.present.sum(),)
        return (first[:1], now[:1]) == counts and first[1:] == now[1:]

    def measure(self, step: int, time: float, x: Floats, present: Flags) -> dict[str, Floats]:
        """`x` is of the agents present. It gives nothing once the run has blown up."""
        world = self._world
        if world is not None and self._of_world[0] != step:
            self.measure_world(step)
        metrics = {name: np.array(value) for name, value in self._of_world[1].items()}
        is_bounded = np.abs(x).max() < LARGEST
        self.has_blown_up = not is_bounded or (world is not None and world.has_blown_up)
        if is_bounded:
            for name, function in self._functions.items():
                if name in metrics:
                    raise InputError(f"metrics.{name}: the world measures that too; rename one")
                metrics[name] = _value_of(function, name, x.copy(), time)
        positions = None if world is None else world.positions()
        up = None if world is None else world.links.up
        row = _Row(
            metrics, present, positions, up if up is None or len(up) <= _MOST_LINKS else None
        )
        if self.keeps_ports and world is not None:
            row = row._replace(ports=(world.readings.copy(), world.wiring.commanded.copy()))
        for name in self._functions if is_bounded else ():
            self._tally_function(name, step, time, row)
        self._first = self._first or row
        self._newest = step, row
        return metrics

    def keep_newest(self) -> None:
        if self._newest is not None:
            step, row = self._newest
            self._rows[step] = row

    def keep_only(self, steps: Collection[int]) -> None:
        self._rows = {step: row for step, row in self._rows.items() if step in steps}

    def copy(self) -> Self:
        other = copy.copy(self)
        other._rows = dict(self._rows)
        other.tallies = {name: tally.copy() for name, tally in self.tallies.items()}
        return other

    def _at(self, steps: Ints) -> list[_Row]:
        self.keep_newest()
        return [self._rows[step] for step in steps.tolist()] if self._rows else []

    def metrics(self, steps: Ints) -> dict[str, Floats]:
        """NaN stands for a value that is missing, such as that of an agent which is away."""
        rows = self._at(steps)
        return {name: _column(name, rows) for name in (rows[0].metrics if rows else ())}

    def ports(self, steps: Ints, side: int) -> dict[str, Floats]:
        """The readings for side 0, and the actions for side 1."""
        if self._world is None:
            return {}
        packed = np.array([row.ports[side] for row in self._at(steps) if row.ports])
        return (self._world.senses, self._world.acts)[side].by_sample(packed)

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
    with suppress(KeyError, ValueError):  # Usually every row has it, and in one shape.
        return np.array([row.metrics[name] for row in rows])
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
