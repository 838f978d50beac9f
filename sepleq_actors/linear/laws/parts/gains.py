"""The paper's three gains, for the user who gives none.

docs/explanation/algorithms.md explains the rule.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base.errors import InputError
from sepleq_actors.linear.laws.parts.modes import (
    Modes,
    largest_stable_descent,
    mixing_modes,
    slowest_decay,
)
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.law import Law, Situation
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.model.values import Values

# All are shares per step. They were settled on the grid of benchmarks/robustness.py, and on rings,
# radio networks, regressions and least squares of 2 to 50 agents.
_MIXING = 0.45
_MOST_DESCENT = 0.3
_SAFETY = 0.7
_PULLS = np.geomspace(0.004, 0.4, 13)
_EASINGS = np.geomspace(1, 0.01, 15)


SMALLEST_UNIT = 1e-140
"""A gain goes with the inverse square of the data, which float64 must hold."""


class _Data(NamedTuple):
    """Squared sizes of the matrices, after dividing them by `unit`."""

    unit: float
    largest: float
    """max ‖Aᵢ‖²"""
    typical: float
    """‖mean AᵢAᵢᵀ‖"""
    slowest: float
    """The least non-zero singular value of mean Aᵢ, squared."""
    common: float
    """The largest."""

    @classmethod
    def of(cls, situation: Situation) -> Self:
        if not situation.largest_A.any():
            return cls(1.0, 1.0, 1.0, 1.0, 1.0)
        unit = float(np.abs(situation.largest_A).max())
        shares = situation.largest_A / unit
        values = np.linalg.svd(situation.last_A.mean(axis=0) / unit, compute_uv=False)
        rank = len(values) - len(situation.reference.null_space)
        if situation.saddle is not None:
            rank = int(np.sum(values >= 1e-12 * values[0]))
        return cls(
            unit,
            np.linalg.norm(shares, 2, axis=(1, 2)).max() ** 2,
            np.linalg.eigvalsh(np.tensordot(shares, shares, ([0, 2], [0, 2])))[-1] / len(shares),
            float(values[rank - 1] ** 2) if rank else 1.0,
            float(values[0] ** 2),
        )


def balanced(graph: Graph) -> Graph:
    with suppress(InputError):  # Too lopsided to balance: its own weights must do.
        return graph.balanced()
    return graph


def _time_constant(modes: Modes, data: _Data, a: float, g: float, k: float, lag: float) -> float:
    """The steps in which agreeing and descending together shrink the error e-fold."""
    descends = k * data.slowest / (1 + a * lag) / (1 + g * lag)
    agrees = slowest_decay(modes, a, g, k * data.typical, lag)
    return 1 / max(descends, 1e-300) + 0.5 / max(agrees, 1e-300)


def _fastest(
    modes: Modes,
    data: _Data,
    pulls: Iterable[float],
    g: float,
    descent: float | None,
    lag: float,
) -> tuple[float, float]:
    """The pull and the descent with the shortest time constant."""
    options = []
    for a in pulls:
        safe = _SAFETY * largest_stable_descent(modes, a, g, lag) / data.typical
        descents = [descent] if descent else min(safe, _MOST_DESCENT / data.largest) * _EASINGS
        for k in descents:
            options.append((_time_constant(modes, data, a, g, k, lag), float(a), float(k)))
    return min(options)[1:]


class GainRule:
    """Chooses the gains from a model of the graph's modes, and estimates the steps by it."""

    def degree(self, law: Law, graphs: GraphSequence, balanced_degree: float) -> float:
        """The largest weight with which any agent mixes, once the law has balanced the graph."""
        if law.running_totals:
            return balanced_degree
        if law.knows_v_bar:
            return float(max((g.sending_weight * g.v_bar).max() for g in graphs.members))
        return float(
            max(max(g.sending_weight.max(), g.listening_weight.max()) for g in graphs.members)
        )

    def _per_gain(self, law: Law, s: Situation, graph: Graph, data: _Data) -> tuple[float, float]:
        """The share of a step that a gain of 1 mixes, and the share that it descends."""
        degree = self.degree(law, s.graphs, graph.sending_weight.max()) or 1.0
        if not SMALLEST_UNIT < data.unit < 1 / SMALLEST_UNIT:
            raise InputError(
                f"the entries of A are near {data.unit:.0e}, so {law.name} would need a gain that "
                "float64 can't hold. Multiply all data by one factor that brings them nearer to 1"
            )
        return s.h * degree, s.h * len(s.A) * data.unit**2

    def choose(self, law: Law, s: Situation, given: Values) -> Values:
        if all(gain in given for gain in law.gains):
            return {}
        graph = balanced(s.graphs.mean)
        data = _Data.of(s)
        mixing, descending = self._per_gain(law, s, graph, data)
        # No gain makes the paper's laws right under lag. 0.05 and 0.5 are its own choice on G1.
        lag = s.worst_lag if law.running_totals else 0.0
        pulls = _PULLS if law.running_totals else [0.05]
        g = _MIXING / (1 + lag / 10) if law.running_totals else 0.5
        if law.centralised:
            a = 0.5
            k = 0.4 / data.typical
        else:
            pulls = [min(given["alpha"] * mixing, 0.5)] if "alpha" in given else pulls
            g = min(given["gamma"] * mixing, 0.5) if "gamma" in given else g
            descent = given.get("beta", 0.0) * descending
            a, k = _fastest(mixing_modes(graph), data, pulls, g, descent, lag)
        return {"alpha": a / mixing, "beta": k / descending, "gamma": g / mixing}

    def steps(self, law: Law, s: Situation, values: Values) -> float:
        """To the tolerance, by the same model."""
        graph = balanced(s.graphs.mean)
        data = _Data.of(s)
        mixing, descending = self._per_gain(law, s, graph, data)
        a, g = (min(values.get(gain, math.inf) * mixing, 0.5) for gain in ("alpha", "gamma"))
        k = values["beta"] * descending
        lag = s.usual_lag if law.running_totals else 0.0
        spread = max(s.reference.scale / s.reference.own_scale.min(), 1.0)
        folds = max(math.log(spread / s.tolerance), 0.0)
        # Unlike matrices descend apart, and their disagreement hides a part of the residual.
        weights = np.maximum(graph.sending_weight, 1e-300)
        hidden = k * (data.typical - data.common) * np.mean(weights.max() / weights) / a
        seen = data._replace(slowest=data.slowest / (1 + hidden / 2 / (1 + g * lag)))
        return folds * _time_constant(mixing_modes(graph), seen, a, g, k, lag)
