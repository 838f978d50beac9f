"""The paper's centralised reference, for balanced graphs.

    ẋ = α·Σ aⱼ(xⱼ − x) − β·Aᵀ·Σᵢ(Aᵢxᵢ − bᵢ)

A message is x. The last sum, over all agents, arrives without faults.
"""

from sepleq_actors.algorithms.dac import add_consensus, send_x
from sepleq_actors.algorithms.law import Agent, Law
from sepleq_actors.algorithms.vectors import add, assign_mismatch, assign_transposed
from sepleq_actors.base.arrays import Floats


def start(me: Agent) -> None:
    assign_mismatch(me.part, me)


def step(me: Agent) -> None:
    dx = me.work
    assign_transposed(dx, -me.h * me.beta, me.A, me.total)
    add_consensus(dx, me.alpha, me)
    add(me.x, 1.0, dx)
    assign_mismatch(me.part, me)


def update(me: Agent, change: Floats) -> None:
    assign_mismatch(me.part, me)


GRAD = Law(
    name="grad",
    message_size=lambda m: m,
    send=send_x,
    step=step,
    start=start,
    update=update,
    gains=("alpha", "beta"),
    needs_balance=True,
    centralised=True,
)
