"""A system's true solutions, which the monitor knows and no agent does.

The rank, the condition and whether there is a solution are all decided on the system with its
units taken out, so that writing a column in grams and not in tonnes changes none of them.
"""

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.arrays import Floats
from sepleq_actors.model.reference import EPSILON, Reference

_BALANCING_PASSES = 30
_REFINEMENTS = 3
UNTRUSTED = (
    "No answer can be trusted: Σ Aᵢ is so ill-conditioned that rounding in float64 decides the "
    "solution, and a small residual proves nothing. Centre the columns (for a table, "
    "problem.standardise = true), or use fewer."
)


def equilibrate(sizes: Floats) -> tuple[Floats, Floats]:
    """r and c that bring all rows and columns of rᵢ·sizesᵢⱼ·cⱼ near to the same length.

    That product is the same whatever the units. Least squares on the logarithms (Curtis and Reid)
    removes them exactly, and balancing then stops a few tiny entries from deciding the result.
    """
    filled = sizes > 0
    logs = np.log(sizes, out=np.zeros_like(sizes), where=filled)
    in_row = np.maximum(filled.sum(axis=1), 1)
    shares = filled / in_row[:, None]
    # Each block of the matrix leaves one common factor free, which the small diagonal pins.
    normal = np.diag(filled.sum(axis=0) + 1e-9) - filled.T @ shares
    column_logs = np.linalg.solve(normal, shares.T @ logs.sum(axis=1) - logs.sum(axis=0))
    column_logs = np.clip(column_logs, -340, 340)
    shifted = np.where(filled, logs + column_logs, -np.inf)
    row_logs = -np.where(filled.any(axis=1), shifted.max(axis=1), 0.0)
    squares = np.exp(2 * (shifted + row_logs[:, None]))
    rows = np.ones(len(sizes))
    columns = np.ones(sizes.shape[1])
    for _ in range(_BALANCING_PASSES):
        columns = inverse(rows @ squares)
        rows = inverse(squares @ columns)
    return np.exp(row_logs) * np.sqrt(rows), np.exp(column_logs) * np.sqrt(columns)


def inverse(lengths: Floats) -> Floats:
    """1 / length, and 1 for an empty row or column."""
    return 1 / np.where(lengths > 1e-290, lengths, 1.0)


class _Factors:
    """The pseudo-inverse of a matrix, through the SVD of its scaled form."""

    def __init__(
        self, matrix: NDArray[np.floating], sizes: Floats, rows: Floats, columns: Floats
    ) -> None:
        self._matrix = matrix
        self._sizes = sizes
        self.rows = rows
        self.columns = columns
        scaled = rows[:, None] * np.asarray(matrix, dtype=np.float64) * columns
        left, values, right = np.linalg.svd(scaled, full_matrices=len(rows) < len(columns))
        # Shares that cancel leave rounding behind, in proportion to the shares and not the sum.
        rounding = 2 * EPSILON * np.linalg.norm(rows[:, None] * sizes * columns)
        rank = int(np.sum(values > max(len(columns) * EPSILON * values[0], rounding)))
        self.values = values[:rank]
        self.null = right[rank:]
        self._range = left[:, :rank]
        self.inverse = columns[:, None] * (right[:rank].T / self.values @ self._range.T) * rows
        self.condition = float(values[0] / values[rank - 1]) if rank else 1.0

    def solve(self, b: NDArray[np.floating]) -> Floats:
        x = np.zeros(len(self.columns))
        for _ in range(_REFINEMENTS):
            x += self.inverse @ np.asarray(b - self._matrix @ x, dtype=np.float64)
        return x

    def noise(self, x: Floats, b_sizes: Floats) -> Floats:
        """How far rounding each number of the data once can move each unknown."""
        terms: Floats = self._sizes @ np.abs(x) + b_sizes
        return np.asarray(np.abs(self.inverse) @ (EPSILON * terms))

    def reaches(self, x: Floats, b: Floats, b_sizes: Floats) -> bool:
        scaled = self.rows * b
        outside = np.linalg.norm(scaled - self._range @ (self._range.T @ scaled))
        terms = np.linalg.norm(self.rows * (self._sizes @ np.abs(x) + b_sizes))
        return bool(outside <= 1e-10 * np.linalg.norm(scaled) + 1e-13 * terms)


