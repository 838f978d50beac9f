"""A monitor that joins live agents over their transport."""

import math
from dataclasses import replace

import anyio
import numpy as np
from anyio import to_thread

from sepleq_actors.base.errors import listing
from sepleq_actors.base.units import seconds
from sepleq_actors.core import gauges
from sepleq_actors.core.monitor import Monitor, OnSample, Stop
from sepleq_actors.core.result import Result
from sepleq_actors.live.agent import REPORT_COUNTS, REPORT_EVERY
from sepleq_actors.live.clock import WallClock
from sepleq_actors.live.gate import Gate
from sepleq_actors.live.share import run_name
from sepleq_actors.live.transport import Address, Transport
from sepleq_actors.live.wire import Letter
from sepleq_actors.scenario.scenario import Scenario

_SILENT_REPORTS = 20


class _Reports:
    """Each agent's latest. Until its first, an agent is taken to be at its start."""

    def __init__(self, scenario: Scenario) -> None:
        self._roster, (n, m) = scenario.roster, scenario.start.shape
        self.table = np.hstack([np.zeros((n, REPORT_COUNTS)), scenario.start, np.zeros((n, m))])
        self.counts, self.states, self.ledgers = np.hsplit(self.table, [REPORT_COUNTS, -m])
        self.heard_at = np.full(n, -np.inf)

    def accept(self, sender: str, letter: Letter) -> None:
        agent = self._roster.position(sender)
        self.table[agent], self.heard_at[agent] = letter.payload, anyio.current_time()


async def monitor_live(
    scenario: Scenario,
    transport: Transport,
    *,
    run: str | None = None,
    duration: float | str | None = None,
    on_sample: OnSample | None = None,
    stop: Stop | None = None,
) -> Result:
    """Record the agents of `scenario` until they converge, or for `duration`.

    Steps count the time since the monitor joined. The scenario's events and its run.max_steps
    are not used. What was sent and not received counts as dropped.
    """
    h, at = scenario.h, Address(run or run_name(scenario), None)
    steps = math.ceil((1e9 if duration is None else seconds(duration)) / h)
    changes = {"events": None, "run.max_steps": max(min(steps, 10**15), 1)}
    scenario = await to_thread.run_sync(scenario.replace, changes)
    monitor, reports = Monitor(scenario, on_sample, stop), _Reports(scenario)
    await to_thread.run_sync(monitor.warm_up, abandon_on_cancel=True)
    gate = Gate(at, scenario.law.name, reports.table.shape[1], scenario.names, reports.accept)
    every, patience = scenario.settings.run.sample_every, _SILENT_REPORTS * REPORT_EVERY * h
    async with transport.listen(at, gate.deliver):
        clock, step = WallClock(every * h), 0
        while True:
            absent = anyio.current_time() - reports.heard_at > patience / scenario.clocks.tick_rate
            if absent.any():
                monitor.begin_window()
            sent, received = np.clip(reports.counts.sum(axis=0), 0, 2**62).astype(np.int64)
            counts = np.array([max(sent, received), received, max(sent - received, 0), 0])
            states = np.ascontiguousarray(reports.states)
            verdict = monitor.observe(step, states, reports.ledgers.sum(axis=0), counts)
            await monitor.publish()
            if verdict != gauges.RUNNING or step >= steps or monitor.interrupted:
                break
            await clock.tick()
            step = (clock.ticks + clock.skipped) * every
    unheard = [scenario.names[i] for i in np.flatnonzero(np.isinf(reports.heard_at))]
    result = await monitor.finish(verdict, states)
    if unheard:
        warning = f"No report came from agent {listing(unheard)} in the run {at.run!r}."
        return replace(result, warnings=(*result.warnings, warning))
    return result
