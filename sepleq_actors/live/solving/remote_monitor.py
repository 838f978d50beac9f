"""A monitor that joins live agents over their transport."""

import math
from dataclasses import replace

import anyio
import numpy as np
from anyio import to_thread

from sepleq_actors.base.errors import InputError, listing
from sepleq_actors.base.logs import Throttled
from sepleq_actors.base.units import HEADER_BYTES, seconds
from sepleq_actors.judges.settling import SettlingJudge
from sepleq_actors.live.gossip import DataMessage
from sepleq_actors.live.links import KEY_FAULTS, Gate
from sepleq_actors.live.shares.share import run_name
from sepleq_actors.live.solving.idling import HEARTBEAT_SECONDS
from sepleq_actors.live.solving.reporting import COUNTS_UPDATES, REPORT_COUNTS, REPORT_EVERY
from sepleq_actors.live.wall_clock import WallClock
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.monitor import Monitor, OnSample, Stop
from sepleq_actors.monitor.result import Result
from sepleq_actors.network import counters
from sepleq_actors.run.judging import settling_judge
from sepleq_actors.run.run import recorder_for
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.transports.transport import Address, Transport
from sepleq_actors.transports.wire import BadMessage, Codec, Letter, decode_control

_SILENT_REPORTS = 20


class _Reports:
    """Each agent's latest. Until its first, an agent is taken to be at its start."""

    def __init__(self, scenario: Scenario, run: str) -> None:
        self._roster = scenario.roster
        n, m = scenario.start.shape
        self.table = np.hstack([np.zeros((n, REPORT_COUNTS)), scenario.start, np.zeros((n, m))])
        self.counts, self.states, self.ledgers = np.hsplit(self.table, [REPORT_COUNTS, -m])
        self.heard_at = np.full(n, -np.inf)
        self._run = run
        self._updated = dict[str, DataMessage]()
        self._updates: dict[str, int] = {}
        self.revision = 0
        """Rises whenever any agent's data is found to have changed."""

    def accept(self, sender: str, letter: Letter) -> None:
        agent = self._roster.position(sender)
        self.table[agent] = letter.payload
        self.heard_at[agent] = anyio.current_time()
        self._updates[sender] = max(letter.epoch - COUNTS_UPDATES, 0)
        if sender in self._updated and self._updated[sender].boot != letter.boot:
            del self._updated[sender]  # It has restarted, and will tell of any data that it kept.
            self.revision += 1

    def accept_control(self, sender: str, data: bytes) -> None:
        if (control := decode_control(DataMessage, data)).run != self._run:
            raise BadMessage("other_run")
        self.revision += control != self._updated.get(sender)
        self._updated[sender] = control

    def show(self, seen: gauges.Seen, width: int) -> None:
        """Write them where the monitor looks. `width` is the numbers in a law's message."""
        sent, received = np.clip(self.counts.sum(axis=0), 0, 2**40)
        sent = max(sent, received)
        counts = seen.link_counts[0]
        counts[counters.SENT] = sent
        counts[counters.DELIVERED] = received
        counts[counters.DROPPED] = sent - received
        counts[counters.BITS] = 64 * width * sent
        counts[counters.BYTES] = (HEADER_BYTES + 8 * width) * sent
        seen.x[:] = self.states
        seen.ledger[: seen.x.shape[1]] = self.ledgers.sum(axis=0)

    def untold(self) -> list[str]:
        """The agents that have had an update which they have not sent."""
        told = {name: control.updates for name, control in self._updated.items()}
        return [name for name, count in self._updates.items() if count > told.get(name, 0)]

    def updates(self) -> list[dict[str, object]]:
        common = {"kind": "update", "at": 0}
        return [{**common, "agent": who, "A": n.A, "b": n.b} for who, n in self._updated.items()]


