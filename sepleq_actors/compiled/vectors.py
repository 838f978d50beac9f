"""The twins of `linear/laws/parts/vectors.py`, for the compiler."""

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.parts.vectors import rounding_of_product, rounding_of_sum


def total(values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


def dot(u: Floats, v: Floats) -> float:
    result = 0.0
    for i in range(len(u)):
        result += u[i] * v[i]
    return result


def dot_of_sizes(u: Floats, v: Floats) -> float:
    result = 0.0
    for i in range(len(u)):
        result += abs(u[i] * v[i])
    return result


def copy(out: Floats, u: Floats) -> None:
    for i in range(len(out)):
        out[i] = u[i]


def assign(out: Floats, scale: float, u: Floats) -> None:
    for i in range(len(out)):
        out[i] = scale * u[i]


def assign_rows(rows: Floats, scale: float, u: Floats) -> None:
    for e in range(len(rows)):
        for i in range(len(u)):
            rows[e, i] = scale * u[i]


def multiply(out: Floats, u: Floats, v: Floats) -> None:
    for i in range(len(out)):
        out[i] = u[i] * v[i]


def add(out: Floats, scale: float, u: Floats) -> None:
    for i in range(len(out)):
        out[i] += scale * u[i]


def add_difference(out: Floats, scale: float, u: Floats, v: Floats) -> None:
    for i in range(len(out)):
        out[i] += scale * (u[i] - v[i])


def add_product(out: Floats, A: Floats, u: Floats) -> None:
    for i in range(len(out)):
        row = A[i, 0] * u[0]
        for j in range(1, len(u)):
            row += A[i, j] * u[j]
        out[i] += row


def assign_product(out: Floats, scale: float, A: Floats, u: Floats) -> None:
    for i in range(len(out)):
        row = A[i, 0] * u[0]
        for j in range(1, len(u)):
            row += A[i, j] * u[j]
        out[i] = scale * row


def least_norm(A: Floats, b: Floats, cutoff: float) -> NDArray[np.floating]:
    return np.linalg.lstsq(A, b, cutoff)[0]


def first_difference(a: Floats, b: Floats) -> int:
    for i in range(len(a)):
        if a[i] != b[i]:
            return i
    return len(a)


def outweighs_diagonal(A: Floats) -> bool:
    for i in range(len(A)):
        for j in range(len(A)):
            if A[i, j] * A[i, j] > 1.001 * abs(A[i, i] * A[j, j]):
                return True
    return False


def less_products(first: float, u: Floats, v: Floats) -> float:
    result = first
    lost = 0.0
    for j in range(len(u)):
        lost += rounding_of_product(-u[j], v[j])
        lost += rounding_of_sum(result, -u[j] * v[j])
        result += -u[j] * v[j]
    return result + lost


def expit(x: Floats) -> Floats:
    """SciPy's, which Numba doesn't know, and which logistic regression needs."""
    return 1.0 / (1.0 + np.exp(-x))
