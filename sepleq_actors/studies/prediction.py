"""What a law will do on a perfect network, from the spectrum of its linear iteration.

A switching graph is taken at its mean, and a learned weight v at its limit.
"""

import bisect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sepleq_actors.algorithms import elementwise, robust
from sepleq_actors.base.arrays import Floats
from sepleq_actors.model.graph import Graph
from sepleq_actors.scenario.advice import tolerance_of
from sepleq_actors.scenario.scenario import Scenario

_MOST_STEPS = 2**60


class Prediction(NamedTuple):
    rate: float
    """Of the slowest mode, per second. Negative if the iteration is unstable."""
    largest_step: float
    """At the same gains. Infinite where no step is too large, and 0 where none is stable."""
    steps: float


def _mixing(scenario: Scenario, h: float) -> tuple[Floats, Floats]:
    """The Laplacians that act on x and on y, gains included."""
    graphs, (alpha, _, gamma), name = scenario.graphs, scenario.gains, scenario.law.name
    graph, L = graphs.mean, graphs.mean.laplacian().toarray()
    if name == "dist_known":
        L = np.mean([g.laplacian().toarray() * g.v_bar for g in graphs.members], axis=0)
    elif name == "dist":
        L = L * graph.v_bar
    elif name == "robust":
        flow = graph.sending_weight * graph.v_bar
        L = L * graph.v_bar * min(graph.agents, robust.CAP / (h * gamma * flow.max() or 1))
        pull = np.maximum(h * alpha * L.diagonal(), robust.CAP)
        return alpha * L * (robust.CAP / pull)[:, None], gamma * L
    return alpha * L, gamma * L


def _system(scenario: Scenario, h: float) -> tuple[Any, Any, int]:
    """M and z(0) − z* of ż = M·(z − z*), and how many of M's modes never move."""
    (n, m), shares, beta = scenario.b.shape, scenario.A, scenario.gains.beta
    on_x, on_y = (np.kron(L, np.eye(m)) for L in _mixing(scenario, h))
    if scenario.law.name == "dac":
        return -on_y, (scenario.b - scenario.b.mean(axis=0)).ravel(), m
    solution, _, rank, _ = np.linalg.lstsq(scenario.target.A, scenario.target.b, rcond=1e-14)
    offset, nullity = (scenario.start - solution).ravel(), m - int(rank)
    if scenario.law.centralised:
        row = np.hstack(list(shares))
        return -on_x - beta * row.T @ row, offset, nullity
    A = block_diag(*shares)
    dx = np.hstack([-on_x, -n * beta * A.T])
    dy = A @ dx - np.hstack([np.zeros_like(on_y), on_y])
    y = A @ scenario.start.ravel() - scenario.b.ravel()
    return np.vstack([dx, dy]), np.append(offset, y), m + nullity


def _moving(values: Any, still: int) -> Any:
    # By count, since an ill-conditioned problem's slowest modes are below any threshold.
    return np.argsort(np.abs(values))[still:]


def _stable_below(values: Any) -> float:
    limits = -2 * values.real / np.maximum(np.abs(values) ** 2, 1e-300)
    return max(float(limits.min(initial=np.inf)), 0.0)


def _largest_step(scenario: Scenario, values: Any) -> float:
    if scenario.law.name != "robust" or not values.size:
        return _stable_below(values)

    def unstable(h: float) -> bool:
        M, _, still = _system(scenario, h)
        values = np.linalg.eigvals(M)
        return h >= _stable_below(values[_moving(values, still)])

    # Its caps make the matrix depend on the step.
    steps = scenario.h * 1.025 ** np.arange(-256, 256)
    edge = bisect.bisect(steps.tolist(), False, key=unstable)
    return float(steps[edge - 1]) if edge else 0.0


def _first_step(error_at: Callable[[int], float], scenario: Scenario) -> float:
    tolerance, late = tolerance_of(scenario), 1
    while not error_at(late) <= tolerance:
        if (late := 2 * late) > _MOST_STEPS:
            return math.inf
    first = bisect.bisect(range(late), False, late // 2, key=lambda k: error_at(k) <= tolerance)
    every = scenario.settings.run.sample_every
    return -(-first // every) * every


def _worst_error(scenario: Scenario, offsets: Floats) -> float:
    reference = scenario.target.reference
    return reference.worst_error(reference.x + offsets[:, -len(reference.x) :])


def _push_matrix(graph: Graph) -> Floats:
    L = graph.laplacian().toarray()
    return np.asarray(np.eye(graph.agents) - L / (2 * np.maximum(L.diagonal(), 1e-300)))


def _elementwise_error(scenario: Scenario, W: Floats, steps: int) -> float:
    power = np.linalg.matrix_power(W, max(steps, 1))
    A, b = np.tensordot(power, scenario.A, 1), power @ scenario.b
    x = (np.linalg.pinv(A, elementwise.RANK_CUTOFF) @ b[:, :, None])[:, :, 0]
    return scenario.target.reference.worst_error(x[:, -scenario.problem.size :])


def predict_elementwise(scenario: Scenario) -> Prediction:
    W = _push_matrix(scenario.graphs.mean)
    second = np.sort(np.abs(np.linalg.eigvals(W)))[:-1].max(initial=1e-300)
    rate = -math.log(second)

    def error_at(steps: int) -> float:
        # By then the mixing is complete, and higher powers only gather rounding.
        return _elementwise_error(scenario, W, min(steps, math.ceil(60 / max(rate, 1e-15))))

    return Prediction(rate / scenario.h, math.inf, _first_step(error_at, scenario))


def _modal_error(scenario: Scenario, shapes: Any, logs: Any, steps: int) -> float:
    offsets = (shapes @ np.exp(steps * logs)).real
    return _worst_error(scenario, offsets.reshape(scenario.b.shape))


def predict(scenario: Scenario) -> Prediction:
    M, offset, still = _system(scenario, scenario.h)
    values, vectors = np.linalg.eig(M)
    moving = _moving(values, still)
    shapes = (vectors * np.linalg.lstsq(vectors, offset, rcond=None)[0])[: scenario.b.size, moving]
    moves = scenario.h * values[moving].astype(complex)
    # ln|1 + u| through log1p, which keeps the digits of a very slow mode.
    growth = np.log1p(np.maximum(2 * moves.real + np.abs(moves) ** 2, 1e-16 - 1)) / 2
    logs = growth + 1j * np.angle(1 + moves)
    rate = -float(growth.max(initial=-np.inf)) / scenario.h
    error_at = partial(_modal_error, scenario, shapes, logs)
    steps = _first_step(error_at, scenario) if rate > 0 else math.inf
    return Prediction(rate, _largest_step(scenario, values[moving]), steps)
