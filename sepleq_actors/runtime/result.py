"""What a run gives back."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.arrays import Floats
from sepleq_actors.scenario.events import Mark
from sepleq_actors.scenario.scenario import Scenario

Status = Literal["converged", "biased", "diverged", "max_steps", "interrupted"]


class Sample(NamedTuple):
    """One look by the monitor. Errors are distances to the set of solutions."""

    step: int
    time: float
    """In seconds."""
    average_error: float
    """‖x̄ − x*‖, the paper's measure."""
    relative_error: float
    """The worst agent's ‖xᵢ − x*‖ / ‖x*‖."""
    residual: float
    """‖Ax̄ − b‖ / ‖b‖."""
    disagreement: float
    """The worst agent's ‖xᵢ − x̄‖ / ‖x*‖."""
    drift: float
    """The norm of the sum that the law should keep at zero, over ‖b‖."""
    sent: int
    delivered: int
    dropped: int
    in_flight: int


TRACE_DTYPE = np.dtype(list(Sample.__annotations__.items()))


class MessageCounts(NamedTuple):
    """sent = delivered + dropped + in_flight. A duplicate counts as a message of its own."""

    sent: int
    delivered: int
    dropped: int
    in_flight: int
    numbers_sent: int


@dataclass(frozen=True, eq=False)
class Result:
    status: Status
    algorithm: str
    gains: dict[str, float]
    tolerance: float
    states: Floats = field(repr=False)
    """Every agent's x, as (n, m)."""
    true_solution: Floats = field(repr=False)
    """The one of least norm, for the data as it stood at the end."""
    trace: NDArray[np.void] = field(repr=False)
    """Samples spread evenly over the run, as a structured array with `Sample`'s fields."""
    message_size: int = field(repr=False)
    names: tuple[str, ...] = field(repr=False)
    unknowns: tuple[str, ...] | None = field(repr=False)
    events: tuple[Mark, ...] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    title: str | None = field(default=None, repr=False)
    scenario: Scenario | None = field(default=None, repr=False)
    """None in a result that was loaded; its folder holds the scenario as a file."""

    @property
    def final(self) -> Sample:
        return Sample(*self.trace[-1].item())

    @property
    def steps(self) -> int:
        return self.final.step

    @property
    def solution(self) -> Floats:
        """The average state x̄."""
        with np.errstate(all="ignore"):
            return np.asarray(self.states.mean(axis=0))

    @property
    def average_error(self) -> float:
        return self.final.average_error

    @property
    def relative_error(self) -> float:
        return self.final.relative_error

    @property
    def messages(self) -> MessageCounts:
        last = self.final
        numbers = last.sent * self.message_size
        return MessageCounts(last.sent, last.delivered, last.dropped, last.in_flight, numbers)
