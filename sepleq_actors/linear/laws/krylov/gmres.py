"""GMRES, turned inside out: it names a vector, and is later told the matrix's product with it.

Arnoldi's process gives orthonormal directions V. Their products are factored as they come, as
Q·R, so each costs two orthogonalisations and no least-squares problem is solved twice. A product
that depends on earlier ones is left out of Q, which is how singular systems end.

Its memory is these fields of an agent's state:

    directions, kept   how many rows of V, and of Q, are in use
    R                  row k holds column k of the triangle
    source             for each row of Q, the row of V whose product it came from
    along              the right side's coordinates in Q
    rest               the right side's part outside Q: the residual that solving now would leave
"""

import math

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.parts.vectors import (
    add,
    assign,
    copy,
    dot,
)
from sepleq_actors.model.law import Named

EPSILON = 2.0**-52
Gmres = Named


def norm(u: Floats) -> float:
    length: float = np.sqrt(dot(u, u))
    return length


def _orthogonalise(u: Floats, basis: Floats, count: int, coordinates: Floats) -> float:
    """Take the first rows of `basis` out of u, twice over. Gives the length that is left."""
    for k in range(count):
        coordinates[k] = 0.0
    for _ in range(2):
        for k in range(count):
            along = dot(basis[k], u)
            coordinates[k] += along
            add(u, -along, basis[k])
    return norm(u)


def forget(g: Gmres) -> None:
    g.directions = g.kept = 0.0


def aim(g: Gmres) -> None:
    """Take `g.rest` as a new right side, keeping all that is known of the matrix."""
    _orthogonalise(g.rest, g.Q, int(g.kept), g.along)


def next_direction(g: Gmres, hint: Floats, out: Floats) -> None:
    """The part of `hint` that is new. Where the space has closed, any new direction will do."""
    count = int(g.directions)
    v = g.V[count]
    scratch = g.R[int(g.kept)]
    copy(v, hint)
    length = _orthogonalise(v, g.V, count, scratch)
    if not length > 1e-13 * norm(hint):
        emptiest = 0
        least = math.inf
        for j in range(len(v)):
            filled = dot(g.V.T[j][:count], g.V.T[j][:count])
            if filled < least:
                emptiest = j
                least = filled
        v.fill(0.0)
        v[emptiest] = 1.0
        length = _orthogonalise(v, g.V, count, scratch)
    assign(v, 1.0 / length, v)
    copy(out, v)


def take_product(g: Gmres, product: Floats, terms: float) -> None:
    """`terms` is the size of what was summed for it, and so sets the level of its rounding."""
    kept = int(g.kept)
    q = g.Q[kept]
    copy(q, product)
    length = _orthogonalise(q, g.Q, kept, g.R[kept])
    if length > 16 * EPSILON * terms:
        assign(q, 1.0 / length, q)
        g.R[kept, kept] = length
        g.source[kept] = int(g.directions)
        g.along[kept] = dot(q, g.rest)
        add(g.rest, -g.along[kept], q)
        g.kept += 1
    g.directions += 1


def _back_substitute(R: Floats, count: int, u: Floats) -> None:
    for k in range(count - 1, -1, -1):
        u[k] /= R[k, k]
        add(u[:k], -u[k], R[k][:k])


def solve(g: Gmres, out: Floats) -> None:
    """The mix of the directions that leaves the least residual. It uses up the right side."""
    kept = int(g.kept)
    _back_substitute(g.R, kept, g.along)
    out.fill(0.0)
    for k in range(kept):
        add(out, g.along[k], g.V[int(g.source[k])])


def largest_gain(g: Gmres) -> float:
    """By which the matrix has stretched any of the directions."""
    largest = 0.0
    for k in range(int(g.kept)):
        largest = max(largest, norm(g.R[k][: k + 1]))
    return largest


def condition(g: Gmres, scratch: Floats) -> float:
    """Of the matrix on the directions so far, by inverse iteration on RᵀR."""
    kept = int(g.kept)
    if kept < int(g.directions):
        return 1.0 / EPSILON
    u = scratch[:kept]
    largest = largest_gain(g)
    growth = 1.0
    for k in range(kept):
        u[k] = math.cos(k)

    for _ in range(3):
        assign(u, 1.0 / norm(u), u)
        for k in range(kept):
            u[k] = (u[k] - dot(u[:k], g.R[k][:k])) / g.R[k, k]
        _back_substitute(g.R, kept, u)
        growth = np.sqrt(norm(u))
    return largest * growth if largest * growth * EPSILON < 1 else 1.0 / EPSILON
