"""krylov's sums are exact, and it solves real data on any network."""

from fractions import Fraction

import numpy as np
import pytest
from generated import mixed_faults
from hypothesis import given, settings
from hypothesis import strategies as st
from published import power_flow, read_matpower, read_nist
from scipy.io import mmread
from scipy.linalg import hilbert
from support import H, result_of, scenario

from sepleq_actors import Graph, InputError, Problem, Scenario, open_simulation, simulate_blocking
from sepleq_actors.linear.laws.krylov import fields

LOSSY = {"network": {"drop": 0.3}}


@pytest.mark.parametrize("seed", range(25))
def test_it_converges_on_schedules_that_mix_every_fault(seed):
    built, expected = mixed_faults(seed)
    result = simulate_blocking(built)
    assert result.status == "converged"
    np.testing.assert_allclose(result.solution, expected, rtol=1e-7)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 9_999), st.floats(0, 0.5), st.integers(1, 6), st.floats(0, 0.5))
async def test_every_completed_sum_is_exact(seed, drop, longest, duplicate):
    """Whatever total counts k agents is the sum of k distinct agents' terms."""
    A = np.random.default_rng(seed).normal(size=(5, 3, 3))
    subsets = (np.arange(32)[:, None] >> np.arange(5)) & 1
    latency = {"kind": "uniform", "high": longest * H}
    built = scenario(
        Problem(A, np.ones((5, 3))),
        Graph.random(5, 2, seed=seed),
        "krylov",
        network={"drop": drop, "duplicate": duplicate, "latency": latency},
        events=[{"kind": "restart", "agent": seed % 5, "at": 40 * H}],
        seed=seed,
    )
    async with open_simulation(built) as simulation:
        passages = simulation.messages()
        await simulation.run_for(steps=400)
    products = [p.message async for p in passages if p.message.kind[0] == fields.PRODUCT]
    for message in products:
        sums = subsets[subsets.sum(axis=1) == message.counts[fields.AGENTS]] @ (A @ message.probe)
        assert np.abs(sums - message.total).max(axis=1).min() < 1e-12 * message.size.max()
    assert max(message.counts[fields.AGENTS] for message in products) > 1


@pytest.mark.parametrize(
    ("network", "most"), [({}, 89), ({"drop": 0.5}, 181), ({"latency": 20 * H}, 1_869)]
)
def test_it_takes_few_steps(network, most):
    problem = {"kind": "normal", "size": 5}
    result = result_of(problem, "g1", "krylov", network=network, run={"sample_every": 1})
    assert result.status == "converged"
    assert result.steps <= 1.5 * most


@pytest.mark.parametrize("leaver", [0, 3])
def test_it_forgets_an_agent_and_takes_it_back(leaver):
    problem, leave = Problem.random(5, 3), {"kind": "leave", "agent": leaver, "at": 0.05}
    law, rest = {"name": "krylov", "params": {"forget_after": 0.2}}, np.arange(5) != leaver
    for events, present in (([leave], rest), ([leave, {**leave, "kind": "join", "at": 3}], ...)):
        result = result_of(problem, "complete", law, events=events, **LOSSY)
        expected = np.linalg.solve(problem.A[present].sum(0), problem.b[present].sum(0))
        assert result.status == "converged"
        np.testing.assert_allclose(result.solution, expected, rtol=1e-7)


def test_it_refuses_distorted_messages():
    with pytest.raises(InputError, match="noise"):
        scenario(algorithm="krylov", network={"noise": 1e-9})


def nist(shared, name):
    rows, y, certified = read_nist(shared(f"nist/{name}.dat"))
    problem = Problem.from_measurements(np.arange(len(y)) % 4, rows, y)
    return simulate_blocking(Scenario(problem, "ring", **LOSSY)), list(certified.values())


@pytest.mark.parametrize("name", ["Norris", "Pontius", "Longley"])
def test_certified_regressions_with_nothing_set(shared, name):
    result, certified = nist(shared, name)
    np.testing.assert_allclose(result.solution, certified, rtol=1e-6)
    assert result.steps < 1_000


def test_refining_reaches_the_exact_solution_of_the_agents_own_numbers():
    """Without a residual in twice the precision, condition 1e10 would leave six digits."""
    A = hilbert(8)
    b = A @ np.arange(1.0, 9.0)
    whole = np.vectorize(Fraction)(np.column_stack([A, b]))
    for k in range(8):
        whole[k] /= whole[k, k]
        whole -= np.outer(whole[:, k] - np.eye(8, dtype=int)[k], whole[k])
    for engine in ("actors", "compiled"):
        run = {"engine": engine, "max_steps": 300, "tolerance": 0}
        result = simulate_blocking(Scenario(Problem([A], [b]), "ring", algorithm="krylov", run=run))
        np.testing.assert_allclose(result.solution, whole[:, -1].astype(float), rtol=1e-12)


def test_the_roots_patience_doubles_while_a_sum_stays_incomplete():
    result = result_of(
        Problem.random(6, 3),
        "complete",
        "krylov",
        network={"drop": 0.95},
        run={"record": "patience", "sample_every": 1},
    )
    assert result.status == "converged"
    assert {1, 2, 4} <= set(result.history.fields["patience"][:, 0])


def test_filip_is_beyond_float64_and_says_so(shared):
    assert nist(shared, "Filip")[0].status == "limited"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["west0067", "LFAT5", "118-bus"])
def test_published_systems_with_nothing_set(shared, name):
    if name == "118-bus":
        problem, graph = power_flow(*read_matpower(shared("grid/pglib_opf_case118_ieee.m")))
    else:
        A = mmread(shared(f"suitesparse/{name}.mtx")).toarray()
        problem, graph = Problem.from_rows(A, np.ones(len(A)), 4), "ring"
    result = simulate_blocking(Scenario(problem, graph, run={"engine": "compiled"}, **LOSSY))
    assert (result.algorithm, result.status) == ("krylov", "converged")
    direct = np.linalg.solve(problem.A.sum(0), problem.b.sum(0))
    assert np.linalg.norm(result.solution - direct) < 1e-8 * np.linalg.norm(direct)
