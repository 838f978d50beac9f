"""What the clock, the agents and the monitor say to each other."""

from sepleq_actors.runtime.messages import Frozen


class Phase(Frozen):
    graph: int
    awake: bytes
    """A byte for each agent."""


class Tick(Frozen):
    """One wake-up ends a step and begins the next. The monitor's look parts the two."""

    finish: Phase | None
    report: bool
    begin: Phase | None
    total: bytes | None = None
    """A centralised law's sum, for the step that ends."""


class Order(Frozen):
    """A scripted event for one agent: new data, or with none a restart."""

    data: tuple[bytes, bytes] | None


class Report(Frozen):
    agent: int
    x: bytes
    ledger: bytes


class Part(Frozen):
    """An agent's term of a centralised law's sum."""

    agent: int
    data: bytes


class Look(Frozen):
    """Asks the monitor to judge the reports that it has been sent."""

    step: int
    counts: tuple[int, int, int, int]
    retarget: tuple[int, ...]
    """The steps, since the last look, at which the data changed."""
