"""The paper's laws for unbalanced graphs. d is the weight of an agent's sending links.

    ẋ = α·(Σ aⱼvⱼxⱼ − d·v·x) − nβ·Aᵀy
    ẏ = A·ẋ + γ·(Σ aⱼvⱼyⱼ − d·v·y)
    v̇ = Σ aⱼvⱼ − d·v, from 1/n            in `dist`; `dist_known` is given v = v̄

A message is [v·x, v·y], and in `dist` also v. A link not yet heard adds nothing to the sums.
"""

from sepleq_actors.algorithms import tracking
from sepleq_actors.algorithms.law import Agent, Law
from sepleq_actors.algorithms.vectors import add, add_product, assign, assign_transposed, total


def _send_weighted(me: Agent, v: float) -> None:
    m = len(me.x)
    for e in range(len(me.outbox)):
        assign(me.outbox[e, :m], v, me.x)
        assign(me.outbox[e, m : 2 * m], v, me.y)


def _step_weighted(me: Agent, v: float) -> None:
    m, dx = len(me.x), me.work
    outflow = me.h * total(me.out_weight) * v
    assign_transposed(dx, -me.h * me.n * me.beta, me.A, me.y)
    add(dx, -me.alpha * outflow, me.x)
    assign(me.y, 1.0 - me.gamma * outflow, me.y)
    for e in range(len(me.inbox)):
        add(dx, me.h * me.alpha * me.in_weight[e], me.inbox[e, :m])
        add(me.y, me.h * me.gamma * me.in_weight[e], me.inbox[e, m : 2 * m])
    add_product(me.y, me.A, dx)
    add(me.x, 1.0, dx)


def send_known(me: Agent) -> None:
    _send_weighted(me, me.v_bar)


def step_known(me: Agent) -> None:
    _step_weighted(me, me.v_bar)


def start(me: Agent) -> None:
    tracking.start(me)
    me.state[0] = 1.0 / me.n


def send(me: Agent) -> None:
    v = me.state[0]
    _send_weighted(me, v)
    for e in range(len(me.outbox)):
        me.outbox[e, -1] = v


def step(me: Agent) -> None:
    v = me.state[0]
    _step_weighted(me, v)
    dv = -total(me.out_weight) * v
    for e in range(len(me.inbox)):
        dv += me.in_weight[e] * me.inbox[e, -1]
    me.state[0] = v + me.h * dv


DIST_KNOWN = Law(
    name="dist_known",
    message_size=lambda m: 2 * m,
    send=send_known,
    step=step_known,
    start=tracking.start,
    update=tracking.update,
    ledger=tracking.ledger,
    knows_v_bar=True,
)

DIST = Law(
    name="dist",
    message_size=lambda m: 2 * m + 1,
    state_size=lambda m: 1,
    send=send,
    step=step,
    start=start,
    update=tracking.update,
    ledger=tracking.ledger,
)
