"""How hard agents may descend before a directed graph's slow waves start to grow.

If all agents had the same matrix, each eigenvalue ρ of the graph's mixing matrix would give a mode

    (z − 1 + a·ℓ)(z − 1 + g·ℓ) + k·(z − 1) = 0,        ℓ = 1 − ρ·z^(−lag)

where a and g are the shares of x and y that a step mixes, and k = h·n·β·‖A‖². Real data differs
between agents, so this is a guide and no guarantee.
"""

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.arrays import Floats
from sepleq_actors.model.graph import Graph

Modes = NDArray[np.complex128]

_DENSE_AGENTS = 200
_ANGLES = np.geomspace(1e-9, np.pi, 600)
_MODES = 16


def mixing_modes(graph: Graph) -> Modes:
    """Eigenvalues of I − L/d for a balanced graph, or for a large one those of a stand-in."""
    if not graph.links:
        return np.empty(0, complex)
    if graph.agents <= _DENSE_AGENTS:
        rho = 1 - np.linalg.eigvals(graph.laplacian().toarray()) / graph.sending_weight.max()
    else:
        # A directed ring as long as the graph is deep has the least damped waves.
        hops = graph.depth()
        rho = np.exp(2j * np.pi * np.unique(np.geomspace(1, hops / 2, _MODES).round()) / hops)
        # And the agent that carries the least weight is the last to follow the rest.
        rho = np.append(rho, 1 - graph.sending_weight.min() / graph.sending_weight.max())
    rho = rho[(np.abs(rho - 1) > 1e-13) & (rho.imag >= 0)]
    slowest = np.argsort(-rho.real)
    least_damped = np.argsort(-np.abs(rho))
    return np.asarray(rho[np.union1d(slowest[:_MODES], least_damped[:_MODES])])


def largest_stable_descent(rho: Modes, a: float, g: float, lag: float) -> float:
    """The least k > 0 that puts a root z on the unit circle."""
    limit = np.inf
    for angles in (_ANGLES, -_ANGLES):
        shift = np.expm1(1j * angles)
        loop = 1 - rho[:, None] * np.exp(-1j * angles * lag)
        k = -(shift + a * loop) * (shift + g * loop) / shift
        crosses = k.imag[:, 1:] * k.imag[:, :-1] < 0
        before = k[:, :-1][crosses]
        after = k[:, 1:][crosses]
        real: Floats = before.real + (after - before).real * before.imag / (before - after).imag
        limit = min(limit, real[real > 0].min(initial=np.inf))
    return float(limit)


def slowest_decay(rho: Modes, a: float, g: float, k: float, lag: float) -> float:
    """The least rate, per step, at which disagreement fades. To first order in z − 1."""
    held_x = 1 + a * lag * rho
    held_y = 1 + g * lag * rho
    gap = 1 - rho
    square = held_x * held_y
    linear = (held_x * g + held_y * a) * gap + k
    constant = a * g * gap**2
    root = np.sqrt(linear**2 - 4 * square * constant + 0j)
    # The slow root, in the form that does not cancel.
    larger = np.where(np.abs(linear + root) > np.abs(linear - root), linear + root, linear - root)
    return float((2 * constant / larger).real.min(initial=1.0))
