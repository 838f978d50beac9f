"""robust and elementwise reach the solution, whatever the network does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import PAPER, H, result_of, scenario

from sepleq_actors import Graph, Problem
from sepleq_actors.agent.nodes import nodes_of
from sepleq_actors.agent.population import Population
from sepleq_actors.network.schedule import PAUSED, TICKING
from sepleq_actors.run.placing import placement_of

SWITCHING = {"kind": "switching", "graphs": ["g1_unbalanced", "g2_unbalanced"]}
HALVES = [[0, 1, 2, 3, 4], [5, 6, 7, 8, 9]]
REORDERING = {"drop": 0.3, "latency": {"kind": "uniform", "high": 21 * H}}


def assert_solves(result, A, b):
    expected = np.linalg.lstsq(A.sum(axis=0), b.sum(axis=0), rcond=None)[0]
    assert result.status == "converged"
    worst = np.linalg.norm(result.states - expected, axis=1).max()
    assert worst <= 1.001e-8 * np.linalg.norm(expected)


@pytest.mark.parametrize("gains", [{}, PAPER])
@pytest.mark.parametrize(
    ("graph", "faults"),
    [
        ("g1", {"network": {"drop": 0.5}}),
        ("g1_unbalanced", {"network": {"latency": 20 * H}}),
        ("g2_unbalanced", {"network": REORDERING}),
        ("g2", {"network": {"drop": 0.3, "burst": 50}}),
        (SWITCHING, {"clock": {"awake": np.linspace(0.2, 1, 10)}}),
        (SWITCHING, {"clock": {"periods": np.linspace(1, 4, 10) * H, "jitter": "4ms"}}),
        (
            {**SWITCHING, "dwell": 500},
            {"events": [{"kind": "partition", "at": 5, "until": 30, "groups": HALVES}]},
        ),
    ],
)
def test_a_sample_of_the_grid(graph, faults, gains):
    problem = Problem.random(10, 5)
    result = result_of(problem, graph, gains, run={"max_steps": 400_000}, **faults)
    assert_solves(result, problem.A, problem.b)


@pytest.mark.parametrize("dwell", [1, 50])
def test_graphs_of_which_only_the_union_is_connected(dwell):
    problem = Problem.random(10, 3)
    halves = [{"edges": [[(i + 1) % 10, i] for i in half]} for half in HALVES]
    result = result_of(problem, {"kind": "switching", "graphs": halves, "dwell": dwell})
    assert_solves(result, problem.A, problem.b)


def restart(agent, at):
    return {"kind": "restart", "agent": agent, "at": at}


@pytest.mark.parametrize("name", ["robust", "elementwise"])
@pytest.mark.parametrize(
    "events",
    [
        [restart(3, 2)],
        [restart(3, 2), restart(4, 2)],
        [restart(3, 2), restart(3, 2.01), restart(8, 2.02), restart(3, 2.1)],
        [restart(agent, 2) for agent in range(10)],
        [{"kind": "partition", "at": 1, "until": 6, "groups": HALVES}, restart(7, 3)],
        [{"kind": "pause", "at": 1, "until": 6, "agent": 2}, restart(2, 3), restart(1, 4)],
        [{"kind": "cut", "at": 0, "until": 6, "sender": 3, "receiver": 2}, restart(3, 4)],
    ],
)
def test_restarts_with_old_messages_in_flight(events, name):
    problem = Problem.random(10, 3)
    network = {**REORDERING, "duplicate": 0.1}
    result = result_of(problem, "g2_unbalanced", name, network=network, events=events)
    assert_solves(result, problem.A, problem.b)


def test_a_restart_loses_the_estimate():
    result = result_of(events=[restart(3, 100)], run={"max_steps": 40_001})
    assert result.trace["relative_error"][-3] < 1e-8
    assert result.relative_error > 0.1


@pytest.mark.parametrize(("name", "drop"), [("robust", 0.3), ("elementwise", 0.3), ("gdac", 0)])
def test_an_update_leads_to_the_new_solution(name, drop):
    problem = Problem.random(10, 3)
    A, b = problem.A.copy(), problem.b.copy()
    A[2], b[5] = A[2] + np.eye(3), [4, 5, 6]
    events = [
        {"kind": "update", "at": 0, "agent": 5, "b": b[5]},
        {"kind": "update", "at": 100, "agent": 2, "A": A[2]},
    ]
    result = result_of(problem, algorithm=name, events=events, network={"drop": drop})
    assert result.steps > 40_000
    assert_solves(result, A, b)


@pytest.mark.parametrize("name", ["robust", "elementwise", "gdac"])
def test_least_squares_agrees_with_lstsq(name):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(4, 3, 2)) + np.eye(3, 2), rng.normal(size=(4, 3))
    assert_solves(result_of({"A": A, "b": b, "least_squares": True}, "ring", name), A, b)


def test_conditioning_does_not_slow_elementwise():
    problem = Problem.random(10, 3, condition=1e4)
    result = result_of(problem, "g2_unbalanced", "elementwise", network={"drop": 0.3})
    assert_solves(result, problem.A, problem.b)
    assert result.steps < 1_000
    assert result.messages.numbers_sent == result.messages.sent * (9 + 3 + 1)


@settings(max_examples=25)
@given(st.integers(0, 999), st.floats(0, 0.9), st.integers(0, 15), st.floats(0, 0.9))
def test_mass_held_plus_mass_in_flight_is_conserved(seed, drop, longest, repeat):
    """A network of the test's own keeps the totals sent and received, from the payloads alone."""
    rng, graph, problem = (
        np.random.default_rng(seed),
        Graph.random(5, 2, seed=seed),
        Problem.random(5, 3),
    )
    built = scenario(problem, graph, network={"latency": longest * H})
    population = Population(placement_of(built, None))
    nodes = nodes_of(placement_of(built, None), out := [])
    sent, received = np.zeros((2, graph.links, 4))
    newest, flying = np.zeros(graph.links), []
    for step in range(1, 80):
        out.clear()
        for node in nodes:
            node.turn([], PAUSED, TICKING, 0)
        for link, message, _ in out:
            sent[link] = message.payload[:4]
            for _ in range(int(rng.random() >= drop) + (rng.random() < repeat)):
                flying.append((step + rng.integers(longest + 1), link, step, message))
        for due, link, seq, message in [flying[i] for i in rng.permutation(len(flying))]:
            if due == step:
                nodes[graph.receiver[link]].receive(population.in_slot[link], message)
                if seq > newest[link]:
                    newest[link], received[link] = seq, message.payload[:4]
        held = np.zeros(4)
        for i, node in enumerate(nodes):
            node.turn([], TICKING, PAUSED, 0)
            me = node.me
            held += [*(me.y - problem.A[i] @ me.x + problem.b[i]), me.state.v[0]]
        np.testing.assert_allclose(held + (sent - received).sum(axis=0), [0, 0, 0, 5], atol=1e-12)


def test_robust_keeps_its_ledger_under_loss_and_the_papers_law_does_not():
    drift = {
        name: result_of(algorithm=name, network=REORDERING, run={"max_steps": 300}).trace["drift"]
        for name in ("robust", "gdac")
    }
    assert drift["robust"].max() < 1e-13
    assert drift["gdac"].max() > 0.01
