"""Runs that are recorded at every step, and that may be kicked."""

from collections.abc import Mapping
from contextlib import closing
from typing import NamedTuple

import numpy as np

from sepleq_actors.actors.simulate import play_unwatched
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import SepleqError
from sepleq_actors.run.run import Run, start_world
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.world.run import WorldRun

_BLOWN_UP = 1e100
_STEPS_BETWEEN_LOOKS = 16

Kicks = Mapping[int, Floats]
"""By step: what is added to the actions on their way to the world, or without any to x."""


class Recording(NamedTuple):
    """A row for each step that was played: the readings, the actions, and then x."""

    rows: Floats
    kicked: slice
    """The columns that a kick goes to."""
    kicks_actions: bool
    mishap: str
    """How the run went wrong within the scenario's own time, in words; or nothing."""
    drew: bool


class _Tape:
    """Stands between the agents and the world."""

    def __init__(self, run: Run, world: WorldRun, kicks: Kicks) -> None:
        self._run = run
        self._world = world
        self.kicks = kicks
        readings = len(world.readings)
        self.actions = slice(readings, readings + int(world.acts.starts[-1]))
        self.states = slice(self.actions.stop, self.actions.stop + run.scenario.start.size)
        self.kicks_actions = self.actions.stop > readings
        self.rows = np.empty((run.scenario.max_steps, self.states.stop))
        self.steps = 0

    def __call__(self, step: int, actions: Floats) -> Floats:
        world = self._world
        states = self._run.states.read()
        np.concatenate((world.readings, actions, states.ravel()), out=self.rows[step])
        if step % _STEPS_BETWEEN_LOOKS == 0 and not np.abs(states).max() < _BLOWN_UP:
            world.has_blown_up = True
        if world.has_blown_up:
            world.end(None)
            return actions
        self.steps = step + 1
        if (kick := self.kicks.get(step)) is None:
            return actions
        if self.kicks_actions:
            return actions + kick
        self._run.states.nudge(kick.reshape(states.shape))
        return actions


class Bench:
    """A scenario, set up to be played for so many steps with no monitor to pay for."""

    def __init__(self, scenario: Scenario, steps: int) -> None:
        self._own_steps = scenario.max_steps
        every = scenario.settings.run.sample_every
        self._measured_every = 1 if scenario.measures_every_step else every
        changes = {"run.max_steps": steps, "run.sample_every": steps, "run.record": None}
        self.scenario = scenario.pinned(also=changes)

    def play(self, seed: int, kicks: Kicks) -> Recording:
        scenario = self.scenario.with_seed(seed)
        world = start_world(scenario)
        with closing(Run(scenario, world=world)) as run:
            world.intercept = tape = _Tape(run, world, kicks)
            world.tape = tape if tape.kicks_actions else None
            # A world may draw random numbers there, or fail the run.
            every = self._measured_every
            world.after_step = lambda step: None if step % every else world.measure(step)
            try:
                with np.errstate(all="ignore"):
                    play_unwatched(run)
            except SepleqError:
                # A world may know nothing of later times, and a law may not bear a kick.
                if not kicks and tape.steps < min(self._own_steps, scenario.max_steps):
                    raise
        rows = tape.rows[: tape.steps]
        is_bounded = np.abs(rows).max(axis=1, initial=0.0) < _BLOWN_UP
        rows = rows[: len(rows) if is_bounded.all() else int(is_bounded.argmin())]
        mishap = ""
        if world.failure is not None and tape.steps <= self._own_steps:
            mishap = f"fails by itself after {tape.steps * scenario.h:.3g} s: {world.failure}"
        elif world.has_blown_up and tape.steps <= self._own_steps:
            mishap = f"grows without bound by itself, within {tape.steps * scenario.h:.3g} s"
        drew = world.has_drawn or run.recorder.has_law_drawn
        kicked = tape.actions if tape.kicks_actions else tape.states
        return Recording(rows, kicked, tape.kicks_actions, mishap, drew)
