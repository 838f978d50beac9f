"""Dynamic average consensus: x tracks the agents' mean of the input b, on a balanced graph.

    ẋ = γ·Σ aⱼ(xⱼ − x) + ḃ, from x = b

The paper has γ = 1. Invariant, on a perfect network only: Σ(x − b) = 0.
Every A is the identity here, which makes the mean the solution of (Σ A) x = Σ b.
"""

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.parts.latency import kept_too_long
from sepleq_actors.linear.laws.parts.prediction import Linear
from sepleq_actors.linear.laws.parts.tracking import Tracking, assign_mismatch
from sepleq_actors.linear.laws.parts.vectors import (
    add,
    add_difference,
    assign_rows,
    copy,
)
from sepleq_actors.model.law import Agent, Law, Situation, built_in
from sepleq_actors.model.values import Values


def send_x(me: Agent) -> None:
    assign_rows(me.outbox.x, 1.0, me.x)


def add_pull(out: Floats, scale: float, me: Agent) -> None:
    """out += scale·Σ aⱼ(xⱼ − x), over the links that have been heard"""
    for e in range(len(me.heard)):
        add_difference(out, scale * me.in_weight[e] * me.heard[e], me.inbox.x[e], me.x)


def start(me: Agent) -> None:
    copy(me.x, me.b)


def step(me: Agent) -> None:
    dx = me.work
    dx.fill(0.0)
    add_pull(dx, me.h * me.params.gamma, me)
    add(me.x, 1.0, dx)


def update(me: Agent, change: Floats) -> None:
    add(me.x, -1.0, change)


def ledger(me: Agent, out: Floats) -> None:
    assign_mismatch(out, me)


class Averaging(Tracking):
    """The theory of `dac`."""

    averages = True

    def resting_point(self, situation: Situation, values: Values) -> Floats | None:
        s = situation
        gamma = values["gamma"]
        kept = kept_too_long(s, s.b, lambda x, pull: x + s.h * gamma * pull)
        if kept is None or s.delays is None:
            return None
        in_flight = s.h * gamma * s.graphs.mean.weight @ s.delays
        return np.asarray((s.b.sum(axis=0) + gamma * kept) / (len(s.b) + in_flight))

    def linear(self, s: Situation, values: Values, h: float) -> Linear:
        m = s.b.shape[1]
        L = np.kron(values["gamma"] * self.laplacian(s), np.eye(m))
        return Linear(-L.astype(np.float64), (s.b - s.b.mean(axis=0)).ravel(), m)


DAC = built_in(
    __name__,
    Law(
        name="dac",
        gains=("gamma",),
        message={"x": "m"},
        send=send_x,
        step=step,
        start=start,
        update=update,
        ledger=ledger,
        needs_balance=True,
        theory=Averaging(),
    ),
)
