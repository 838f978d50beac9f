"""A scenario's keys, for a type checker. Don't edit this: `.ci/write_tables.py` writes it."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from os import PathLike
from typing import Literal, Required, TypedDict

from numpy.typing import ArrayLike

from sepleq_actors.model.behaviour import Algorithm
from sepleq_actors.model.world import World
from sepleq_actors.network.latency import LinkModel
from sepleq_actors.scenario.goal import ErrorFunction, SolutionFunction

Time = float | str | timedelta


class AlgorithmTable(TypedDict, total=False):
    alpha: float | None
    beta: float | None
    gamma: float | None
    params: Mapping[str, float | ArrayLike]
    name: str | Algorithm
    law: Algorithm


class AgentTable(TypedDict, total=False):
    alpha: float | None
    beta: float | None
    gamma: float | None
    params: Mapping[str, float | ArrayLike]
    law: str | Algorithm
    faulty: bool


class ClockTable(TypedDict, total=False):
    step: Time
    periods: Time | Sequence[Time] | ArrayLike | None
    phases: Time | Sequence[Time] | ArrayLike
    jitter: Time | Sequence[Time] | ArrayLike
    awake: float | str | Sequence[float | str] | ArrayLike


class LinkTable(TypedDict, total=False):
    sender: Required[int | str]
    receiver: Required[int | str]
    drop: float | str | LinkModel | None
    burst: float | None
    latency: Time | Mapping[str, object] | LinkModel | None
    trace: str | PathLike[str] | Mapping[str, object] | None
    duplicate: float | str | None
    ordered: bool | None
    bandwidth: float | str | None
    queue: int | None
    header: int | None


class NetworkTable(TypedDict, total=False):
    drop: float | str | LinkModel
    burst: float | None
    latency: Time | Mapping[str, object] | LinkModel
    trace: str | PathLike[str] | Mapping[str, object] | None
    duplicate: float | str
    ordered: bool
    bandwidth: float | str | None
    queue: int
    header: int
    noise: float
    quantum: float
    links: Sequence[LinkTable]


class TerminalTable(TypedDict, total=False):
    latency: Time | Mapping[str, object] | LinkModel
    drop: float | str | LinkModel
    burst: float | None


class EventTable(TypedDict, total=False):
    at: Time
    until: Time | None
    kind: Literal[
        "partition", "cut", "link", "pause", "blind", "restart", "leave", "join", "update"
    ]
    groups: Sequence[Sequence[int | str]]
    sender: int | str | None
    receiver: int | str | None
    latency: Time | Mapping[str, object] | LinkModel | None
    drop: float | str | None
    duplicate: float | str | None
    bandwidth: float | str | None
    queue: int | None
    header: int | None
    agent: int | str
    A: ArrayLike
    b: ArrayLike


class GoalTable(TypedDict, total=False):
    solution: ArrayLike | SolutionFunction
    error: ErrorFunction
    metric: str | None


class SignalTable(TypedDict, total=False):
    kind: Literal["sine", "walk", "file"]
    amplitude: ArrayLike
    frequency: float | None
    period: Time | None
    phase: ArrayLike
    sigma: ArrayLike
    file: str | PathLike[str]


class WorldTable(TypedDict, total=False):
    name: Required[str | type[World]]
    params: Mapping[str, object]


class RunTable(TypedDict, total=False):
    engine: Literal["actors", "compiled"]
    compile: bool
    max_steps: int
    duration: Time | None
    min_steps: int
    tolerance: float
    hold: Time | None
    patience: Time | None
    sample_every: int
    record: str | Sequence[str]