def factors_of_columns(H: Floats) -> _Factors:
    return _Factors(H, np.abs(H), np.ones(len(H)), inverse(np.linalg.norm(H, axis=0)))


def _summed(shares: Floats) -> tuple[NDArray[np.floating], Floats]:
    """The sum, in extended precision where the machine has it, and the sum of the sizes."""
    total = shares.sum(axis=0, dtype=np.longdouble)
    sizes = np.abs(shares).sum(axis=0)
    return np.where(np.abs(total) <= 4 * EPSILON * sizes, 0, total), sizes


def solutions_of(
    shares_A: Floats, shares_b: Floats, fit: bool = False, places: float = 1
) -> Reference:
    """With `fit`, a system that has no solution gets its best fit.

    The entries may be off by so many `places`, in units of their last.
    """
    A, sizes = _summed(shares_A)
    b, b_sizes = _summed(shares_b)
    scales = equilibrate(sizes)
    sizes = places * sizes
    b_sizes = places * b_sizes
    balanced = _Factors(A, sizes, *scales)
    factors = balanced
    x = factors.solve(b)
    consistent = factors.reaches(x, b.astype(np.float64), b_sizes)
    if fit and not consistent:
        # The rows' units are a fit's weights, so they must stay.
        factors = _Factors(A, sizes, np.ones(len(A)), inverse(np.linalg.norm(sizes, axis=0)))
        x = factors.solve(b)
    # A truly singular matrix has a clear gap above rounding; such a one runs down into it.
    untrusted = balanced.condition > (1e11 if balanced.null.size else 1e14)
    noise = factors.noise(x, b_sizes)
    return _build(A, b, factors, x, (noise, noise), balanced.condition, consistent, untrusted)


def solutions_of_rows(H: Floats, y: Floats, basis: Floats | None = None) -> Reference:
    """Of the normal equations of measurements, without the digits that forming them loses.

    Agents form theirs from H·basis, if there is one.
    """
    factors = factors_of_columns(H)
    T = np.eye(H.shape[1]) if basis is None else basis
    x = factors.solve(y)
    used = H @ T
    held = factors if basis is None else factors_of_columns(used)
    terms = np.abs(used).T @ (np.abs(used) @ np.abs(held.inverse @ y) + np.abs(y))
    own = factors.noise(x, np.abs(y))
    noise = own, own + np.abs(T @ held.inverse @ held.inverse.T) @ (EPSILON * terms)
    condition = held.condition**2
    return _build(H.T @ H, H.T @ y, factors, x, noise, condition, True, condition > 1e16)


def _build(
    A: object,
    b: object,
    factors: _Factors,
    x: Floats,
    noise: tuple[Floats, Floats],
    condition: float,
    consistent: bool,
    untrusted: bool,
) -> Reference:
    """`noise` is that of the data as given, and that of the data as the agents hold it."""
    units = factors.columns
    null = np.where(np.abs(factors.null) > 1e-14, factors.null, 0.0)
    typical = np.maximum(np.abs(x / units).max() * units, noise[0] / EPSILON / factors.condition)
    # A value that rounding can explain is a zero, and one that is free has no size of its own.
    sizeless = (np.abs(x) <= np.minimum(8 * noise[0], 1e-6 * typical)) | null.any(axis=0)
    own_scale = np.where(sizeless, typical, np.abs(x))
    own_scale[own_scale == 0] = np.linalg.norm(x) or 1.0
    null_space = np.linalg.qr((null * units).T)[0].T
    least = x - null_space.T @ (null_space @ x)
    return Reference(
        A=np.asarray(A, dtype=np.float64),
        b=np.asarray(b, dtype=np.float64),
        x=least,
        null_space=null_space,
        units=units,
        scaled_null_space=null,
        own_scale=own_scale,
        rank=len(factors.values),
        condition=condition,
        floor=max(float(np.max(noise[1] / own_scale)), EPSILON),
        consistent=consistent,
        untrusted=untrusted,
        scale=float(np.linalg.norm(least)) or 1.0,
    )
