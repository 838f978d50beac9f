"""Small-vector arithmetic in place. Allocating would cost more than the arithmetic itself."""

from sepleq_actors.algorithms.law import Agent
from sepleq_actors.base.arrays import Floats


def total(values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


def assign(out: Floats, scale: float, u: Floats) -> None:
    """out = scale·u"""
    for i in range(len(out)):
        out[i] = scale * u[i]


def add(out: Floats, scale: float, u: Floats) -> None:
    """out += scale·u"""
    for i in range(len(out)):
        out[i] += scale * u[i]


def add_difference(out: Floats, scale: float, u: Floats, v: Floats) -> None:
    """out += scale·(u − v)"""
    for i in range(len(out)):
        out[i] += scale * (u[i] - v[i])


def add_product(out: Floats, A: Floats, u: Floats) -> None:
    """out += A·u"""
    for i in range(len(out)):
        row = 0.0
        for j in range(len(u)):
            row += A[i, j] * u[j]
        out[i] += row


def assign_transposed(out: Floats, scale: float, A: Floats, u: Floats) -> None:
    """out = scale·Aᵀu"""
    for j in range(len(out)):
        column = 0.0
        for i in range(len(u)):
            column += A[i, j] * u[i]
        out[j] = scale * column


def assign_mismatch(out: Floats, me: Agent) -> None:
    """out = Ax − b"""
    assign(out, -1.0, me.b)
    add_product(out, me.A, me.x)


def dot(u: Floats, v: Floats) -> float:
    result = 0.0
    for i in range(len(u)):
        result += u[i] * v[i]
    return result


def copy(out: Floats, u: Floats) -> None:
    for i in range(len(out)):
        out[i] = u[i]


def assign_rows(rows: Floats, scale: float, u: Floats) -> None:
    """Each row = scale·u"""
    for e in range(len(rows)):
        for i in range(len(u)):
            rows[e, i] = scale * u[i]
