"""The paper's law for balanced graphs, fixed or switching.

    ẋ = α·Σ aⱼ(xⱼ − x) − nβ·Aᵀy
    ẏ = A·ẋ + γ·Σ aⱼ(yⱼ − y)

A message is [x, y]. The term of a link not yet heard is left out.
"""

from sepleq_actors.algorithms import tracking
from sepleq_actors.algorithms.law import Agent, Law
from sepleq_actors.algorithms.vectors import (
    add,
    add_difference,
    add_product,
    assign,
    assign_transposed,
)


def send(me: Agent) -> None:
    m = len(me.x)
    for e in range(len(me.outbox)):
        assign(me.outbox[e, :m], 1.0, me.x)
        assign(me.outbox[e, m:], 1.0, me.y)


def step(me: Agent) -> None:
    m, dx = len(me.x), me.work
    assign_transposed(dx, -me.h * me.n * me.beta, me.A, me.y)
    listening = 0.0
    for e in range(len(me.inbox)):
        a = me.in_weight[e] * me.heard[e]
        add_difference(dx, me.h * me.alpha * a, me.inbox[e, :m], me.x)
        listening += a
    assign(me.y, 1.0 - me.h * me.gamma * listening, me.y)
    for e in range(len(me.inbox)):
        add(me.y, me.h * me.gamma * me.in_weight[e], me.inbox[e, m:])
    add_product(me.y, me.A, dx)
    add(me.x, 1.0, dx)


GDAC = Law(
    name="gdac",
    message_size=lambda m: 2 * m,
    send=send,
    step=step,
    start=tracking.start,
    update=tracking.update,
    ledger=tracking.ledger,
    needs_balance=True,
)
