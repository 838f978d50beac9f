"""Push-DIGing, by Nedić, Olshevsky and Shi (arXiv:1607.03218), for directed graphs.

    u ← C·(u − η·y)        v ← C·v        x = u / v
    y ← C·y + ∇f(new x) − ∇f(old x)

C gives an agent, and each of its sending links, an equal share. The paper makes no claim under
loss. Here a lost message's place is taken by the one before, which breaks Σ y = Σ ∇f.
"""

from collections.abc import Callable

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.parts import tracking
from sepleq_actors.linear.laws.parts.convex import GradientTracking, count, linked
from sepleq_actors.linear.laws.parts.vectors import (
    add_product,
    assign_rows,
    copy,
)
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.law import Agent, Law, built_in


def start(me: Agent) -> None:
    tracking.start(me)
    me.state.v[0] = 1.0


def send(me: Agent) -> None:
    share = 1 / (1 + count(me.out_weight))
    v = me.state.v
    assign_rows(me.outbox.u, share, v[0] * me.x - me.params.eta * me.y)
    assign_rows(me.outbox.v, share, v)
    assign_rows(me.outbox.y, share, me.y)


def step(me: Agent) -> None:
    share = 1 / (1 + count(me.out_weight))
    v = me.state.v[0]
    u = share * (v * me.x - me.params.eta * me.y)
    v = share * v
    y = share * me.y
    for e in range(len(me.heard)):
        if me.in_weight[e]:
            u = u + me.inbox.u[e]
            v = v + me.inbox.v[e, 0]
            y = y + me.inbox.y[e]
    x = u / v
    copy(me.y, y)
    add_product(me.y, me.A, x - me.x)
    copy(me.x, x)
    me.state.v[0] = v


class PushSum(GradientTracking):
    """The theory of `push_diging`."""

    fragile = True

    def iteration(self, graph: Graph, curvature: Floats) -> Callable[[float], Floats]:
        C = linked(graph) / linked(graph).sum(axis=0)
        eye = np.eye(graph.agents)
        v = np.linalg.matrix_power(C, 2**20).sum(axis=1)

        def matrix(eta: float) -> Floats:
            x = np.hstack([C * v, -eta * C]) / v[:, None]
            return np.vstack([x, np.hstack([-eye * curvature, C]) + curvature[:, None] * x])

        return matrix


PUSH_DIGING = built_in(
    __name__,
    Law(
        name="push_diging",
        params={"eta": None},
        state={"v": 1},
        message={"u": "m", "v": 1, "y": "m"},
        start=start,
        send=send,
        step=step,
        update=tracking.update,
        ledger=tracking.ledger,
        theory=PushSum(),
    ),
)
