"""What a run gives back."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypedDict

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints, Structured
from sepleq_actors.base.equality import ByContent
from sepleq_actors.base.errors import import_extra, listing
from sepleq_actors.base.notebook import html_table
from sepleq_actors.base.records import Record
from sepleq_actors.model.values import Value, values_text
from sepleq_actors.monitor.endings import ENDINGS, Remedy, Status
from sepleq_actors.monitor.errors import WITHOUT_SOLUTION, GoalKind, error_name
from sepleq_actors.monitor.measures import (
    MEASURES,
    columns_of,
    metric_columns,
    metric_measures,
)
from sepleq_actors.monitor.trend import error_between
from sepleq_actors.network.counters import COSTS, LinkCounts, MessageLog, Traffic
from sepleq_actors.network.events import Mark

if TYPE_CHECKING:
    from pandas import DataFrame

    from sepleq_actors.linear.regression.fit import Fit
    from sepleq_actors.scenario.scenario import Scenario


_SHOWN_UNKNOWNS = 12
_NOT_CONTENT = ("scenario", "stored", "setting")
_LABELS = (
    "solution",
    "error",
    "steady",
    "tracking",
    "messages",
    "law",
    "gains",
    "params",
    "absent",
    "faulty",
)


class Sample(Record):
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
    _: KW_ONLY
    overflowed: int = 0
    """Of the messages dropped, those for which a link's queue had no room."""
    bits_sent: int = 0
    """In payloads alone."""
    bytes_sent: int = 0
    """With headers."""
    unknown_error: float = math.nan
    """The worst agent's error in any one unknown, relative to that unknown's size."""

    @property
    def progress(self) -> str:
        """For a line that shows how far a run has come."""
        error = "" if math.isnan(self.relative_error) else f", error {self.relative_error:.1e}"
        return f"step {self.step:,}{error}"

    @classmethod
    def of(cls, row: np.void) -> Self:
        return cls(**dict(zip(TRACE_DTYPE.names or (), row.item(), strict=True)))


TRACE_DTYPE = np.dtype([field for field in Sample.__annotations__.items() if field[0] != "_"])


class MessageCounts(Record):
    """sent = delivered + dropped + in_flight. A duplicate counts as a message of its own."""

    sent: int
    delivered: int
    dropped: int
    in_flight: int
    numbers_sent: int
    """The payloads' bits over 64."""
    _: KW_ONLY
    overflowed: int = 0
    bits_sent: int = 0
    bytes_sent: int = 0


class History(Record):
    """The agents over time, at samples spread evenly over the run."""

    step: Ints
    x: Floats
    """By sample, agent and unknown."""
    y: Floats
    error: Floats
    """Each agent's relative error, for the data of that moment; NaN while it is away."""
    _: KW_ONLY
    fields: Mapping[str, Floats] = {}
    """Those of the law's own that run.record names, by sample and agent."""
    solution: Floats | None = None
    """x* at each sample."""
    sensed: Mapping[str, Floats] = {}
    """Where run.record has "sensed": each reading in the step before the sample, by agent."""
    action: Mapping[str, Floats] = {}
    """The same, of the actions that the agents commanded. NaN where a law lacks the field."""


class Stored(TypedDict, total=False):
    """What a result keeps besides its figures."""

    traffic: Traffic
    message_log: Structured | None
    drew: bool
    """Whether a law drew a random number, so that another seed would give another run."""
    format: int
    """Of the folder that it was loaded from."""


