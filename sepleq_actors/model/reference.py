"""The true solutions, which the monitor knows and no agent does."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sepleq_actors.base.arrays import Floats

EPSILON = float(np.finfo(float).eps)
UNTRUSTED = (
    "No answer can be trusted: Σ Aᵢ is so ill-conditioned that rounding in float64 decides the "
    "solution, and a small residual proves nothing. Centre and scale the columns, or use fewer."
)


@dataclass(frozen=True)
class Reference:
    A: Floats
    """Σ Aᵢ"""
    b: Floats
    x: Floats
    """The least-squares solution of least norm."""
    null_space: Floats
    """Orthonormal rows. Adding any mix of them to x gives another solution."""
    singular_values: Floats
    """Those that rounding can't explain, largest first."""
    consistent: bool

    @classmethod
    def of(cls, shares_A: Floats, shares_b: Floats) -> Self:
        A, b = shares_A.sum(axis=0), shares_b.sum(axis=0)
        # Shares that cancel leave rounding behind, in proportion to the shares and not the sum.
        rounding_A = EPSILON * np.linalg.norm(np.abs(shares_A).sum(axis=0))
        rounding_b = 8 * EPSILON * np.linalg.norm(np.abs(shares_b).sum(axis=0))
        if np.linalg.norm(b) <= rounding_b:
            b = np.zeros_like(b)
        left, values, right = np.linalg.svd(A)
        rank = int(np.sum(values > max(max(A.shape) * EPSILON * values[0], 2 * rounding_A)))
        x = right[:rank].T @ (left[:, :rank].T @ b / values[:rank])
        outside_range = np.linalg.norm(left[:, rank:].T @ b)
        allowed = 1e-10 * np.linalg.norm(b) + 1e-13 * values[0] * np.linalg.norm(x) + rounding_b
        return cls(A, b, x, right[rank:].copy(), values[:rank], bool(outside_range <= allowed))

    @property
    def rank(self) -> int:
        return len(self.singular_values)

    @property
    def condition(self) -> float:
        """Over the non-zero singular values."""
        return float(self.singular_values[0] / self.singular_values[-1]) if self.rank else 1.0

    @property
    def untrusted(self) -> bool:
        """A truly singular matrix has a clear gap above rounding; this one runs down into it."""
        return self.condition > (1e13 if self.rank == self.A.shape[1] else 1e11)

    @property
    def scale(self) -> float:
        """What errors are relative to: ‖x*‖, or 1 where x* = 0."""
        return float(np.linalg.norm(self.x)) or 1.0

    def worst_error(self, states: Floats) -> float:
        """The largest relative distance from a row of `states` to the solutions."""
        error = states - self.x
        error -= error @ self.null_space.T @ self.null_space
        return float(np.linalg.norm(error, axis=1).max()) / self.scale
