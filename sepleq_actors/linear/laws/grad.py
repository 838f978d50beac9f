"""The paper's centralised reference, for balanced graphs.

    ẋ = α·Σ aⱼ(xⱼ − x) − β·Aᵀ·Σᵢ(Aᵢxᵢ − bᵢ)

The last sum, over all agents, arrives without faults.
"""

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.dac import add_pull, send_x
from sepleq_actors.linear.laws.parts.prediction import Linear, solution_of
from sepleq_actors.linear.laws.parts.tracking import Tracking, assign_mismatch
from sepleq_actors.linear.laws.parts.vectors import (
    add,
    assign_product,
)
from sepleq_actors.model.law import Agent, Law, Situation, built_in
from sepleq_actors.model.values import Values


def start(me: Agent) -> None:
    assign_mismatch(me.part, me)


def step(me: Agent) -> None:
    dx = me.work
    assign_product(dx, -me.h * me.params.beta, me.A.T, me.total)
    add_pull(dx, me.h * me.params.alpha, me)
    add(me.x, 1.0, dx)
    assign_mismatch(me.part, me)


def update(me: Agent, change: Floats) -> None:
    assign_mismatch(me.part, me)


class Centralised(Tracking):
    """The theory of `grad`."""

    fragile = False

    def linear(self, s: Situation, values: Values, h: float) -> Linear:
        row = np.hstack(list(s.A))
        solution, free = solution_of(s)
        on_x = np.kron(values["alpha"] * self.laplacian(s), np.eye(len(solution)))
        return Linear(-on_x - values["beta"] * row.T @ row, (s.start - solution).ravel(), free)


GRAD = built_in(
    __name__,
    Law(
        name="grad",
        gains=("alpha", "beta"),
        message={"x": "m"},
        send=send_x,
        step=step,
        start=start,
        update=update,
        needs_balance=True,
        centralised=True,
        theory=Centralised(),
    ),
)
