"""The keys of a scenario's sections, for a type checker. `settings` says what they mean."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from os import PathLike
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from sepleq_actors.algorithms.behaviour import Algorithm
from sepleq_actors.network.latency import LinkModel
from sepleq_actors.scenario.goal import ErrorFunction, SolutionFunction

Engine = Literal["actors", "compiled"]
Time = float | str | timedelta
Name = int | str
_Times = Time | Sequence[Time] | ArrayLike


class LawTable(TypedDict, total=False):
    alpha: float
    beta: float
    gamma: float
    params: Mapping[str, float]


class AlgorithmTable(LawTable, total=False):
    name: str | Algorithm
    law: Algorithm


class AgentTable(LawTable, total=False):
    law: str | Algorithm
    faulty: bool


class ClockTable(TypedDict, total=False):
    step: Time
    periods: _Times
    phases: _Times
    jitter: _Times
    awake: ArrayLike


class _Faults(TypedDict, total=False):
    drop: float | str | LinkModel
    burst: float | None
    latency: Time | Mapping[str, Any] | LinkModel
    duplicate: float | str
    ordered: bool
    bandwidth: float | str | None
    queue: int
    header: int


class LinkTable(_Faults):
    sender: Name
    receiver: Name


class NetworkTable(_Faults, total=False):
    noise: float
    quantum: float
    links: Sequence[LinkTable]


class EventTable(TypedDict, total=False):
    kind: Literal["partition", "cut", "link", "pause", "restart", "leave", "join", "update"]
    at: Time
    until: Time
    agent: Name
    sender: Name
    receiver: Name
    groups: Sequence[Sequence[Name]]
    A: ArrayLike
    b: ArrayLike
    drop: float | str
    latency: Time | Mapping[str, Any]
    duplicate: float | str
    bandwidth: float | str
    queue: int
    header: int


class GoalTable(TypedDict, total=False):
    solution: ArrayLike | SolutionFunction
    error: ErrorFunction


class SignalTable(TypedDict, total=False):
    kind: Literal["sine", "walk", "file"]
    amplitude: ArrayLike
    frequency: float
    period: Time
    phase: ArrayLike
    sigma: ArrayLike
    file: str | PathLike[str]


SignalOrFunction = SignalTable | Callable[[float], ArrayLike]


class RunTable(TypedDict, total=False):
    engine: Engine
    compile: bool
    max_steps: int
    min_steps: int
    tolerance: float
    sample_every: int
    record: str | Sequence[str]
