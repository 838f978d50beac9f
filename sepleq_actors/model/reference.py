"""The right answers, and the scales at which errors count. No agent sees them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sepleq_actors.base.arrays import Floats

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Reference:
    """A system's solutions, and the scales at which errors count."""

    A: Floats
    """Σ Aᵢ"""
    b: Floats
    x: Floats
    """The least-squares solution of least norm."""
    null_space: Floats
    """Orthonormal rows. Adding any mix of them to x gives another solution."""
    units: Floats
    """x / units is the solution of the scaled system."""
    scaled_null_space: Floats
    own_scale: Floats
    """What each unknown's error is relative to: its size, or for a zero the size of the rest."""
    rank: int
    condition: float
    """Of the scaled system, over its non-zero singular values."""
    floor: float
    """The error, for the worst unknown at its own scale, that rounding the data once can cause."""
    consistent: bool
    untrusted: bool
    scale: float
    """What the relative error is relative to: ‖x*‖, or 1 where x* = 0."""

    @classmethod
    def of_points(cls, points: Floats, tolerance: float) -> Self:
        """Of a goal that is given, with no system behind it. Its scales are the points' largest."""
        sizes = np.abs(points).max(axis=0)
        largest = sizes.max() or 1.0
        # A solver's zeros are seldom exact, and one below the tolerance can't be told from zero.
        own_scale = np.where(sizes > max(tolerance, EPSILON) * largest, sizes, largest)
        none = np.empty((0, len(sizes)))
        return cls(
            A=none,
            b=np.empty(0),
            x=points[-1],
            null_space=none,
            units=np.ones(len(sizes)),
            scaled_null_space=none,
            own_scale=own_scale,
            rank=len(sizes),
            condition=1.0,
            floor=float(EPSILON * largest / own_scale.min()),
            consistent=True,
            untrusted=False,
            scale=float(np.linalg.norm(points, axis=1).max()) or 1.0,
        )

    @classmethod
    def unknown(cls, size: int) -> Self:
        """Where only the error is known. No unknown's own error counts."""
        origin = cls.of_points(np.zeros((1, size)), 0.0)
        return replace(origin, own_scale=np.full(size, np.inf))

    @cached_property
    def singular_values(self) -> Floats:
        """The non-zero ones in the data's own units, largest first. They set a descent's speed."""
        values = np.linalg.svd(self.A, compute_uv=False)
        return np.asarray(np.maximum(values[: self.rank], EPSILON * values[0]))

    @property
    def raw_condition(self) -> float:
        return float(self.singular_values[0] / self.singular_values[-1]) if self.rank else 1.0

    def _errors(self, states: Floats) -> Floats:
        if not self.null_space.size:
            return states - self.x
        error = (states - self.x) / self.units
        null = self.scaled_null_space
        return np.asarray((error - error @ null.T @ null) * self.units)

    def unknown_error(self, states: Floats) -> float:
        """The worst, over the rows of `states`, of any unknown's error at its own scale."""
        with np.errstate(all="ignore"):
            return float(np.abs(self._errors(states) / self.own_scale).max())

    def relative_errors(self, states: Floats) -> Floats:
        """Of each row of `states`."""
        with np.errstate(all="ignore"):
            error = self._errors(states)
            if self.null_space.size:
                error -= error @ self.null_space.T @ self.null_space
            return np.asarray(np.sqrt(np.einsum("...j,...j", error, error)) / self.scale)

    def worst_error(self, states: Floats) -> float:
        """What a tolerance bounds: the larger of the two kinds of error."""
        return float(np.maximum(self.relative_errors(states).max(), self.unknown_error(states)))
