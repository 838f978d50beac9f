"""Dynamic average consensus: x tracks the agents' mean of the input b, on a balanced graph.

    ẋ = γ·Σ aⱼ(xⱼ − x) + ḃ, from x = b

The paper has γ = 1. A message is x. Invariant, on a perfect network only: Σ(x − b) = 0.
Every A is the identity here, which makes the mean the solution of (Σ A) x = Σ b.
"""

from sepleq_actors.algorithms.law import Agent, Law
from sepleq_actors.algorithms.vectors import add, add_difference, assign, assign_mismatch
from sepleq_actors.base.arrays import Floats


def send_x(me: Agent) -> None:
    for e in range(len(me.outbox)):
        assign(me.outbox[e], 1.0, me.x)


def add_consensus(dx: Floats, gain: float, me: Agent) -> None:
    for e in range(len(me.inbox)):
        add_difference(dx, me.h * gain * me.in_weight[e] * me.heard[e], me.inbox[e], me.x)


def start(me: Agent) -> None:
    assign(me.x, 1.0, me.b)


def step(me: Agent) -> None:
    me.work.fill(0.0)
    add_consensus(me.work, me.gamma, me)
    add(me.x, 1.0, me.work)


def update(me: Agent, change: Floats) -> None:
    add(me.x, -1.0, change)


def ledger(me: Agent, out: Floats) -> None:
    assign_mismatch(out, me)


DAC = Law(
    name="dac",
    message_size=lambda m: m,
    send=send_x,
    step=step,
    start=start,
    update=update,
    ledger=ledger,
    gains=("gamma",),
    needs_balance=True,
)
