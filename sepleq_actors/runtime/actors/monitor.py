"""The monitor actor, which alone knows the true solution."""

from collections.abc import Iterable

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.runtime.actors.channels import Channel, Rounds
from sepleq_actors.runtime.actors.protocol import Look, Report
from sepleq_actors.runtime.monitor import Monitor


def stacked(rows: Iterable[bytes], agents: int) -> Floats:
    return np.frombuffer(bytearray().join(rows)).reshape(agents, -1)


def summed(rows: Floats) -> Floats:
    """In the order of the agents, as the compiled loop adds them."""
    with np.errstate(all="ignore"):
        return np.asarray(np.add.accumulate(rows, axis=0)[-1])


class MonitorActor:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.looks = Rounds[Look](1)
        self.reports = Channel[Report]()
        self.verdicts = Channel[int]()
        self.states = np.empty((0, 0))

    async def run(self) -> None:
        while True:
            look = await self.looks.next()
            for step in look.retarget:
                self._monitor.follow_data(step)
            reports = sorted(self.reports.drain(), key=lambda report: report.agent)
            self.states = stacked((report.x for report in reports), len(reports))
            drift = summed(stacked((report.ledger for report in reports), len(reports)))
            counts = np.array(look.counts, dtype=np.int64)
            self.verdicts.send(self._monitor.observe(look.step, self.states, drift, counts))
            await self._monitor.publish()
