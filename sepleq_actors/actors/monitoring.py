"""The monitor actor, which alone knows the true solution."""

from collections.abc import Iterable

import numpy as np

from sepleq_actors.actors.channels import Channel, Rounds
from sepleq_actors.actors.protocol import AskReport, Report, TakeSample
from sepleq_actors.base.arrays import Floats, ordered_sum
from sepleq_actors.compiled.upgrade import observer
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.monitor import Monitor

_PLAIN_REPORT = AskReport(with_activity=False)
_FULL_REPORT = AskReport(with_activity=True)


def stacked(rows: Iterable[bytes], agents: int) -> Floats:
    return np.frombuffer(bytearray().join(rows)).reshape(agents, -1)


def summed(rows: Floats) -> Floats:
    """In the order of the agents, as the compiled loop adds them."""
    with np.errstate(all="ignore"):
        return ordered_sum(rows)


class MonitorActor:
    """Gathers the agents' reports at each sample, and answers with a verdict."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.is_due = monitor.is_due
        self.samples = Rounds[TakeSample](1)
        self.reports = Channel[Report]()
        self.verdicts = Channel[Status | None]()

    @property
    def is_interrupted(self) -> bool:
        return self._monitor.interrupted

    def request(self) -> AskReport:
        """What it wants of the agents for its next sample."""
        return _FULL_REPORT if self._monitor.watches_activity else _PLAIN_REPORT

    async def run(self) -> None:
        while True:
            sample = await self.samples.next()
            for step in sample.data_changed_at:
                self._monitor.judge.follow_data(step)
            reports = sorted(self.reports.drain(), key=lambda report: report.agent)
            seen = self._monitor.recorder.seen
            n = len(reports)
            seen.x[:] = stacked((report.x for report in reports), n)
            if self._monitor.recorder.keeps_history:
                seen.kept[:] = stacked((report.kept for report in reports), n)
            seen.ledger[:] = summed(stacked((report.ledger for report in reports), n))
            b = stacked([sample.b], n) if sample.b else None
            self.verdicts.send(self._monitor.take_sample(sample.step, b, observer()))
            await self._monitor.publish()
