"""ASY-SONATA, by Tian, Sun and Scutari (arXiv:1803.10359), for directed graphs.

    v = x − η·y
    x ← the mean of v and of each neighbour's newest v, which is 0 before the first
    z = ∇f(x) + Σ ρ received − Σ ρ sent
    y = z / (1 + d), and each of the d sending links has ρ += z / (1 + d)

The paper's z is y here. ρ is a running total, so the paper proves convergence under loss and
delay, if both are bounded and η is small enough.
"""

from collections.abc import Callable

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.parts import tracking
from sepleq_actors.linear.laws.parts.convex import count
from sepleq_actors.linear.laws.parts.totals import add_net_inflow
from sepleq_actors.linear.laws.parts.vectors import (
    add,
    add_product,
    assign_rows,
    copy,
)
from sepleq_actors.linear.laws.push_pull import PushPull
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.law import Agent, Law, built_in


def send(me: Agent) -> None:
    assign_rows(me.outbox.v, 1.0, me.state.v)


def step(me: Agent) -> None:
    x = me.x - me.params.eta * me.y
    copy(me.state.v, x)
    for e in range(len(me.heard)):
        x = x + me.inbox.v[e]
    copy(me.x, x / (1 + len(me.heard)))
    z = -me.b
    add_product(z, me.A, me.x)
    add_net_inflow(z, me.inbox.rho, me.outbox.rho)
    copy(me.y, z / (1 + count(me.out_weight)))
    for e in range(len(me.out_weight)):
        add(me.outbox.rho[e], np.sign(me.out_weight[e]), me.y)


class Sonata(PushPull):
    """The theory of `asy_sonata`."""

    fragile = False
    needs_every_link = True

    def pace(self, graph: Graph) -> float:
        # An agent descends along the share that it keeps, and a neighbour's v is a step old.
        return super().pace(graph) / (1 + graph.links / graph.agents) / 1.5

    def iteration(self, graph: Graph, curvature: Floats) -> Callable[[float], Floats]:
        R, C = self.matrices(graph)
        eye = np.eye(graph.agents)
        own = np.diag(R.diagonal())
        kept = np.diag(C.diagonal())

        def matrix(eta: float) -> Floats:
            v = np.hstack([eye, -eta * kept, 0 * eye])
            x = own @ v + np.hstack([0 * eye, 0 * eye, R - own])
            z = np.hstack([-eye * curvature, C, 0 * eye]) + curvature[:, None] * x
            return np.vstack([x, z, v])

        return matrix


ASY_SONATA = built_in(
    __name__,
    Law(
        name="asy_sonata",
        params={"eta": None},
        state={"v": "m"},
        message={"v": "m", "rho": "m"},
        start=tracking.start,
        send=send,
        step=step,
        running_totals=True,
        theory=Sonata(),
    ),
)
