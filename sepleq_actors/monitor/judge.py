"""What the monitor asks of whoever decides how a run ends."""

from typing import Protocol

from sepleq_actors.base.arrays import Floats, Structured
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.result import Result


class Judge(Protocol):
    """It reads the recorder that it was made with, and sets that one's aim."""

    @property
    def decided_until(self) -> float:
        """The last step that is sure to be part of the result."""

    def follow_data(self, step: int) -> None:
        """Aim at the new goal, if the data or the agents change at this step."""

    def prepare(self, step: int, b: Floats | None) -> None:
        """Before the gauges look: bring the goal and the metrics up to that step."""

    def verdict(self, finding: int) -> Status | None:
        """How the run ends, if it does, after what `gauges.observe` has seen."""

    def trace_of(self, rows: Floats) -> Structured:
        """The gauges' rows, as a result has them."""

    def conclude(self, verdict: Status | None, interrupted: bool) -> Result: ...
