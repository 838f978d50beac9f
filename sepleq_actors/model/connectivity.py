"""Who can reach whom, and the weights that balance a graph. Only solvers need these, and SciPy."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.errors import InputError

_DIRECT_SOLVE_AGENTS = 2_000


def cut_off(adjacency: sparse.csr_matrix) -> tuple[Ints, str]:
    """The smallest group that hears no one outside it, or that no one outside it hears."""
    count, group = csgraph.connected_components(adjacency, connection="strong")
    if count == 1:
        return np.empty(0, np.int64), ""
    listener, speaker = (group[end] for end in adjacency.nonzero())
    crossing = listener != speaker
    deaf = np.bincount(listener[crossing], minlength=count) == 0
    mute = np.bincount(speaker[crossing], minlength=count) == 0
    worst = np.argmin(np.where(deaf | mute, np.bincount(group), len(group) + 1))
    lacking = {"to": deaf[worst], "from": mute[worst]}
    how = " or ".join(way for way, is_lacking in lacking.items() if is_lacking)
    return np.flatnonzero(group == worst), how


def null_vector(laplacian: sparse.csr_matrix) -> Floats:
    """The positive null vector, of sum 1, of a strongly connected graph's Laplacian."""
    # Factoring a large, well-mixed graph fills it in; that is the kind on which iterating is fast.
    v = _iterate(laplacian) if laplacian.shape[0] > _DIRECT_SOLVE_AGENTS else None
    if v is None:
        rest = linalg.spsolve(laplacian[1:, 1:].tocsc(), -laplacian[1:, 0].toarray().ravel())
        v = np.append(1.0, rest)
    if not np.all((v > 0) & np.isfinite(v)):
        raise InputError("the graph is too lopsided to balance in float64; even out its weights")
    return np.asarray(v / v.sum())


def _iterate(laplacian: sparse.csr_matrix) -> Floats | None:
    degree = laplacian.diagonal()
    v: Floats = 1 / degree
    for _ in range(2_000):
        excess = laplacian @ v / degree
        if np.all(np.abs(excess) <= 1e-13 * v):
            return v
        v = v - excess / 2
    return None