@dataclass(frozen=True, eq=False)
class Result(ByContent):
    """How a run ended, what it found, and what it cost."""

    status: Status
    algorithm: str
    gains: dict[str, float]
    tolerance: float
    states: Floats = field(repr=False)
    """Every agent's x, as (n, m)."""
    true_solution: Floats = field(repr=False)
    """The goal at the end: (m,), or a row for each agent, or NaN under `goal.error`.

    Of a singular system's solutions, it is the one of least norm.
    """
    trace: Structured = field(repr=False)
    """Samples spread evenly over the run, as a structured array with `Sample`'s fields."""
    message_size: int = field(repr=False)
    names: tuple[str, ...] = field(repr=False)
    unknowns: tuple[str, ...] | None = field(repr=False)
    events: tuple[Mark, ...] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    title: str | None = field(default=None, repr=False)
    scenario: "Scenario | None" = field(default=None, repr=False)
    """None in a result that was loaded; its folder holds the scenario as a file."""
    params: dict[str, Value] = field(default_factory=dict)
    """The law's parameters, other than the paper's gains."""
    unknown_error: float = field(default=math.nan, repr=False)
    """The worst agent's error in any one unknown, relative to that unknown's size."""
    absent: tuple[str, ...] = field(default=(), repr=False)
    """The agents that were away at the end. No error counts them."""
    choice: str = field(default="", repr=False)
    """Why this law was chosen; empty where the scenario named it."""
    advice: str = field(default="", repr=False)
    """Why the run fell short, and what to change."""
    remedy: Remedy = field(default_factory=dict, repr=False)
    """That change, for `scenario.replace`."""
    history: History | None = field(default=None, repr=False)
    """Where run.record has "states"."""
    live: bool = field(default=False, repr=False)
    stored: Stored = field(default_factory=lambda: Stored(), repr=False)
    faulty: tuple[str, ...] = field(default=(), repr=False)
    """The agents marked so. Neither they nor their data count in any error."""
    tracking_error: float = field(default=math.nan, repr=False)
    """Under a signal, the root mean square over the second half of the worst ‖xᵢ − x*(t)‖."""
    fit: "Fit | None" = field(default=None, repr=False)
    """For measurements, those of their true fit: standard errors, rows and the residual's size."""
    positions: Floats | None = field(default=None, repr=False)
    """A world's, by sample and agent. Without those, the graph's, by agent."""
    goal: GoalKind = field(default="linear", repr=False)
    """What its errors are measured against."""
    evidence: str = field(default="", repr=False)
    """What was seen: why the run is biased, or that x stood still when its steps ran out."""
    levelled: bool = field(default=False, repr=False)
    """Whether it used up its steps with an error that had levelled off, at `steady_error`."""
    sample_every: int = field(default=1, repr=False)
    """The steps between the monitor's samples."""
    metrics: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    """Each metric's values, one for each row of `trace`."""
    peaks: Mapping[str, float] = field(default_factory=dict, repr=False)
    """Of each metric, the largest size in any measurement."""
    goal_metric: str = field(default="", repr=False)
    """The metric that is the error, if one is."""
    settling_time: float | None = field(default=None, repr=False)
    """The seconds from which the error stayed within the tolerance; None unless it converged."""
    stayed: float = field(default=0.0, repr=False)
    """The seconds for which it was then seen to stay."""
    stalled: bool = field(default=False, repr=False)
    """Whether it is biased only because x stood still for long, which proves nothing."""
    unmoved_error: float = field(default=math.nan, repr=False)
    """The `tracking_error` of agents that had never moved."""
    links_up: Flags | None = field(default=None, repr=False)
    """By sample and link, where a world takes links down."""
    statistics: Mapping[str, Mapping[str, float]] = field(default_factory=dict, repr=False)
    """Of each metric: its peak, min and max, and for a number its mean and rms."""
    entry_peaks: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    """Of each metric that is an array, the largest size of each entry."""
    measured_steady_error: float = field(default=math.nan, repr=False)
    """`steady_error` from every measurement; NaN where the trace must stand in."""
    missed: bool = field(default=False, repr=False)
    """Whether it finished without meeting a tolerance that the user gave."""
    reason: str = field(default="", repr=False)
    """What the world said, if it failed the run."""
    roles: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, repr=False)
    """The `law` and the `params` of each agent that had its own. The rest ran `algorithm`."""
    setting: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)
    """Its graph, world, step, network and seed, in words. Empty up to format 5."""

    def _content(self) -> object:
        own = (key.name for key in fields(self) if key.name not in _NOT_CONTENT)
        return [getattr(self, name) for name in own]

    @property
    def lacks(self) -> list[str]:
        """What a result that was loaded can't have, in words."""
        found = []
        if self.stored.get("format") == 1:
            found.append(
                "This result is of format 1, so it lacks each link's counts, and any record of "
                "states or messages."
            )
        if self.scenario is None and self.goal in ("function", "error"):
            key = "goal.error" if self.goal == "error" else "goal.solution"
            found.append(
                f"This result lacks {key}, which was a function from Python. Its errors are as "
                "that measured them; to run its scenario.toml again, give the function too."
            )
        return found

    @property
    def has_solution(self) -> bool:
        """Whether its errors are distances to a known x."""
        return self.goal not in WITHOUT_SOLUTION

    @property
    def is_loop(self) -> bool:
        """Whether it ran for a given time, and not until it had an answer."""
        return "world" in self.setting or self.goal == "none" or self.status == "finished"

    @property
    def subject(self) -> str:
        """What ran, for a sentence. Where every agent has its own law, no one of them did."""
        laws = dict.fromkeys(role["law"] for role in self.roles.values())
        return " + ".join(laws) if len(self.roles) == len(self.names) else self.algorithm

    @property
    def has_plant(self) -> bool:
        """Whether its world was a linear plant, whose arrays have no entry for each agent."""
        return self.setting.get("world") == "linear"

    @property
    def uses_x(self) -> bool:
        """Whether x means anything in this run. A controller's law never writes it."""
        return self.has_solution or bool(self.states.any())

    @property
    def error_name(self) -> str:
        """What `relative_error` is, in this run."""
        return error_name(self.goal, self.goal_metric)

    @property
    def traffic(self) -> Traffic | None:
        return self.stored.get("traffic")

    @cached_property
    def links(self) -> Structured | None:
        """Each link's counts, delay and ages. None for a live run, or one stored in format 1."""
        return None if self.traffic is None else self.traffic.links.copy().view(LinkCounts)

    @cached_property
    def message_log(self) -> Structured | None:
        """Each message's fate, where run.record has "messages"."""
        log = self.stored.get("message_log")
        return None if log is None else log.copy().view(MessageLog)

    def __getstate__(self) -> dict[str, object]:
        return {key.name: getattr(self, key.name) for key in fields(self)}

    def to_frame(self) -> "DataFrame":
        """The trace and the metrics, as a pandas DataFrame."""
        columns = {name: self.trace[name] for name in TRACE_DTYPE.names or ()}
        columns |= metric_columns(self.metrics, columns)
        return import_extra("pandas", "to_frame()", "frames").DataFrame(columns)

    @property
    def passed(self) -> bool:
        """Whether the run ended well. Studies and the command's exit status all go by this."""
        return ENDINGS[self.status].succeeds and not self.missed

    @property
    def ending(self) -> str:
        """The status, as a table or a legend shows it."""
        if self.stalled:
            return "stalled"
        return "levelled off" if self.levelled else self.status

    @property
    def steady_error(self) -> float:
        """The root mean square of the relative error, or of `goal.error`, over the second half."""
        if math.isfinite(self.measured_steady_error):
            return self.measured_steady_error
        return error_between(self.trace, 0.5, 1) if self.steps else self.relative_error

    @property
    def worst_error(self) -> float:
        """What the tolerance bounds: the larger of the relative error and any unknown's."""
        return max(self.relative_error, self.unknown_error)

    @property
    def measures(self) -> dict[str, float]:
        """Every number of this run that a sweep's row has, by name."""
        own = {name: measure.read(self) for name, measure in MEASURES.items()}
        return own | metric_measures(self.metrics, self.statistics)

    def facts(self) -> dict[str, str]:
        """A few lines on what it found, by label."""
        last = self.final
        counts = self.messages
        solution = self.solution
        values = [f"{value:.8g}" for value in solution[:_SHOWN_UNKNOWNS]]
        if self.unknowns:
            values = [f"{name} = {v}" for name, v in zip(self.unknowns, values, strict=False)]
        own = f"{self.unknown_error:.3g} in the worst unknown; " if self.unknown_error >= 0 else ""
        whole = counts.bits_sent == 64 * counts.sent * self.message_size
        payload = f"{counts.numbers_sent:,} numbers" if whole else f"{counts.bits_sent:,} bits"
        full = f" ({counts.overflowed:,} by full queues)" if counts.overflowed else ""
        error = (
            f"{last.relative_error:.3g} relative, worst agent; {own}"
            f"{last.average_error:.3g} absolute, average state"
        )
        if not self.has_solution:
            error = (
                "" if self.goal == "none" else f"{last.relative_error:.3g}, by {self.error_name}"
            )
        unmoved = f"; agents that never moved would have {self.unmoved_error:.4g}"
        steady = f"{self.steady_error:.3g}, as a root mean square over the second half"
        shares_goal = self.has_solution and self.true_solution.ndim == 1
        rows = {
            "solution" if shares_goal else "mean x": ", ".join(values)
            + (", …" if len(solution) > _SHOWN_UNKNOWNS else "")
            if self.uses_x
            else "",
            "error": error,
            "steady": steady
            if self.levelled or (self.status in ("tracking", "finished") and error)
            else "",
            "tracking": (
                f"{self.tracking_error:.4g} absolute, worst agent, as a root mean square"
                + (unmoved if self.unmoved_error >= 0 else "")
                if self.tracking_error >= 0
                else ""
            ),
            **(
                self.fit.facts(self.unknowns)
                if self.fit and self.status in ("converged", "limited")
                else {}
            ),
            **self._metric_facts(),
            "messages": f"{counts.sent:,} sent ({payload}, {counts.bytes_sent:,} bytes), "
            f"{counts.dropped:,} dropped{full}, "
            f"{counts.in_flight:,} in flight",
            "law": self.choice and f"{self.algorithm}, chosen since {self.choice}",
            "gains": ", ".join(f"{gain} = {value:.4g}" for gain, value in self.gains.items()),
            "params": values_text(self.params),
            "absent": listing(self.absent),
            "faulty": listing(self.faulty),
        }
        return {label: text for label, text in rows.items() if text}

    def _metric_facts(self) -> dict[str, str]:
        facts = {}
        for name, label in columns_of(self.metrics, _LABELS).items():
            last = self.metrics[name][-1]
            own = self.statistics.get(name, {})
            words = f"{listing(f'{value:.4g}' for value in last.flat[:9])} at the end"
            if last.size > 8:
                words = (
                    f"{last.size:,} numbers, from {last.min():.4g} to {last.max():.4g} at the end"
                )
            if own:
                words += f", {own['peak']:.4g} at its peak"
            if "mean" in own:
                words += f"; over the second half, mean {own['mean']:.4g} and rms {own['rms']:.4g}"
            facts[label] = words
        return facts

    def _repr_html_(self) -> str:
        ending = f"{self.ending} after {self.steps:,} steps of {self.algorithm}"
        rows = {"status": ending, **self.facts(), "advice": self.advice}
        return html_table(row for row in rows.items() if row[1])

    @cached_property
    def final(self) -> Sample:
        return Sample.of(self.trace[-1])

    @property
    def steps(self) -> int:
        return self.final.step

    @property
    def solution(self) -> Floats:
        """The average state x̄ of the agents present."""
        absent = {*self.absent, *self.faulty}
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
        counts = last.sent, last.delivered, last.dropped, last.in_flight, last.bits_sent // 64
        costs = {key: getattr(last, key) for key in COSTS}
        return MessageCounts(*counts, **costs)
