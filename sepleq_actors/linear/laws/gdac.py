"""The paper's law for balanced graphs, fixed or switching.

    ẋ = α·Σ aⱼ(xⱼ − x) − nβ·Aᵀy
    ẏ = A·ẋ + γ·Σ aⱼ(yⱼ − y)

The term of a link not yet heard is left out.
"""

from collections.abc import Iterator

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.parts import tracking
from sepleq_actors.linear.laws.parts.latency import kept_too_long
from sepleq_actors.linear.laws.parts.vectors import (
    add,
    add_difference,
    add_product,
    assign,
    assign_product,
    assign_rows,
    dot,
)
from sepleq_actors.model.law import GAINS, Agent, Law, Situation, built_in
from sepleq_actors.model.values import Values


def send(me: Agent) -> None:
    assign_rows(me.outbox.x, 1.0, me.x)
    assign_rows(me.outbox.y, 1.0, me.y)


def step(me: Agent) -> None:
    h = me.h
    a = me.in_weight
    dx = me.work
    # dx = −hnβ·Aᵀy
    assign_product(dx, -h * me.n * me.params.beta, me.A.T, me.y)
    # y −= hγ·Σ aⱼy
    assign(me.y, 1 - h * me.params.gamma * dot(a, me.heard), me.y)
    for e in range(len(a)):
        # dx += hα·aⱼ(xⱼ − x)
        add_difference(dx, h * me.params.alpha * a[e] * me.heard[e], me.inbox.x[e], me.x)
        # y += hγ·aⱼyⱼ
        add(me.y, h * me.params.gamma * a[e], me.inbox.y[e])
    # y += A·dx
    add_product(me.y, me.A, dx)
    # x += dx
    add(me.x, 1.0, dx)


class Balanced(tracking.Tracking):
    """The theory of `gdac`."""

    def resting_point(self, situation: Situation, values: Values) -> Floats | None:
        s = situation
        n, m = situation.b.shape
        alpha, beta, gamma = (values[gain] for gain in GAINS)

        def advance(state: Floats, pull: Floats) -> Floats:
            dx = s.h * (alpha * pull[:, :m] - n * beta * np.einsum("ikj,ik->ij", s.A, state[:, m:]))
            dy = s.h * gamma * pull[:, m:] + np.einsum("ijk,ik->ij", s.A, dx)
            return np.asarray(state + np.hstack([dx, dy]))

        first = np.hstack([s.start, np.einsum("ijk,ik->ij", s.A, s.start) - s.b])
        if (kept := kept_too_long(s, first, advance)) is None:
            return None
        b = s.b.sum(axis=0) - gamma * kept[m:]
        return np.asarray(np.linalg.lstsq(s.A.sum(axis=0), b, rcond=1e-14)[0])

    def warnings(self, situation: Situation, values: Values) -> Iterator[str]:
        degree = max(graph.sending_weight.max() for graph in situation.graphs.members)
        if (share := situation.h * degree * max(values["alpha"], values["gamma"])) > 1:
            yield (
                f"A step mixes {share:.3g} times an agent's whole state, so the Euler iteration "
                "may diverge. Lower clock.step or the gains."
            )


GDAC = built_in(
    __name__,
    Law(
        name="gdac",
        gains=GAINS,
        message={"x": "m", "y": "m"},
        send=send,
        step=step,
        start=tracking.start,
        update=tracking.update,
        ledger=tracking.ledger,
        needs_balance=True,
        theory=Balanced(),
    ),
)
