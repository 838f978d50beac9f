"""The keys of a scenario's clock and network."""

from typing import Annotated

from pydantic import Field, WrapValidator

from sepleq_actors.base.section import (
    AgentName,
    Bandwidth,
    Duration,
    NonNegative,
    Number,
    OneOrMany,
    Places,
    PositiveDuration,
    Probability,
    Section,
    Takes,
)
from sepleq_actors.base.units import HEADER_BYTES
from sepleq_actors.network.latency import Latency
from sepleq_actors.network.traces import Trace

Drop = Annotated[
    Probability,
    WrapValidator(lambda p, parse: p if callable(p) else parse(p)),
    Takes("float | str | LinkModel"),
]
Burst = Annotated[Number, Field(ge=1)]


class ClockSettings(Section):
    """The step, and when each agent ticks."""

    step: PositiveDuration = 2.5e-3
    """The Euler step h."""
    periods: OneOrMany[PositiveDuration] | None = None
    """Time between an agent's ticks: one for all, or one each. By default the step."""
    phases: OneOrMany[Duration] = [0.0]
    """The time of an agent's first tick."""
    jitter: OneOrMany[Duration] = [0.0]
    """Each tick comes late by a uniform draw up to this."""
    awake: OneOrMany[Annotated[Probability, Field(gt=0)]] = [1.0]
    """The chance that an agent takes each of its ticks."""


class TerminalSettings(Section):
    """What lies between the world and each agent. The newest reading or action holds."""

    latency: Latency = 0.0
    drop: Drop = 0.0
    burst: Burst | None = None


class LinkSettings(Section):
    """One link's own settings. What is left out follows the network's."""

    sender: AgentName
    receiver: AgentName
    drop: Drop | None = None
    burst: Burst | None = None
    latency: Latency | None = None
    trace: Trace | None = None
    duplicate: Probability | None = None
    ordered: bool | None = None
    bandwidth: Bandwidth | None = None
    queue: Places | None = None
    header: Places | None = None


class NetworkSettings(Section):
    """What the links do to messages."""

    drop: Drop = 0.0
    """The chance that a message is lost: 0.1 or "10%"."""
    burst: Burst | None = None
    """The mean length of a run of losses, at the same overall rate."""
    latency: Latency = 0.0
    trace: Trace | None = None
    """Measured delay and loss, replayed in order, in place of latency and drop."""
    duplicate: Probability = 0.0
    """The chance that a message arrives twice."""
    ordered: bool = False
    """Whether messages wait for earlier ones on their link."""
    bandwidth: Bandwidth | None = None
    """Of each link, in bits a second, or as "250kbit/s". By default there is no limit."""
    queue: Places = 64
    """How many messages may wait for a link. One more is lost."""
    header: Places = HEADER_BYTES
    """The bytes that each message costs besides its payload."""
    noise: NonNegative = 0.0
    """The standard deviation of Gaussian noise on every number sent."""
    quantum: NonNegative = 0.0
    """Every number sent is rounded to a multiple of this."""
    links: list[LinkSettings] = []
