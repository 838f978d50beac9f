"""Push-Pull, by Pu, Shi, Xu and Nedić (arXiv:1810.06653), for directed graphs.

    x ← R·(x − η·y)
    y ← C·y + ∇f(new x) − ∇f(old x)

R averages an agent with those that it has heard. C gives an agent, and each of its sending links,
an equal share. The paper makes no claim under loss. Here a lost message's place is taken by the one
before, which breaks Σ y = Σ ∇f.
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


def send(me: Agent) -> None:
    assign_rows(me.outbox.x, 1.0, me.x - me.params.eta * me.y)
    assign_rows(me.outbox.y, 1 / (1 + count(me.out_weight)), me.y)


def step(me: Agent) -> None:
    x = me.x - me.params.eta * me.y
    y = me.y / (1 + count(me.out_weight))
    averaged = 1
    for e in range(len(me.heard)):
        if me.in_weight[e] and me.heard[e]:
            x = x + me.inbox.x[e]
            y = y + me.inbox.y[e]
            averaged += 1
    x = x / averaged
    copy(me.y, y)
    add_product(me.y, me.A, x - me.x)
    copy(me.x, x)


class PushPull(GradientTracking):
    """The theory of `push_pull`."""

    fragile = True

    def pace(self, graph: Graph) -> float:
        if graph.agents > 1_000:
            return 1.0
        R, C = (np.linalg.matrix_power(M, 2**20) for M in self.matrices(graph))
        return float(graph.agents * R[0] @ C[:, 0])

    @staticmethod
    def matrices(graph: Graph) -> tuple[Floats, Floats]:
        links = linked(graph)
        return links / links.sum(axis=1, keepdims=True), links / links.sum(axis=0)

    def iteration(self, graph: Graph, curvature: Floats) -> Callable[[float], Floats]:
        R, C = self.matrices(graph)

        def matrix(eta: float) -> Floats:
            x = np.hstack([R, -eta * R])
            return np.vstack([x, np.hstack([-np.diag(curvature), C]) + curvature[:, None] * x])

        return matrix


PUSH_PULL = built_in(
    __name__,
    Law(
        name="push_pull",
        params={"eta": None},
        message={"x": "m", "y": "m"},
        start=tracking.start,
        send=send,
        step=step,
        update=tracking.update,
        ledger=tracking.ledger,
        theory=PushPull(),
    ),
)
