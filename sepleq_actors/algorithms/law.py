"""What an update law is, and all that it may see."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from sepleq_actors.base.arrays import Floats


class Agent(NamedTuple):
    """One agent's memory. A law changes the arrays in place, and they last between ticks."""

    A: Floats
    b: Floats
    x: Floats
    """The estimate, which the monitor and the host read."""
    y: Floats
    """m numbers for the law's own use."""
    state: Floats
    """`state_size(m)` more of them."""
    work: Floats
    """m numbers of scratch space, which don't last."""
    out_weight: Floats
    """The weight of each sending link; 0 while the graph in force lacks the link."""
    outbox: Floats
    """A row for each sending link, sent after `send` returns."""
    in_weight: Floats
    inbox: Floats
    """The newest message of each listening link; zeros before the first."""
    heard: Floats
    """1 for each listening link that has brought a message, else 0."""
    part: Floats
    """A centralised law's term of the sum over all agents."""
    total: Floats
    """That sum, which arrives without faults."""
    n: float
    h: float
    alpha: float
    beta: float
    gamma: float
    tick_rate: float
    """The fraction of steps on which this agent is awake."""
    v_bar: float
    """This agent's entry of the paper's v̄, for a law that `knows_v_bar`."""


def _nothing(me: Agent) -> None:
    pass


def _ignore(me: Agent, change: Floats) -> None:
    pass


@dataclass(frozen=True, kw_only=True)
class Law:
    """One agent's arithmetic, with no await, clock, channel or randomness."""

    name: str
    message_size: Callable[[int], int]
    """How many numbers a message holds, given m."""
    send: Callable[[Agent], None]
    """Fill the outbox from the state at step k."""
    step: Callable[[Agent], None]
    """Compute step k + 1 from the inbox."""
    start: Callable[[Agent], None] = _nothing
    """Set up from x, A and b. All other memory is zero."""
    state_size: Callable[[int], int] = lambda m: 0
    update: Callable[[Agent, Floats], None] = _ignore
    """React to new A or b, given the change of Ax − b."""
    ledger: Callable[[Agent, Floats], None] | None = None
    """Write this agent's term of a sum that should stay zero. The monitor records its drift."""
    gains: tuple[str, ...] = ("alpha", "beta", "gamma")
    """The gains that the law uses. One that uses none is taken to be unable to diverge."""
    needs_balance: bool = False
    knows_v_bar: bool = False
    centralised: bool = False
    running_totals: bool = False
    """Messages are running totals: after any restart every agent starts again, keeping its x."""
    identity: uuid.UUID = field(default_factory=uuid.uuid4, init=False, repr=False)
    """Survives the trip to a sweep's worker, which then compiles the law only once."""
