"""What the published laws share. They minimise Σ fᵢ, with fᵢ(x) = ½·xᵀAᵢx − bᵢᵀx."""

import math
from collections.abc import Callable

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.law import Law, Situation, Theory
from sepleq_actors.model.values import Values

_DENSE_AGENTS = 100
_OTHERS = 'Measurements give such data; for any other system, set algorithm.name = "krylov"'


def count(weights: Floats) -> float:
    """The links in force. These papers weight links by degree, and not as the graph does."""
    links = 0.0
    for weight in weights:
        links += weight > 0
    return links


def linked(graph: Graph) -> Floats:
    """1 at (i, j) where i listens to j, or is j."""
    return np.asarray((graph.adjacency().toarray() > 0) + np.eye(graph.agents))


def curvatures(s: Situation) -> tuple[Floats, float]:
    """The largest eigenvalue of each Aᵢ, and the least of their mean."""
    largest = np.abs(np.linalg.eigvalsh(s.largest_A)).max(axis=1)
    return largest, float(max(np.linalg.eigvalsh(s.last_A.mean(axis=0))[0], 1e-16 * largest.max()))


def _asymmetric(A: Floats) -> Floats:
    gap = np.abs(A - np.swapaxes(A, -1, -2)).max(axis=(-1, -2))
    return np.asarray(gap > 1e-10 * np.abs(A).max(axis=(-1, -2)))


class Convex(Theory):
    """The theory of a law that needs symmetric Aᵢ with a positive definite sum."""

    def check(self, values: Values) -> None:
        for name, value in values.items():
            if value <= 0:
                raise InputError(f"{name} must be above 0, not {value:g}")

    def admit(self, law: Law, situation: Situation) -> None:
        s = situation
        for A in (s.A, s.largest_A, s.last_A):
            if (asymmetric := _asymmetric(A)).any():
                agent = s.graphs.mean.name(int(asymmetric.argmax()))
                raise InputError(
                    f"problem: {law.name} needs every Aᵢ to be symmetric, and agent {agent}'s is "
                    f"not. {_OTHERS}"
                )
        for total in (s.A.sum(axis=0), s.last_A.sum(axis=0)):
            scale = np.sqrt(np.maximum(total.diagonal(), 1e-300))
            if (
                total.diagonal().min() <= 0
                or np.linalg.eigvalsh(total / scale / scale[:, None])[0] <= 1e-15
            ):
                raise InputError(
                    f"problem: {law.name} needs Σ Aᵢ to be positive definite, and it is not. "
                    f"{_OTHERS}"
                )

    def admit_agent(self, law: Law, A: Floats, sends_to: set[str], listens_to: set[str]) -> None:
        if _asymmetric(A):
            raise InputError(f"A: {law.name} needs a symmetric matrix. {_OTHERS}")


class GradientTracking(Convex):
    """Its step size `eta` comes from the law's iteration with one unknown."""

    y_vanishes = True

    anonymous = True

    def iteration(self, graph: Graph, curvature: Floats) -> Callable[[float], Floats]:
        """For a step size, the matrix of one step on a perfect network."""
        raise NotImplementedError

    def pace(self, graph: Graph) -> float:
        """The share of the mean gradient by which a step of size 1 moves the agents."""
        return 1.0

    def choose(self, law: Law, situation: Situation, given: Values) -> Values:
        if "eta" in given:
            return {}
        graph = situation.graphs.mean
        largest, least = curvatures(situation)
        if graph.agents > _DENSE_AGENTS:
            # The papers' bounds, too, fall with the square of the time that mixing takes.
            eta = 0.5 / graph.depth() ** 3 / float(largest.max())
        else:
            eta = self._fastest(graph, largest, least)
        return {"eta": eta / (1 + situation.worst_lag)}

    def _fastest(self, graph: Graph, largest: Floats, least: float) -> float:
        models = [self.iteration(graph, c) for c in (largest, np.full_like(largest, largest.max()))]

        def radius(eta: float) -> float:
            values = [np.linalg.eigvals(model(eta)) for model in models]
            # One mode is the conserved sum, which stays at 1.
            return float(max(np.abs(np.delete(v, np.argmin(np.abs(v - 1)))).max() for v in values))

        eta = 1 / largest.max() / self.pace(graph)
        for _ in range(60):
            # Stable at twice the size, and not held back by agreeing more than by descending.
            if radius(2 * eta) < 1 and 1 - radius(eta) >= eta * self.pace(graph) * least / 2:
                break
            eta /= 1.5
        return float(eta)

    def rough_steps(self, law: Law, situation: Situation, values: Values) -> float:
        rate = values["eta"] * self.pace(situation.graphs.mean) * curvatures(situation)[1]
        return -math.log(situation.tolerance) * (1 + situation.usual_lag) / min(rate, 1.0)
