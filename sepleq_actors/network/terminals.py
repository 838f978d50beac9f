"""What lies between a world and each agent: a sensor, an actuator, and the rule for failing safe.

All of it can be worked out ahead, so the schedule holds it as a table by step and agent.
"""

from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.section import given, parse
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.names import Roster
from sepleq_actors.network.fates import LOST, Conditions, FateSource
from sepleq_actors.network.faults import LinkFaults, resolve_links
from sepleq_actors.network.latency import Matrix
from sepleq_actors.network.settings import NetworkSettings, TerminalSettings
from sepleq_actors.network.streams import Purpose, stream
from sepleq_actors.readers.files import Files

# The table's columns. READING and ACTION hold the step that the one which now arrives is of, or
# NO_NEWS. DELAY is that of the later of the two that leave in this step.
READING, ACTION, READING_AGE, IS_SAFE, DELAY, COLUMNS = range(6)
NO_NEWS = -1
NO_TABLE: Ints = np.empty((0, 0, COLUMNS), np.int64)


class Terminals(NamedTuple):
    """Of one scenario. The faults have a link for each agent, and are None where all is perfect."""

    sensors: LinkFaults | None
    actuators: LinkFaults | None
    timeouts: Floats
    """For each agent, the age in steps past which its readings are too old."""
    last_step: int

    @property
    def faults(self) -> list[LinkFaults]:
        return [faults for faults in (self.sensors, self.actuators) if faults is not None]

    @property
    def is_random(self) -> bool:
        return any(faults.is_random for faults in self.faults)


def terminal_faults(
    key: str, settings: TerminalSettings | None, agents: int, files: Files
) -> LinkFaults | None:
    if settings is None or not given(settings):
        return None
    if isinstance(settings.latency, Matrix):
        raise InputError(f"{key}.latency: a matrix is for links between agents; give a time")
    with located(key):
        network = parse(NetworkSettings, given(settings))
    world_to_each = Graph(agents + 1, np.full(agents, agents), np.arange(agents))
    faults = resolve_links(network, world_to_each, Roster(()), files, key)
    faults.ends[:, 0] = faults.ends[:, 1]
    return faults


class _Line:
    """Every agent's sensor, or every agent's actuator. The newest that has come holds."""

    def __init__(
        self, faults: LinkFaults | None, rng: np.random.Generator, step: int, agents: int
    ) -> None:
        seed = int(rng.integers(2**62))
        self._fates = None if faults is None else FateSource(faults, seed, step)
        self.held = np.full(agents, NO_NEWS)
        self._under_way = np.empty((3, 0), np.int64)
        """Rows of when each is due, the step that it is of, and its agent."""

    def delays(self, first: int, steps: int, last_step: int) -> Ints:
        if self._fates is None:
            return np.zeros((steps, len(self.held)), np.int64)
        delays = self._fates.draw(first, steps, Conditions()).delay
        return np.where(np.arange(first, first + steps)[:, None] + delays < last_step, delays, LOST)

    def newest(self, first: int, delays: Ints, is_deaf: Flags | None) -> Ints:
        """The step that what is held is of: before these steps, and then in each."""
        rows, agents = np.nonzero(delays >= 0)
        leaving = [first + rows + delays[rows, agents], first + rows, agents]
        under_way = np.hstack([self._under_way, leaving])
        is_due = under_way[0] < first + len(delays)
        self._under_way = under_way[:, ~is_due]
        due, steps, agents = under_way[:, is_due]
        arriving = np.full(delays.shape, NO_NEWS)
        np.maximum.at(arriving, (due - first, agents), steps)
        if is_deaf is not None:
            arriving[is_deaf] = NO_NEWS
        newest = np.maximum.accumulate(np.vstack([self.held, arriving]))
        self.held = newest[-1]
        return newest


def _news(newest: Ints) -> Ints:
    return np.where(newest[1:] > newest[:-1], newest[1:], NO_NEWS)


class TerminalSource:
    """Draws the table, for steps in order. It has no rows until something needs it."""

    def __init__(self, terminals: Terminals, seed: int, step: int) -> None:
        self._terminals = terminals
        self._seed = seed
        self._step = step
        self._lines: tuple[_Line, _Line] | None = None

    def _begin(self, first: int) -> tuple[_Line, _Line]:
        terminals = self._terminals
        agents = len(terminals.timeouts)
        sensors = _Line(terminals.sensors, stream(self._seed, Purpose.SENSOR), self._step, agents)
        rng = stream(self._seed, Purpose.ACTUATOR)
        actuators = _Line(terminals.actuators, rng, self._step, agents)
        sensors.held[:] = max(first - 1, 0)  # The first reading is there at once.
        self._used = sensors.held.copy()
        return sensors, actuators

    def draw(self, first: int, ticks: Flags, blind: Flags | None, away: Flags | None) -> Ints:
        """`ticks`, `blind` and `away` are by step and agent."""
        terminals = self._terminals
        if self._lines is None:
            is_perfect = not terminals.faults and blind is None and away is None
            if is_perfect and not np.isfinite(terminals.timeouts).any():
                return NO_TABLE
            self._lines = self._begin(first)
        sensors, actuators = self._lines
        late_in, late_out = (
            line.delays(first, len(ticks), terminals.last_step) for line in self._lines
        )
        readings = sensors.newest(first, late_in, blind)
        # An action rests on the reading that the law had at its last tick.
        used = np.maximum.accumulate(np.where(ticks, readings[1:], self._used))
        self._used = used[-1]
        now = np.arange(first, first + len(ticks))[:, None]
        table = np.empty((*ticks.shape, COLUMNS), np.int64)
        table[..., READING] = _news(readings)
        table[..., ACTION] = _news(actuators.newest(first, late_out, None))
        table[..., READING_AGE] = now - readings[1:]
        table[..., IS_SAFE] = (now - used > terminals.timeouts) | (False if away is None else away)
        table[..., DELAY] = np.maximum(late_in, late_out)
        return table