def _cannot_judge(agents: list[str]) -> str:
    return (
        f"The monitor can't judge the error: agent {listing(agents)} has had an update, and has "
        "not sent the new data. Ask an agent for its verified answer or its health, or run it "
        "with report=True."
    )


async def _follow(judge: SettlingJudge, first: Scenario, updates: list[dict[str, object]]) -> bool:
    """Aim at the solution of the updated data. Gives whether it has one."""
    try:
        scenario = await to_thread.run_sync(first.pinned, True, {"events": updates})
    except InputError:
        return False
    judge.follow_script(scenario)
    judge.aiming.aim_at(scenario.last_target)
    return True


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
    are not used, but agents tell of their updates. What was not received counts as dropped.
    """
    if scenario.world is not None:
        raise InputError(
            "world: a monitor of live agents can't see what they act on; measure that in the host"
        )
    h = scenario.h
    at = Address(run or run_name(scenario), None)
    steps = math.ceil((1e9 if duration is None else seconds(duration)) / h)
    changes = {
        "events": None,
        "signal": None,
        "run.record": [*{*scenario.settings.run.record} & {"states"}],
        "run.max_steps": max(min(steps, 10**15), 1),
    }
    scenario = await to_thread.run_sync(scenario.pinned, False, changes)
    recorder = recorder_for(scenario, None)
    judge = settling_judge(scenario, recorder, live=True)
    recorder.keep({})
    monitor = Monitor(recorder, judge, on_sample, stop)
    reports = _Reports(scenario, at.run)
    width = reports.table.shape[1]
    followed = 0
    solvable = True
    codecs = {name: Codec(scenario.law.name, name, at, width) for name in scenario.names}
    gate = Gate(transport, at, codecs, reports.accept, reports.accept_control)
    warnings = Throttled()
    # Agents report totals and not links, so the first row holds all counts.
    link_counts = np.zeros((max(len(recorder.seen.link_counts), 1), counters.COLUMNS))
    recorder.seen = recorder.seen._replace(link_counts=link_counts)
    every = scenario.settings.run.sample_every
    patience = _SILENT_REPORTS * REPORT_EVERY * h / scenario.clocks.tick_rate
    if scenario.law.theory.verifies:
        patience += 3 * HEARTBEAT_SECONDS  # At rest, its agents report only with a heartbeat.
    async with gate.listening():
        clock = WallClock(every * h)
        step = 0
        while True:
            if followed != reports.revision:
                followed = reports.revision
                solvable = await _follow(judge, scenario, reports.updates())
            absent = anyio.current_time() - reports.heard_at > patience
            if absent.any() or not solvable:
                judge.standstill.begin_again()
            reports.show(recorder.seen, scenario.width)
            if untold := reports.untold():
                recorder.watch.aim.solution[:] = recorder.watch.aim.b[:] = np.nan
                warnings.warning("cannot_judge", "untold", message=_cannot_judge(untold))
            elif np.isnan(recorder.watch.aim.b).any():
                judge.aiming.aim_at(judge.scenario.last_target)
            verdict = monitor.take_sample(step)
            if followed != reports.revision or untold or not solvable:
                verdict = None
            await monitor.publish()
            if verdict or step >= steps or monitor.interrupted:
                break
            await clock.tick()
            step = (clock.ticks + clock.skipped) * every
    unheard = [scenario.names[i] for i in np.flatnonzero(np.isinf(reports.heard_at))]
    result = await monitor.finish(verdict)
    if untold:
        words = _cannot_judge(untold)
        result = replace(result, unknown_error=math.nan, fit=None, advice=words, remedy={})
        result = replace(result, warnings=(*result.warnings, words))
    if unheard:
        warning = f"No report came from agent {listing(unheard)} in the run {at.run!r}."
        if any(kind in KEY_FAULTS for _, kind in gate.refused()):
            warning += " Some came under another key, or none; give all the same SEPLEQ_KEY."
        return replace(result, warnings=(*result.warnings, warning))
    return result
