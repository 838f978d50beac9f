"""Whether x stands still, and whether the place where the whole group stands is the solution."""

import math
from collections.abc import Sequence

import numpy as np

from sepleq_actors.base.arrays import LARGEST, Floats
from sepleq_actors.live.notes import Rest

QUIET_TICKS = 200
# What is left of an x that tends to zero, as a share of the largest that it has been.
_ROUNDING = 1e-12


class Stillness:
    def __init__(self, settle: float, x: Floats, tick: int) -> None:
        self._settle, self._peak = settle, 0.0
        self.disturb(x, tick)

    def disturb(self, x: Floats, tick: int) -> None:
        self._anchor, self._since, self.still = x.copy(), tick, False

    def see(self, x: Floats, tick: int) -> None:
        with np.errstate(all="ignore"):
            size, moved = float(np.abs(x).max()), np.abs(x - self._anchor).max()
        if size < LARGEST:
            self._peak = max(self._peak, size)
        if not moved <= max(self._settle * size, _ROUNDING * self._peak) or size >= LARGEST:
            self.disturb(x, tick)
        self.still = tick - self._since >= QUIET_TICKS

    def has_vanished(self, x: Floats) -> bool:
        return bool(np.abs(x).max() <= self._settle * self._peak)


def terms_of(A: Floats, b: Floats, x: Floats) -> Floats:
    """With a little of the largest unknown in each, for rows whose own unknowns are all zero."""
    return np.asarray(np.abs(A) @ (np.abs(x) + 1e-3 * np.abs(x).max()) + np.abs(b))


def rest_of(A: Floats, b: Floats, x: Floats) -> Rest:
    return Rest(
        x=x.tolist(),
        residual=np.nan_to_num(A @ x - b).tolist(),
        terms=np.nan_to_num(terms_of(A, b, x)).tolist(),
        reach=float(np.abs(A).sum(axis=1).max()),
        homogeneous=not b.any(),
    )


def misfit(rests: Sequence[Rest], x: Floats) -> tuple[float, float]:
    """The worst row's summed residual against its terms, and how far the agents differ from x."""
    if any(not len(r.x) == len(r.residual) == len(r.terms) == len(x) for r in rests):
        return math.inf, math.inf
    with np.errstate(all="ignore"):
        residual = np.abs(np.sum([rest.residual for rest in rests], axis=0))
        terms = np.sum([rest.terms for rest in rests], axis=0) + 1e-300
        natural = terms.max() / (sum(rest.reach for rest in rests) + 1e-300)
        apart = np.abs(np.array([rest.x for rest in rests]) - x).max()
        return float(np.max(residual / terms)), float(apart / max(np.abs(x).max(), natural))
