"""A law that reaches the solution under loss, delay, reordering and restarts.

y and a balancing weight v move as mass, in running totals Y and V. On each tick, with sending
links of weights aₑ that sum to d:

    f  = min(hγ·v, 1/(2d))
    Yₑ += aₑ·f·y        Vₑ += aₑ·f/20        send [Yₑ, Vₑ, p = f·tick_rate/(hγ), x]

and then, from the newest message of each listening link:

    cₑ = hα·aₑ·pₑ, scaled down together so that Σ cₑ ≤ 1/2
    x += Σ cₑ·(xₑ − x) − hnβ·Aᵀy
    y  = Ax − b + Σ Y received − Σ Y sent
    v  = 1      + Σ V received − Σ V sent

Invariant, on any network: Σ(y − Ax + b) + the mass in flight = 0.
"""

from sepleq_actors.algorithms import tracking
from sepleq_actors.algorithms.law import Agent, Law
from sepleq_actors.algorithms.totals import add_net_inflow
from sepleq_actors.algorithms.vectors import (
    add,
    add_difference,
    assign,
    assign_mismatch,
    assign_transposed,
    total,
)
from sepleq_actors.base.arrays import Floats

# An agent keeps at least half of its y, and of its x, on every tick.
CAP = 0.5
# v moves this much more slowly than y, so that it follows the graph and not single losses.
V_SLOWDOWN = 20.0


def recompute_mass(me: Agent) -> None:
    m = len(me.x)
    net_inflow = me.state
    net_inflow.fill(0.0)
    add_net_inflow(net_inflow, me)
    assign_mismatch(me.y, me)
    add(me.y, 1.0, net_inflow[:m])


def send(me: Agent) -> None:
    m, degree = len(me.x), total(me.out_weight)
    # Noise on a received total can take v below zero.
    f = me.h * me.gamma * max(1.0 + me.state[m], 0.0)
    if f * degree > CAP:
        f = CAP / degree
    for e in range(len(me.outbox)):
        message, share = me.outbox[e], me.out_weight[e] * f
        add(message[:m], share, me.y)
        message[m] += share / V_SLOWDOWN
        message[m + 1] = f * me.tick_rate / (me.h * me.gamma)
        assign(message[m + 2 :], 1.0, me.x)


def _pull(me: Agent, e: int) -> float:
    p: float = max(me.inbox[e, len(me.x) + 1], 0.0)
    a: float = me.in_weight[e]
    return me.h * me.alpha * a * p


def step(me: Agent) -> None:
    m, dx = len(me.x), me.work
    pull = 0.0
    for e in range(len(me.inbox)):
        pull += _pull(me, e)
    scale = CAP / pull if pull > CAP else 1.0
    assign_transposed(dx, -me.h * me.n * me.beta, me.A, me.y)
    for e in range(len(me.inbox)):
        add_difference(dx, scale * _pull(me, e), me.inbox[e, m + 2 :], me.x)
    add(me.x, 1.0, dx)
    recompute_mass(me)


def ledger(me: Agent, out: Floats) -> None:
    # Over all agents, sent minus received is the mass in flight.
    tracking.ledger(me, out)
    add(out, -1.0, me.state)


ROBUST = Law(
    name="robust",
    message_size=lambda m: 2 * m + 2,
    state_size=lambda m: m + 1,
    send=send,
    step=step,
    start=recompute_mass,
    update=tracking.update,
    ledger=ledger,
    running_totals=True,
)
