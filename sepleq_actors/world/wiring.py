"""Carries readings to the agents and actions to the world, as the schedule's table says."""

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.errors import located
from sepleq_actors.network import terminals
from sepleq_actors.world.ports import Port


class Line:
    """The numbers of all agents that are on their way, and those that have arrived."""

    def __init__(self, port: Port) -> None:
        self.owners: Ints = np.repeat(np.arange(len(port.starts) - 1), np.diff(port.starts))
        self.held = np.zeros(len(self.owners))
        self.under_way = np.zeros((1, len(self.owners)))
        """A ring, with a row for each of the latest steps."""

    def make_room(self, step: int, rows: int) -> None:
        old = self.under_way
        if rows > len(old):
            with located("the latency of sensors and actuators"):
                limits.NUMBERS_IN_FLIGHT.check(rows * len(self.owners))
            self.under_way = np.zeros((2 * rows, len(self.owners)))
            steps = np.arange(step - len(old), step)
            self.under_way[steps % (2 * rows)] = old[steps % len(old)]

    def carry(self, step: int, numbers: Floats, arriving: Ints) -> Floats:
        """`arriving` is a column of that step's row of the table."""
        ring = self.under_way
        ring[step % len(ring)] = numbers
        steps = arriving[self.owners]
        places = np.flatnonzero(steps >= 0)
        self.held = self.held.copy()
        self.held[places] = ring[steps[places] % len(ring), places]
        return self.held


class Wiring:
    """Without a table, all passes at once."""

    def __init__(self, senses: Port, acts: Port, safe: Floats) -> None:
        self.sensors = Line(senses)
        self.actuators = Line(acts)
        self.safe = safe
        self.commanded = np.zeros(len(safe))
        """The agents' last actions, with the safe one where that applies."""
        self.ages: Ints | None = None
        """Of each agent's readings, in steps; None while all are new."""
        self._first = 0
        self._table = terminals.NO_TABLE

    def follow(self, first: int, table: Ints) -> None:
        """The table from that step on."""
        self._first = first
        self._table = table
        if len(table):
            for line in (self.sensors, self.actuators):
                line.make_room(first, int(table[..., terminals.DELAY].max()) + 1)

    def shown(self, step: int, readings: Floats) -> Floats:
        if not len(self._table):
            self.sensors.held = readings
            return readings
        row = self._table[step - self._first]
        self.ages = row[:, terminals.READING_AGE]
        return self.sensors.carry(step, readings, row[:, terminals.READING])

    def applied(self, step: int, actions: Floats) -> Floats:
        if not len(self._table):
            self.commanded = actions
            return actions
        row = self._table[step - self._first]
        is_safe = row[self.actuators.owners, terminals.IS_SAFE]
        self.commanded = np.where(is_safe, self.safe, actions)
        return self.actuators.carry(step, self.commanded, row[:, terminals.ACTION])
