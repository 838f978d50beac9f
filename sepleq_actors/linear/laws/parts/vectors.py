"""Vector arithmetic for the built-in laws: in place, and summed from first to last.

Each function has a twin in `compiled/vectors.py` that gives the same bits, most as a loop that
allocates nothing. So a run can move to compiled code at any step without changing.
"""

import numpy as np
from scipy import linalg

from sepleq_actors.base.arrays import Floats, Numbers

_SPLITTER = 2.0**27 + 1
_MANY_ROWS = 16
_running_sum = np.add.accumulate


def total(values: Floats) -> float:
    if not len(values):
        return np.float64(0)
    # One of NumPy's numbers, which overflows and divides by zero as compiled code does.
    last: float = values[0] if len(values) == 1 else _running_sum(values)[-1]
    return last + 0.0


def dot(u: Floats, v: Floats) -> float:
    return total(u * v)


def dot_of_sizes(u: Floats, v: Floats) -> float:
    """Σ |uⱼ·vⱼ|"""
    return total(np.abs(u * v))


def copy(out: Floats, u: Floats) -> None:
    out[:] = u


def assign(out: Floats, scale: float, u: Floats) -> None:
    """out = scale·u"""
    np.multiply(u, scale, out)


def assign_rows(rows: Floats, scale: float, u: Floats) -> None:
    """Each row = scale·u"""
    rows[:] = u if scale == 1 else scale * u


def multiply(out: Floats, u: Floats, v: Floats) -> None:
    out[:] = u * v


def add(out: Floats, scale: float, u: Floats) -> None:
    """out += scale·u"""
    if scale == 1:
        out += u
    elif scale == -1:
        out -= u
    else:
        out += scale * u


def add_difference(out: Floats, scale: float, u: Floats, v: Floats) -> None:
    """out += scale·(u − v)"""
    out += scale * (u - v)


def _product(A: Floats, u: Floats) -> Floats:
    if len(A) < _MANY_ROWS:
        return _running_sum(A * u, 1)[:, -1]
    # Faster, and in the same order: NumPy adds in pairs only along the axis that is contiguous.
    product: Floats = np.add.reduce(np.multiply(A.T, u[:, None], order="C"))
    return product


def add_product(out: Floats, A: Floats, u: Floats) -> None:
    """out += A·u"""
    out += _product(A, u)


def assign_product(out: Floats, scale: float, A: Floats, u: Floats) -> None:
    """out = scale·A·u"""
    np.multiply(_product(A, u), scale, out)


def least_norm(A: Floats, b: Floats, cutoff: float) -> Floats:
    """With SciPy's LAPACK, as compiled code has it. NumPy's own can differ in the last bit."""
    return np.asarray(linalg.lstsq(A, b, cutoff, lapack_driver="gelsd")[0])


def first_difference(a: Floats, b: Floats) -> int:
    """Where the two first differ, or their length."""
    return next(
        (i for i, (u, v) in enumerate(zip(a.tolist(), b.tolist(), strict=True)) if u != v), len(a)
    )


def outweighs_diagonal(A: Floats) -> bool:
    """Whether any entry is larger than one of HᵀH could be, given its diagonal."""
    return bool(np.any(1.001 * np.abs(np.outer(A.diagonal(), A.diagonal())) < A * A))


def rounding_of_product(u: Numbers, v: Numbers) -> Numbers:
    """Exactly what u·v loses in float64 (Dekker)."""
    u_high = _SPLITTER * u - (_SPLITTER * u - u)
    v_high = _SPLITTER * v - (_SPLITTER * v - v)
    u_low = u - u_high
    v_low = v - v_high
    return u_high * v_high - u * v + u_high * v_low + u_low * v_high + u_low * v_low


def rounding_of_sum(u: Numbers, v: Numbers) -> Numbers:
    """Exactly what u + v loses (Knuth)."""
    taken = u + v - u
    return (u - (u + v - taken)) + (v - taken)


def less_products(first: float, u: Floats, v: Floats) -> float:
    """first − u·v in twice the precision (Ogita, Rump and Oishi), so refining gains digits."""
    sums = np.add.accumulate(np.append(first, -u * v))
    lost = np.column_stack([rounding_of_product(-u, v), rounding_of_sum(sums[:-1], -u * v)])
    last: float = sums[-1]
    return last + total(lost.ravel())
