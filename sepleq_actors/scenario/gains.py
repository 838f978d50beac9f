"""Gains for the user who gives none. docs/algorithms.md explains the rule."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np

from sepleq_actors.algorithms.law import Law
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.scenario.modes import largest_stable_descent, mixing_modes, slowest_decay
from sepleq_actors.scenario.settings import AlgorithmSettings

# All are shares per step. They were settled on the grid of benchmarks/robustness.py, and on rings,
# radio networks, regressions and least squares of 2 to 50 agents.
_MIXING = 0.45
_MOST_DESCENT = 0.3
_SAFETY = 0.7
_PULLS = np.geomspace(0.004, 0.4, 13)
_EASINGS = np.geomspace(1, 0.01, 15)


class Gains(NamedTuple):
    alpha: float
    beta: float
    gamma: float


class _Data(NamedTuple):
    """Squared sizes of the matrices, after dividing them by `unit`."""

    unit: float
    largest: float
    """max ‖Aᵢ‖²"""
    typical: float
    """‖mean AᵢAᵢᵀ‖"""
    slowest: float
    """The least non-zero singular value of mean Aᵢ, squared."""

    @classmethod
    def of(cls, A: Floats) -> Self:
        if not A.any():
            return cls(1.0, 1.0, 1.0, 1.0)
        shares = A / (unit := float(np.abs(A).max()))
        values = np.linalg.svd(shares.mean(axis=0), compute_uv=False)
        return cls(
            unit,
            np.linalg.norm(shares, 2, axis=(1, 2)).max() ** 2,
            np.linalg.eigvalsh(np.tensordot(shares, shares, ([0, 2], [0, 2])))[-1] / len(A),
            float(values[values >= 1e-12 * values[0]][-1] ** 2),
        )


def choose_gains(
    law: Law, given: AlgorithmSettings, A: Floats, graphs: GraphSequence, h: float, lag: float
) -> Gains:
    """`lag` is the age, in steps, of what an agent usually knows of its neighbours."""
    if all(getattr(given, gain) for gain in law.gains):
        return Gains(given.alpha or 1.0, given.beta or 1.0, given.gamma or 1.0)
    graph, data = graphs.mean, _Data.of(A)
    with suppress(InputError):  # Too lopsided to balance: its own weights must do.
        graph = graph.balanced()
    mixing = h * _degree(law, graphs, graph.sending_weight.max())
    descending = h * len(A) * data.unit**2
    # No gain makes the paper's laws right under lag. 0.05 and 0.5 are its own choice on G1.
    pulls, g = (_PULLS, _MIXING / (1 + lag / 10)) if law.running_totals else ([0.05], 0.5)
    if law.centralised:
        a, k = 0.5, 0.4 / data.typical
    else:
        pulls = [min(given.alpha * mixing, 0.5)] if given.alpha else pulls
        g = min(given.gamma * mixing, 0.5) if given.gamma else g
        descent = given.beta and given.beta * descending
        a, k = _fastest(mixing_modes(graph), data, pulls, g, descent, lag * law.running_totals)
    return Gains(given.alpha or a / mixing, given.beta or k / descending, given.gamma or g / mixing)


def _fastest(
    modes: Any, data: _Data, pulls: Iterable[float], g: float, descent: float | None, lag: float
) -> tuple[float, float]:
    """The pull and the descent at which agreeing and descending take least time together."""
    options = []
    for a in pulls:
        safe = _SAFETY * largest_stable_descent(modes, a, g, lag) / data.typical
        for k in [descent] if descent else min(safe, _MOST_DESCENT / data.largest) * _EASINGS:
            descends = k * data.slowest / (1 + a * lag) / (1 + g * lag)
            agrees = slowest_decay(modes, a, g, k * data.typical, lag)
            steps = 1 / max(descends, 1e-300) + 0.5 / max(agrees, 1e-300)
            options.append((steps, float(a), float(k)))
    return min(options)[1:]


def _degree(law: Law, graphs: GraphSequence, balanced_degree: float) -> float:
    """The largest weight with which any agent mixes, once the law has balanced the graph."""
    n, raw = graphs.mean.agents, max(graph.sending_weight.max() for graph in graphs.members)
    if law.running_totals:
        degree = balanced_degree
    elif law.knows_v_bar:
        degree = max((graph.sending_weight * graph.v_bar).max() for graph in graphs.members)
    elif law.name == "dist":
        degree = max(raw, balanced_degree) / n
    else:
        degree = max(raw, *(graph.listening_weight.max() for graph in graphs.members))
    return float(degree) or 1.0
