"""What a law will do on a perfect network, from the spectrum of its linear iteration.

A switching graph is taken at its mean, and a learned weight v at its limit.
"""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.model.law import Prediction, Situation

DENSE_STATES = 500
_MOST_STEPS = 2**60


class Linear(NamedTuple):
    """A step takes z − z* to (I + h·M)(z − z*). The agents' x lead z."""

    M: Floats
    offset: Floats
    """z − z* at the start."""
    still: int
    """How many of M's modes never move."""

    def moving(self, values: NDArray[np.inexact]) -> Ints:
        # By count, since an ill-conditioned problem's slowest modes are below any threshold.
        return np.argsort(np.abs(values))[self.still :]

    def largest_step(self) -> float:
        values = np.linalg.eigvals(self.M)
        values = values[self.moving(values)]
        limits = -2 * values.real / np.maximum(np.abs(values) ** 2, 1e-300)
        return max(float(limits.min(initial=np.inf)), 0.0)


def solution_of(s: Situation) -> tuple[Floats, int]:
    """One solution of the system that the laws run on, and how many directions are free."""
    solution, _, rank, _ = np.linalg.lstsq(s.A.sum(axis=0), s.b.sum(axis=0), rcond=1e-14)
    return solution, len(solution) - int(rank)


def first_step(error_at: Callable[[int], float], s: Situation) -> float:
    late = 1
    while not error_at(late) <= s.tolerance:
        if (late := 2 * late) > _MOST_STEPS:
            return math.inf
    first = bisect.bisect(range(late), False, late // 2, key=lambda k: error_at(k) <= s.tolerance)
    return -(-first // s.sample_every) * s.sample_every


def predicted(model: Linear, s: Situation, largest_step: float) -> Prediction:
    values, vectors = np.linalg.eig(model.M)
    moving = model.moving(values)
    shapes = (vectors * np.linalg.lstsq(vectors, model.offset, rcond=None)[0])[: s.b.size, moving]
    moves = s.h * values[moving].astype(complex)
    # ln|1 + u| through log1p, which keeps the digits of a very slow mode.
    growth = np.log1p(np.maximum(2 * moves.real + np.abs(moves) ** 2, 1e-16 - 1)) / 2
    logs = growth + 1j * np.angle(1 + moves)

    def error_at(steps: int) -> float:
        offsets = (shapes @ np.exp(steps * logs)).real.reshape(s.b.shape)
        return s.reference.worst_error(s.reference.x + offsets[:, -len(s.reference.x) :])

    rate = -float(growth.max(initial=-np.inf)) / s.h
    return Prediction(rate, largest_step, first_step(error_at, s) if rate > 0 else math.inf)
