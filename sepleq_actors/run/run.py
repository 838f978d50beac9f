"""All that belongs to one run, whichever engine plays it."""

from contextlib import ExitStack
from typing import Protocol

import numpy as np

from sepleq_actors.agent import memory
from sepleq_actors.base.arrays import Floats
from sepleq_actors.monitor.gauges import Seen
from sepleq_actors.monitor.metrics import MetricLog
from sepleq_actors.monitor.monitor import Monitor, OnSample, Stop
from sepleq_actors.monitor.recorder import TRACE_ROWS, Recorder
from sepleq_actors.network.counters import Journal, new_link_counts
from sepleq_actors.run.judging import judge_for
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.world.plan import EMPTY
from sepleq_actors.world.run import WorldRun


def start_world(scenario: Scenario) -> WorldRun:
    """A new one, for one run. Where the scenario has none, an empty one."""
    plan = scenario.world or EMPTY
    return WorldRun(plan, scenario.stage, scenario.settings.seed, *scenario.ports)


def recorder_for(scenario: Scenario, world: WorldRun | None) -> Recorder:
    run = scenario.settings.run
    n, m = scenario.b.shape
    has_moving_solution = scenario.tracks and scenario.goal.has_solution
    seen = Seen(
        x=np.zeros((n, m)),
        kept=np.zeros((n, 0)),
        ledger=np.zeros(m + memory.ACTIVITY_CELLS),
        link_counts=new_link_counts(scenario.faults),
        first_x=np.zeros((n if has_moving_solution else 0, m)),
    )
    journal = Journal.blank("messages" in run.record)
    rows = min(TRACE_ROWS, scenario.max_steps // run.sample_every + 2)
    metrics = MetricLog(scenario.settings.metrics, world, scenario.max_steps, run.tolerance, rows)
    metrics.keeps_ports = bool({"states", "sensed", "action"} & {*run.record})
    return Recorder(seen, journal, metrics, run.sample_every, bool({*run.record} - {"messages"}))


class States(Protocol):
    """The x of all agents, as their laws hold it."""

    def read(self) -> Floats: ...

    def nudge(self, changes: Floats) -> None: ...


class Run:
    """Its world, its recorder, its judge and its monitor."""

    states: States
    """Under a world, once an engine has started the agents."""

    def __init__(
        self,
        scenario: Scenario,
        on_sample: OnSample | None = None,
        stop: Stop | None = None,
        world: WorldRun | None = None,
    ) -> None:
        self.scenario = scenario
        self.world = world or (start_world(scenario) if scenario.is_loop else None)
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self.recorder = recorder_for(scenario, self.world)
            self.judge = judge_for(scenario, self.recorder, self.world)
            on_failure.pop_all()
        self.monitor = Monitor(self.recorder, self.judge, on_sample, stop)

    def meet(self, states: States) -> None:
        """From now on the world's `estimates` are what the agents say."""
        assert self.world is not None
        scenario = self.scenario
        self.states = states
        self.world.read_states = lambda: scenario.form.read(states.read(), scenario.problem.size)

    def close(self) -> None:
        if self.world is not None:
            self.world.close()
