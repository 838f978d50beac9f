"""Dynamic average consensus: x tracks the agents' mean of the input b, on a balanced graph.

    ẋ = γ·Σ aⱼ(xⱼ − x) + ḃ, from x = b

The paper has γ = 1. Invariant, on a perfect network only: Σ(x − b) = 0.
Every A is the identity here, which makes the mean the solution of (Σ A) x = Σ b.
"""

import numpy as np

from sepleq_actors.algorithms.law import Agent, Law
from sepleq_actors.algorithms.parts.prediction import Linear
from sepleq_actors.algorithms.parts.tracking import Tracking
from sepleq_actors.algorithms.parts.vectors import (
    add,
    add_difference,
    assign_mismatch,
    assign_rows,
    copy,
)
from sepleq_actors.algorithms.theory import Situation, Values
from sepleq_actors.base.arrays import Floats


def send_x(me: Agent) -> None:
    assign_rows(me.outbox.x, 1.0, me.x)


def add_consensus(dx: Floats, gain: float, me: Agent) -> None:
    for e in range(len(me.heard)):
        add_difference(dx, me.h * gain * me.in_weight[e] * me.heard[e], me.inbox.x[e], me.x)


def start(me: Agent) -> None:
    copy(me.x, me.b)


def step(me: Agent) -> None:
    dx = me.work
    dx.fill(0.0)
    add_consensus(dx, me.params.gamma, me)
    add(me.x, 1.0, dx)


def update(me: Agent, change: Floats) -> None:
    add(me.x, -1.0, change)


def ledger(me: Agent, out: Floats) -> None:
    assign_mismatch(out, me)


class Averaging(Tracking):
    averages = True

    def linear(self, s: Situation, values: Values, h: float) -> Linear:
        m = s.b.shape[1]
        L = np.kron(values["gamma"] * self.laplacian(s), np.eye(m))
        return Linear(-L.astype(np.float64), (s.b - s.b.mean(axis=0)).ravel(), m)


DAC = Law(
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
)
