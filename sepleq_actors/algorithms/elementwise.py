"""The baseline: agents mix the entries of [A | b] as mass, and each solves what it holds.

    held = [A, b, 1] + Σ totals received − Σ totals sent
    each tick pushes half of `held`, shared among the links by weight
    x = the least-norm solution of (held A)·x = held b

Every agent's holding tends to a multiple of [Σ A | Σ b], so x needs no averaging.
Invariant, on any network: Σ held + the mass in flight = Σ [A, b, 1].
"""

from typing import Any

import numpy as np

from sepleq_actors.algorithms.law import Agent, Law
from sepleq_actors.algorithms.totals import add_net_inflow
from sepleq_actors.algorithms.vectors import add, assign, total
from sepleq_actors.base.arrays import Floats

# The last entry measures how much is held. An agent that hears nothing stops pushing at this
# level, since a smaller holding would drown in the rounding of the totals.
RESERVE = 1 / 32
RANK_CUTOFF = 1e-13


def recompute_holding(me: Agent) -> None:
    m, held = len(me.x), me.state
    for i in range(m):
        assign(held[i * m : (i + 1) * m], 1.0, me.A[i])
    assign(held[m * m : -1], 1.0, me.b)
    held[-1] = 1.0
    add_net_inflow(held, me)


def send(me: Agent) -> None:
    degree = total(me.out_weight)
    if degree > 0 and me.state[-1] > RESERVE:
        for e in range(len(me.outbox)):
            add(me.outbox[e], me.out_weight[e] / (2 * degree), me.state)


def step(me: Agent) -> None:
    m, held = len(me.x), me.state
    recompute_holding(me)
    A, b = held[: m * m].reshape(m, m), held[m * m : -1]
    solution: Any = np.linalg.lstsq(A, b, RANK_CUTOFF)[0]
    assign(me.x, 1.0, solution)


def update(me: Agent, change: Floats) -> None:
    recompute_holding(me)


ELEMENTWISE = Law(
    name="elementwise",
    message_size=lambda m: m * m + m + 1,
    state_size=lambda m: m * m + m + 1,
    send=send,
    step=step,
    start=recompute_holding,
    update=update,
    gains=(),
    running_totals=True,
)
