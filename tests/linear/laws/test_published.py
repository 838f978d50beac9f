"""The four published laws, against their papers' recursions in dense form."""

import numpy as np
import pytest
from support import H, result_of, scenario

from sepleq_actors import Graph, InputError, Problem

N, STEPS, ETA = 6, 40, 0.003
ROWS = np.random.default_rng(0).normal(size=(10 * N, 4))
PROBLEM = Problem.from_measurements(N, ROWS[:, :3], ROWS @ [1, -2, 3, 0.5])
DIRECTED = Graph.random(N, 2, seed=1)
GRAPHS = dict.fromkeys(("push_diging", "push_pull", "asy_sonata"), DIRECTED)
GRAPHS["admm"] = DIRECTED.undirected()
LINKED = (DIRECTED.adjacency().toarray() > 0) + np.eye(N)
R, C = LINKED / LINKED.sum(axis=1, keepdims=True), LINKED / LINKED.sum(axis=0)


def gradient(x):
    return np.einsum("ijk,ik->ij", PROBLEM.A, x) - PROBLEM.b


def push_diging(x):
    u, v, y = x, np.ones((N, 1)), gradient(x)
    for _ in range(STEPS):
        u, v = C @ (u - ETA * y), C @ v
        x, y = u / v, C @ y + gradient(u / v) - gradient(x)
    return x


def push_pull(x):
    y = gradient(x)
    for _ in range(STEPS):
        new = R @ (x - ETA * y)
        x, y = new, C @ y + gradient(new) - gradient(x)
    return x


def asy_sonata(x):
    """Every agent wakes at every step, and has what its neighbours made at the step before."""
    own_r, own_c = np.diag(R.diagonal()), np.diag(C.diagonal())
    z, v, pushed = gradient(x), 0 * x, 0 * x
    for _ in range(STEPS):
        v, before = x - ETA * z, v
        new = own_r @ v + (R - own_r) @ before
        half = z + pushed + gradient(new) - gradient(x)
        x, z, pushed = new, own_c @ half, (C - own_c) @ half
    return x


def admm(x, rho=2.0, relaxation=0.6):
    linked = (GRAPHS["admm"].adjacency().toarray() > 0)[..., None]
    penalised, z = PROBLEM.A + rho * linked.sum(axis=1)[..., None] * np.eye(3), np.zeros((N, N, 3))
    for _ in range(STEPS + 1):
        x = np.linalg.solve(penalised, (PROBLEM.b + z.sum(axis=1))[..., None])[..., 0]
        z = linked * ((1 - relaxation) * z + relaxation * (2 * rho * x - z.transpose(1, 0, 2)))
    return x


@pytest.mark.parametrize("engine", ["actors", pytest.param("compiled", marks=pytest.mark.slow)])
@pytest.mark.parametrize("recursion", [push_diging, push_pull, asy_sonata, admm])
def test_each_equals_its_papers_recursion(recursion, engine):
    name = recursion.__name__
    params = {"rho": 2.0, "relaxation": 0.6} if name == "admm" else {"eta": ETA}
    run = {"engine": engine, "max_steps": STEPS, "tolerance": 0}
    result = result_of(PROBLEM, GRAPHS[name], {"name": name, "params": params}, run=run)
    np.testing.assert_allclose(result.states, recursion(np.zeros((N, 3))), atol=1e-12, rtol=0)


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("kind", ["ring", "complete", "random"])
@pytest.mark.slow
def test_the_defaults_converge(name, kind):
    graph = {"kind": kind, "undirected": name == "admm"}
    assert result_of(PROBLEM, graph, name).status == "converged"


@pytest.mark.parametrize("name", GRAPHS)
def test_only_those_with_a_proof_bear_loss_and_delay(name):
    network = {"drop": 0.3, "latency": {"kind": "uniform", "high": 4 * H}}
    run = {"max_steps": 50_000, "engine": "actors"}
    result = result_of(PROBLEM, GRAPHS[name], name, network=network, run=run)
    assert (result.status == "converged") == (name in ("asy_sonata", "admm"))


@pytest.mark.parametrize("name", GRAPHS)
def test_data_that_they_cannot_take_is_refused(name):
    with pytest.raises(InputError, match="symmetric"):
        scenario(Problem.random(N, 3), GRAPHS[name], name)
    with pytest.raises(InputError, match="positive definite"):
        scenario(Problem(-PROBLEM.A, PROBLEM.b), GRAPHS[name], name)


def test_admm_refuses_a_one_way_link():
    with pytest.raises(InputError, match=r"graph\.undirected"):
        scenario(PROBLEM, DIRECTED, "admm")
