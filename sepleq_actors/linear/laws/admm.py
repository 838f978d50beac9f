"""Relaxed ADMM, by Bastianello, Carli, Schenato and Todescato (arXiv:1901.09252).

For undirected graphs. An agent with d neighbours keeps a vector zⱼ for each:

    x  = (A + ρ·d·I)⁻¹·(b + Σ zⱼ)
    send qⱼ = 2ρ·x − zⱼ to neighbour j
    zⱼ ← (1 − relaxation)·zⱼ + relaxation·(the q from j), only where one has arrived

The paper proves convergence under random loss and sleep, for any ρ > 0 and 0 < relaxation < 1.
"""

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.linear.laws.parts.convex import Convex, curvatures
from sepleq_actors.linear.laws.parts.vectors import (
    add_difference,
    assign_product,
    copy,
)
from sepleq_actors.model.law import Agent, Law, Situation, built_in
from sepleq_actors.model.values import Values


def minimise(me: Agent) -> None:
    pull = me.b.copy()
    for e in range(len(me.heard)):
        pull = pull + me.link.z[e]
    assign_product(me.x, 1.0, me.state.inverse, pull)


def _inverse(matrix: Floats) -> Floats:
    """By Gauss and Jordan, since NumPy's LAPACK and the compiler's differ in their last bits."""
    m = len(matrix)
    both = np.hstack((matrix, np.eye(m)))
    for k in range(m):
        row = both[k] / both[k, k]
        both = both - np.outer(both[:, k], row)
        copy(both[k], row)
    return both[:, m:]


def start(me: Agent) -> None:
    penalty = me.params.rho * len(me.heard) * np.eye(len(me.x))
    copy(me.state.inverse.ravel(), _inverse(me.A + penalty).ravel())
    minimise(me)


def update(me: Agent, change: Floats) -> None:
    start(me)


def send(me: Agent) -> None:
    # Links are sorted by neighbour, so row e of the outbox and of the inbox are the same one's.
    for e in range(len(me.heard)):
        copy(me.outbox.q[e], 2 * me.params.rho * me.x - me.link.z[e])


def step(me: Agent) -> None:
    for e in range(len(me.heard)):
        z = me.link.z[e]
        add_difference(z, me.params.relaxation * me.fresh[e], me.inbox.q[e], z)
    minimise(me)


def _is_convex(A: Floats) -> bool:
    return bool(np.all(np.linalg.eigvalsh(A)[..., 0] >= -1e-10 * np.abs(A).max(axis=(-1, -2))))


_UNDIRECTED = "needs every link in both directions"
_NOT_CONVEX = "needs every Aᵢ to be positive semidefinite, as those of measurements are"


class Splitting(Convex):
    """The theory of `admm`."""

    anonymous = True

    def check(self, values: Values) -> None:
        super().check(values)
        if values["relaxation"] > 1:
            raise InputError(f"relaxation is at most 1, not {values['relaxation']:g}")

    def admit(self, law: Law, situation: Situation) -> None:
        super().admit(law, situation)
        graph = situation.graphs.mean
        if (one_way := graph.one_way_links()).size:
            raise InputError(
                f"graph: {law.name} {_UNDIRECTED}, and {graph.link_name(int(one_way[0]))} "
                "has no reverse. Set graph.undirected = true"
            )
        if not all(map(_is_convex, (situation.A, situation.largest_A, situation.last_A))):
            raise InputError(f"problem: {law.name} {_NOT_CONVEX}")

    def admit_agent(self, law: Law, A: Floats, sends_to: set[str], listens_to: set[str]) -> None:
        super().admit_agent(law, A, sends_to, listens_to)
        if sends_to != listens_to:
            raise InputError(f"sends_to: {law.name} {_UNDIRECTED}; make it equal listens_to")
        if not _is_convex(A):
            raise InputError(f"A: {law.name} {_NOT_CONVEX}")

    def choose(self, law: Law, situation: Situation, given: Values) -> Values:
        # The penalty that balances the flattest and the steepest direction, spread over the links.
        graph = situation.graphs.mean
        largest, least = curvatures(situation)
        degree = max(graph.links / graph.agents, 1)
        return {"rho": float(np.sqrt(least) * np.sqrt(largest.mean()) * graph.depth() / 2 / degree)}


ADMM = built_in(
    __name__,
    Law(
        name="admm",
        params={"rho": None, "relaxation": 0.75},
        state={"inverse": ("m", "m")},
        per_link={"z": "m"},
        message={"q": "m"},
        start=start,
        send=send,
        step=step,
        update=update,
        theory=Splitting(),
    ),
)
