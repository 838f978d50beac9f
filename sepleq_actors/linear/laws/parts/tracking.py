"""What the paper's distributed laws share: y tracks the agents' mean of Ax − b.

Invariant, on a perfect network only: Σ(y − Ax + b) = 0.
"""

import numpy as np
from scipy.linalg import block_diag

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.linear.laws.parts.gains import GainRule
from sepleq_actors.linear.laws.parts.prediction import DENSE_STATES, Linear, predicted, solution_of
from sepleq_actors.linear.laws.parts.vectors import (
    add,
    add_product,
    assign,
)
from sepleq_actors.model.law import Agent, Law, Prediction, Situation, Theory
from sepleq_actors.model.values import Values


def assign_mismatch(out: Floats, me: Agent) -> None:
    """out = Ax − b"""
    assign(out, -1.0, me.b)
    add_product(out, me.A, me.x)


def start(me: Agent) -> None:
    assign_mismatch(me.y, me)


def update(me: Agent, change: Floats) -> None:
    add(me.y, 1.0, change)


def ledger(me: Agent, out: Floats) -> None:
    assign_mismatch(out, me)
    assign(out, -1.0, out)
    add(out, 1.0, me.y)


def _squared_norm(A: Floats) -> float:
    """By power iteration, since an SVD of a large matrix would hold up a live agent's host."""
    v = np.cos(np.arange(len(A)) ** 2.0)
    size = 0.0
    for _ in range(20):
        v = A @ (v / (np.linalg.norm(v) or 1.0))
        size = float(np.linalg.norm(v))
        v = (v / (size or 1.0)) @ A
    return size * size


class Tracking(Theory):
    """ẋ = −Lₓ·x − nβ·Aᵀy and ẏ = A·ẋ − Lᵧ·y, for the law's own two Laplacians."""

    fragile = True

    y_vanishes = True

    anonymous = True

    in_place = True

    unrolled = True

    ignores_time = True
    rule = GainRule()

    def laplacians(self, s: Situation, values: Values, h: float) -> tuple[Floats, Floats]:
        """Lₓ and Lᵧ, gains included."""
        L = self.laplacian(s)
        return values["alpha"] * L, values["gamma"] * L

    def laplacian(self, s: Situation) -> Floats:
        return np.asarray(s.graphs.mean.laplacian().toarray())

    def linear(self, s: Situation, values: Values, h: float) -> Linear:
        n, m = s.b.shape
        A = block_diag(*s.A)
        solution, free = solution_of(s)
        on_x, on_y = (np.kron(L, np.eye(m)) for L in self.laplacians(s, values, h))
        dx = np.hstack([-on_x, -n * values["beta"] * A.T])
        dy = A @ dx - np.hstack([np.zeros_like(on_y), on_y])
        y = A @ s.start.ravel() - s.b.ravel()
        return Linear(np.vstack([dx, dy]), np.append(s.start - solution, y), m + free)

    def resting_point(self, situation: Situation, values: Values) -> Floats | None:
        # What is late is still in the sum, and is nothing once y has vanished.
        return None if situation.delays is None else solution_of(situation)[0]

    def largest_step(self, s: Situation, values: Values) -> float:
        return self.linear(s, values, s.h).largest_step()

    def predict(self, situation: Situation, values: Values) -> Prediction | None:
        # Past this condition, the slowest mode is lost in the rounding of the eigenvalues.
        if situation.b.size > DENSE_STATES or situation.reference.raw_condition > 1e5:
            return None
        model = self.linear(situation, values, situation.h)
        return predicted(model, situation, self.largest_step(situation, values))

    def check(self, values: Values) -> None:
        for gain, value in values.items():
            if value <= 0:
                raise InputError(f"{gain} must be above 0, not {value:g}")

    def choose(self, law: Law, situation: Situation, given: Values) -> Values:
        return self.rule.choose(law, situation, given)

    def rough_steps(self, law: Law, situation: Situation, values: Values) -> float | None:
        return self.rule.steps(law, situation, values) if "beta" in values else None

    def update_warning(self, me: Agent, first_A: Floats) -> str | None:
        # The rule leaves the descent at 0.7 of what is stable, for the matrices that it was shown.
        size = _squared_norm(me.A)
        first = _squared_norm(first_A)
        if size > 1.4 * first and me.h * me.n * me.beta * size > 0.01:
            return "A is now larger than the gains were chosen for, so the group may diverge"
        return None
