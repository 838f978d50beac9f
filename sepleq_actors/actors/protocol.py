"""What the clock, the agents and the monitor say to each other.

A step has two halves. In the first, agents send. In the second, they take what has arrived and
compute. Arrays travel as bytes, which no receiver can change.
"""

from pydantic.dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Surroundings:
    """What the world shows in one step. Each agent reads its own part."""

    readings: bytes
    reading_ages: bytes | None
    """In seconds, for each agent; None while all readings are new."""
    up_by_sender: bytes | None
    """A byte for each link, or None while the links stay as they were."""
    up_by_receiver: bytes | None


@dataclass(frozen=True, slots=True)
class BeginStep:
    """Agents follow any orders, and send."""

    graph: int
    modes: bytes
    """For each agent, whether it is paused, idle or ticking."""
    surroundings: Surroundings | None = None


@dataclass(frozen=True, slots=True)
class AskReport:
    """Agents tell the monitor their state."""

    with_activity: bool


@dataclass(frozen=True, slots=True)
class EndStep:
    """Agents take their mail, and compute."""

    step: BeginStep
    b: bytes | None
    """Under a signal, every agent's b as the step ends."""
    total: bytes | None
    """A centralised law's sum."""
    report: AskReport | None


@dataclass(frozen=True, slots=True)
class NextStep:
    """Ends one step and begins the next in a single wake-up, where nothing comes between them."""

    ending: BeginStep
    beginning: BeginStep
    b: bytes | None


Tick = BeginStep | EndStep | NextStep | AskReport


@dataclass(frozen=True, slots=True)
class Order:
    """For one agent: new data, or with none a restart."""

    data: tuple[bytes, bytes] | None


@dataclass(frozen=True, slots=True)
class Report:
    """What an agent tells the monitor for a sample."""

    agent: int
    x: bytes
    ledger: bytes
    kept: bytes = b""


@dataclass(frozen=True, slots=True)
class Action:
    """What an agent gives the world at the end of a step."""

    agent: int
    action: bytes
    x: bytes


@dataclass(frozen=True, slots=True)
class Part:
    """An agent's term of a centralised law's sum."""

    agent: int
    data: bytes


@dataclass(frozen=True, slots=True)
class TakeSample:
    """Asks the monitor to judge the reports that it has been sent."""

    step: int
    b: bytes | None
    data_changed_at: tuple[int, ...]
    """Steps since the last sample."""
