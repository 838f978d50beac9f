"""A world for the compiled loop, which calls back into Python at both ends of each step."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from sepleq_actors.agent import memory
from sepleq_actors.agent.population import Population
from sepleq_actors.base.arrays import Floats
from sepleq_actors.compiled.loop import BEGIN
from sepleq_actors.network.schedule import Block
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.world.overlay import Overlay
from sepleq_actors.world.run import WorldRun

_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_void_p)


class WorldCallback:
    """Writes readings and weights straight into the agents' cells, and reads their actions."""

    def __init__(self, scenario: Scenario, run: WorldRun, population: Population) -> None:
        self.run = run
        self._cells = population.cells
        self._sensed = population.packed_cells(population.at.sensed, run.senses.starts)
        self._actions = population.packed_cells(population.at.action, run.acts.starts)
        self._x = population.base[:-1, None] + memory.X + np.arange(scenario.b.shape[1])
        self._ages = population.base[:-1] + memory.SENSED_AGE
        self._h = scenario.h
        self._weights = [(cells, self._cells[cells]) for cells in population.weight_cells]
        self._all_up = self._up = np.ones(scenario.graphs.mean.links, bool)
        self._overlay = Overlay(scenario.settings.seed, scenario.clocks.step)
        self._cells[self._sensed] = run.readings
        self._show_links()
        self.error: BaseException | None = None
        """What it raised. An exception can't cross compiled code."""

    def connect(self, begin_step: Callable[[int], None]) -> int:
        """The address for the loop to call. `begin_step` gets the row of each step that begins."""

        def play(operation: int, row: int, _: object) -> int:
            try:
                if operation == BEGIN:
                    begin_step(row)
                else:
                    self.advance()
                    return self.run.has_ended
            except BaseException as error:
                self.error = error
                return 1
            return 0

        self._callback: Any = _Callback(play)
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def disconnect(self) -> None:
        self._callback = None
        self._weights = []

    def begin(self, block: Block, row: int) -> None:
        self.run.begin(block.first + row)
        self._cells[self._sensed] = self.run.readings
        if (ages := self.run.wiring.ages) is not None:
            self._cells[self._ages] = ages * self._h
        if self.run.sets_links:
            self._show_links()
            self._overlay.lay(self.run.links, block, row)

    def advance(self) -> None:
        self.run.advance(self._cells[self._actions])

    def _show_links(self) -> None:
        run = self.run
        up = self._all_up if run.links.up is None else run.links.up
        if up is not self._up:
            changed = np.flatnonzero(up != self._up)
            self._up = up
            for cells, full in self._weights if changed.size else ():
                self._cells[cells[:, changed]] = full[:, changed] * up[changed]

    def read(self) -> Floats:
        """The agents' x."""
        states: Floats = self._cells[self._x]
        return states

    def nudge(self, changes: Floats) -> None:
        self._cells[self._x] += changes
