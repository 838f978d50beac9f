"""The paper's laws for unbalanced graphs. d is the weight of an agent's sending links.

    ẋ = α·(Σ aⱼvⱼxⱼ − d·v·x) − nβ·Aᵀy
    ẏ = A·ẋ + γ·(Σ aⱼvⱼyⱼ − d·v·y)
    v̇ = Σ aⱼvⱼ − d·v, from 1/n            in `dist`; `dist_known` is given v = v̄

A link not yet heard adds nothing to the sums.
"""

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.parts import tracking
from sepleq_actors.linear.laws.parts.gains import GainRule
from sepleq_actors.linear.laws.parts.vectors import (
    add,
    add_product,
    assign,
    assign_product,
    assign_rows,
    total,
)
from sepleq_actors.model.law import GAINS, Agent, Law, Situation, built_in
from sepleq_actors.model.switching import GraphSequence


def _send_weighted(me: Agent, v: float) -> None:
    assign_rows(me.outbox.vx, v, me.x)
    assign_rows(me.outbox.vy, v, me.y)


def _step_weighted(me: Agent, v: float) -> None:
    h = me.h
    a = me.in_weight
    dx = me.work
    outflow = h * total(me.out_weight) * v
    assign_product(dx, -h * me.n * me.params.beta, me.A.T, me.y)
    add(dx, -me.params.alpha * outflow, me.x)
    assign(me.y, 1 - me.params.gamma * outflow, me.y)
    for e in range(len(a)):
        add(dx, h * me.params.alpha * a[e], me.inbox.vx[e])
        add(me.y, h * me.params.gamma * a[e], me.inbox.vy[e])
    add_product(me.y, me.A, dx)
    add(me.x, 1.0, dx)


def send_known(me: Agent) -> None:
    _send_weighted(me, me.v_bar)


def step_known(me: Agent) -> None:
    _step_weighted(me, me.v_bar)


def start(me: Agent) -> None:
    tracking.start(me)
    me.state.v = 1.0 / me.n


def send(me: Agent) -> None:
    _send_weighted(me, me.state.v)
    me.outbox.v.fill(me.state.v)


def step(me: Agent) -> None:
    v = me.state.v
    _step_weighted(me, v)
    dv = -total(me.out_weight) * v
    for e in range(len(me.heard)):
        dv += me.in_weight[e] * me.inbox.v[e, 0]
    me.state.v = v + me.h * dv


class KnownWeights(tracking.Tracking):
    """The theory of `dist_known`."""

    pulls_by_v_bar = True

    def laplacian(self, s: Situation) -> Floats:
        each = [graph.laplacian().toarray() * graph.v_bar for graph in s.graphs.members]
        return np.asarray(np.mean(each, axis=0))


class _LearningRule(GainRule):
    """Gains must also suit the first steps, while every v is still 1/n."""

    def degree(self, law: Law, graphs: GraphSequence, balanced_degree: float) -> float:
        at_first = max(graph.sending_weight.max() for graph in graphs.members)
        return float(max(at_first, balanced_degree) / graphs.mean.agents)


class LearnedWeights(tracking.Tracking):
    """The theory of `dist`."""

    pulls_by_v_bar = True
    rule = _LearningRule()

    def laplacian(self, s: Situation) -> Floats:
        return super().laplacian(s) * s.graphs.mean.v_bar


DIST_KNOWN = built_in(
    __name__,
    Law(
        name="dist_known",
        gains=GAINS,
        message={"vx": "m", "vy": "m"},
        send=send_known,
        step=step_known,
        start=tracking.start,
        update=tracking.update,
        ledger=tracking.ledger,
        knows_v_bar=True,
        theory=KnownWeights(),
    ),
)

DIST = built_in(
    __name__,
    Law(
        name="dist",
        gains=GAINS,
        state={"v": ()},
        message={"vx": "m", "vy": "m", "v": 1},
        send=send,
        step=step,
        start=start,
        update=tracking.update,
        ledger=tracking.ledger,
        theory=LearnedWeights(),
    ),
)
