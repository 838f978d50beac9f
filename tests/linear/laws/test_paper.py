"""The paper's laws: exact on a perfect network, and faithfully wrong on a bad one."""

import numpy as np
import oracle
import pytest
from support import PAPER, H, result_of

from sepleq_actors import Graph, Problem, describe


def weights(seed, balanced, n=6):
    rng = np.random.default_rng(seed)
    cycles = [np.roll(np.eye(n), shift, axis=1) for shift in (1, 2)]
    order = rng.permutation(n)
    matrix = 4 * cycles[0] + 3 * cycles[1][order][:, order]
    return matrix if balanced else matrix * rng.uniform(0.3, 1.5, (n, n))


@pytest.mark.parametrize("engine", ["actors", "compiled"])
@pytest.mark.parametrize("graphs", [1, 3])
@pytest.mark.parametrize("name", ["grad", "gdac", "dist_known", "dist", "dac", "robust"])
def test_a_perfect_network_gives_the_dense_euler_iteration(name, graphs, engine):
    problem, steps, dwell = Problem.random(6, 3, seed=1), 150, 7
    start = np.random.default_rng(2).normal(size=(6, 3))
    matrices = [weights(seed, balanced=not name.startswith("dist")) for seed in range(graphs)]
    members = [{"adjacency": matrix} for matrix in matrices]
    result = result_of(
        {"A": problem.A, "b": problem.b, "start": start},
        {"kind": "switching", "graphs": members, "dwell": dwell, "order": "cyclic"},
        {"name": name, **PAPER},
        run={"engine": engine, "max_steps": steps, "tolerance": 0},
    )
    in_force = [matrices[step // dwell % graphs] for step in range(steps)]
    expected = oracle.euler(name, problem.A, problem.b, in_force, H, **PAPER, x=start)
    np.testing.assert_allclose(result.states, expected, rtol=0, atol=1e-10)


def test_one_step_late_is_half_wrong():
    gdac = {"name": "gdac", **PAPER}
    result = result_of(Problem.random(10, 5), algorithm=gdac, network={"latency": H})
    assert result.status == "biased"
    assert result.relative_error == pytest.approx(0.5, rel=1e-3)
    assert result.final.disagreement < 1e-4 < result.final.drift
    assert "WRONG" in describe(result)
    assert '"robust"' in describe(result)


def test_latency_under_one_step_is_no_delay():
    late, prompt = (result_of(algorithm="gdac", network={"latency": t}) for t in (H - 1e-9, 0))
    np.testing.assert_array_equal(late.states, prompt.states)


@pytest.mark.parametrize("name", ["gdac", "dist", "dist_known", "dac"])
def test_loss_leaves_a_settled_wrong_answer(name):
    result = result_of(algorithm=name, network={"drop": 0.1})
    assert result.status == "biased"
    assert result.relative_error > 1e-3


@pytest.mark.parametrize("name", ["gdac", "robust"])
@pytest.mark.parametrize("condition", [300, 1e5])
def test_a_slow_run_is_not_called_biased(name, condition):
    result = result_of(Problem.random(10, 3, condition=condition), algorithm=name)
    assert result.status == "max_steps"


def singular(keeps_null_space):
    """Σ Aᵢ has rank 2. Its null vector is each Aᵢ's too, or is not."""
    rng = np.random.default_rng(3)
    A = rng.normal(size=(10, 3, 3)) + np.eye(3)
    null = np.ones(3) / np.sqrt(3)
    A -= (A if keeps_null_space else A.mean(axis=0)) @ np.outer(null, null)
    noise = rng.normal(size=(10, 3))
    return Problem(A, A @ [1.0, -2.0, 0.5] + noise - noise.mean(axis=0))


@pytest.mark.parametrize("keeps_null_space", [True, False])
@pytest.mark.parametrize("name", ["grad", "gdac", "dist_known", "dist", "robust", "elementwise"])
def test_singular_consistent_systems_converge(name, keeps_null_space):
    problem = singular(keeps_null_space)
    result = result_of(problem, "g2", name)
    assert result.status == "converged"
    for x in result.states:
        np.testing.assert_allclose(problem.A.sum(axis=0) @ x, problem.b.sum(axis=0), atol=1e-6)


def test_dynamic_average_consensus_follows_its_inputs():
    inputs = np.arange(30.0).reshape(10, 3)
    event = {"kind": "update", "at": 1, "agent": 4, "b": inputs[4] + 10}
    result = result_of({"b": inputs}, algorithm="dac", events=[event])
    np.testing.assert_allclose(result.states, np.tile(inputs.mean(axis=0) + 1, (10, 1)), rtol=1e-7)


@pytest.mark.parametrize(("graph", "printed"), [(Graph.g1(), (1.9, 3.8)), (Graph.g2(), (4.6, 7.6))])
def test_the_papers_graphs_have_its_printed_spectra(graph, printed):
    L = graph.laplacian().toarray()
    found = np.sort(np.linalg.eigvals(L).real)[1], np.linalg.eigvalsh(L + L.T)[1]
    assert graph.is_balanced
    np.testing.assert_allclose(found, printed, atol=0.05)
