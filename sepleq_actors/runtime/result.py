"""What a run gives back."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.equality import ByContent
from sepleq_actors.base.errors import import_extra, listing
from sepleq_actors.base.notebook import html_table
from sepleq_actors.network import traffic as tallies
from sepleq_actors.network.events import Mark
from sepleq_actors.runtime.messages import HEADER_BYTES
from sepleq_actors.scenario.scenario import Scenario

_SHOWN_UNKNOWNS = 12
Status = Literal["converged", "biased", "limited", "diverged", "max_steps", "interrupted"]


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

    @property
    def bytes_sent(self) -> int:
        """As live agents would send them."""
        return HEADER_BYTES * self.sent + 8 * self.numbers_sent


class History(NamedTuple):
    """The agents over time, at samples spread evenly over the run."""

    step: Ints
    x: Floats
    """By sample, agent and unknown."""
    y: Floats
    error: Floats
    """Each agent's relative error, for the data of that moment; NaN while it is away."""


@dataclass(frozen=True, eq=False)
class Result(ByContent):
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
    params: dict[str, float] = field(default_factory=dict)
    """The law's parameters, other than the paper's gains."""
    unknown_error: float = field(default=math.nan, repr=False)
    """The worst agent's error in any one unknown, relative to that unknown's size."""
    absent: tuple[str, ...] = field(default=(), repr=False)
    """The agents that were away at the end. No error counts them."""
    choice: str = field(default="", repr=False)
    """Why this law was chosen; empty where the scenario named it."""
    advice: str = field(default="", repr=False)
    """Why the run fell short, and what to change."""
    remedy: dict[str, Any] = field(default_factory=dict, repr=False)
    """That change, for `scenario.replace`."""
    history: History | None = field(default=None, repr=False)
    """Where run.record has "states"."""
    live: bool = field(default=False, repr=False)
    stored: dict[str, Any] = field(default_factory=dict, repr=False)
    """In a result that was loaded: what is otherwise worked out from the scenario."""

    def _content(self) -> object:
        own = (key.name for key in fields(self) if key.name not in ("scenario", "stored"))
        return [getattr(self, name) for name in own]

    @cached_property
    def traffic(self) -> tallies.Traffic | None:
        if self.scenario is None or self.live:
            return self.stored.get("traffic")
        return tallies.traffic_of(self.scenario.network, self.scenario.settings.seed, self.steps)

    @property
    def links(self) -> NDArray[np.void] | None:
        """Each link's counts, delay and ages. None for a live run, or one stored in format 1."""
        return None if self.traffic is None else self.traffic.links

    @cached_property
    def message_log(self) -> NDArray[np.void] | None:
        """Each message's fate, where run.record has "messages"."""
        if (
            self.scenario is None
            or self.live
            or "messages" not in self.scenario.settings.run.record
        ):
            return self.stored.get("message_log")
        return tallies.message_log(self.scenario.network, self.scenario.settings.seed, self.steps)

    def to_frame(self) -> Any:
        """The trace, as a pandas DataFrame."""
        return import_extra("pandas", "to_frame()", "frames").DataFrame(self.trace)

    @property
    def worst_error(self) -> float:
        """What the tolerance bounds: the larger of the relative error and any unknown's."""
        return max(self.relative_error, self.unknown_error)

    def facts(self) -> dict[str, str]:
        """A few lines on what it found, by label."""
        last, counts, solution = self.final, self.messages, self.solution
        values = [f"{value:.8g}" for value in solution[:_SHOWN_UNKNOWNS]]
        if self.unknowns:
            values = [f"{name} = {v}" for name, v in zip(self.unknowns, values, strict=False)]
        own = f"{self.unknown_error:.3g} in the worst unknown; " * (self.unknown_error >= 0)
        rows = {
            "solution": ", ".join(values) + ", …" * (len(solution) > _SHOWN_UNKNOWNS),
            "error": f"{last.relative_error:.3g} relative, worst agent; {own}"
            f"{last.average_error:.3g} absolute, average state",
            "messages": f"{counts.sent:,} sent ({counts.numbers_sent:,} numbers, "
            f"{counts.bytes_sent:,} bytes), {counts.dropped:,} dropped, "
            f"{counts.in_flight:,} in flight",
            "law": self.choice and f"{self.algorithm}, chosen since {self.choice}",
            "gains": ", ".join(f"{gain} = {value:.4g}" for gain, value in self.gains.items()),
            "params": ", ".join(f"{name} = {value:.4g}" for name, value in self.params.items()),
            "absent": listing(self.absent),
        }
        return {label: text for label, text in rows.items() if text}

    def _repr_html_(self) -> str:
        ending = f"{self.status} after {self.steps:,} steps of {self.algorithm}"
        rows = {"status": ending, **self.facts(), "advice": self.advice}
        return html_table(row for row in rows.items() if row[1])

    @property
    def final(self) -> Sample:
        return Sample(*self.trace[-1].item())

    @property
    def steps(self) -> int:
        return self.final.step

    @property
    def solution(self) -> Floats:
        """The average state x̄ of the agents present."""
        absent = set(self.absent)
        with np.errstate(all="ignore"):
            return np.asarray(self.states[[name not in absent for name in self.names]].mean(axis=0))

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
