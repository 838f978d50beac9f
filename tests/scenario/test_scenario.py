"""Problems, graphs and settings: what is built, and what is refused."""

import ast
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from support import result_of, scenario

from sepleq_actors import Graph, InputError, Problem, Scenario
from sepleq_actors.scenario import settings, tables

ONE = {"kind": "restart", "at": 1, "agent": 0}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem": {"A": np.ones((10, 3, 3)), "b": np.ones((10, 2))}}, r"problem: .*\(10, 3\)"),
        ({"problem.b": np.full((10, 3), np.nan)}, r"problem: b\[0, 0\] is nan"),
        ({"problem.b": np.full((10, 3), 1j)}, "complex"),
        ({"problem.A": np.ones((10, 3, 3))}, "no solution.*least_squares"),
        ({"problem.A": np.ones((10, 3, 2))}, "not square.*least_squares"),
        ({"problem.start": [1, 2]}, r"problem\.start"),
        ({"network.dorp": 0.1}, r"network\.dorp: unknown key; did you mean 'drop'"),
        ({"netwrk.drop": 0.1}, "did you mean 'network'"),
        ({"network.drop": 10}, r'network\.drop: .*write 0.1 or "10%"'),
        ({"network.drop": float("nan")}, r"network\.drop"),
        ({"network.drop": True}, r"network\.drop"),
        ({"network.latency": "-5ms"}, r"network\.latency: .*negative"),
        ({"network.latency": {"kind": "uniform", "low": 2, "high": 1}}, r"latency\.high"),
        ({"network.latency": {"kind": "unifrom"}}, "did you mean 'uniform'"),
        ({"network": {"drop": 0.9, "burst": 2}}, r"network\.burst: .*raise burst to 9"),
        ({"network.links": [{"sender": 0, "receiver": 1}]}, r"links\[0\].*swap"),
        ({"algorithm.name": "gdacc"}, "did you mean 'gdac'"),
        ({"algorithm.beta": 0}, r"algorithm\.beta: must be above 0"),
        ({"algorithm": "gdac", "graph": "g1_unbalanced"}, "needs a balanced graph.*graph.balance"),
        ({"graph": {"edges": [[i, (i + 1) % 9] for i in range(9)] + [[0, 9]]}}, "from agent 9"),
        ({"graph": {"kind": "ring", "agents": 4}}, "4 agents and the problem 10"),
        ({"events": [{**ONE, "agent": 10}]}, r"events\[0\]\.agent: there is no agent 10"),
        ({"events": [{**ONE, "until": 2}]}, r"events\[0\]\.until: unknown key"),
        ({"events": [ONE, {**ONE, "kind": "pause", "until": 0.5}]}, r"events\[1\]\.until"),
        ({"events": [{**ONE, "kind": "update", "b": [1]}]}, r"events\[0\]: b has shape"),
        ({"clock.periods": [1, 2]}, r"clock\.periods: has 2 entries"),
        ({"clock.step": 0}, r"clock\.step"),
        ({"run.max_steps": 1.5}, r"run\.max_steps"),
        ({"problem": {"kind": "random", "agents": 10**9}}, "agents is past the limit"),
        ({"problem": {"kind": "random", "size": 10**6}}, "past the limit"),
        ({"problem": {"kind": "random", "agents": 10**5}, "graph": "complete"}, "links is past"),
        ({"network.latency": "2h", "run.max_steps": 10**8}, "messages in flight is past"),
    ],
)
def test_bad_settings_are_refused_with_place_and_mend(changes, message):
    with pytest.raises(InputError, match=message):
        scenario().replace(changes)


@pytest.mark.parametrize("condition", [1, 7, 1e6])
def test_a_random_problem_has_its_condition_number(condition):
    A = Problem.random(7, 4, condition=condition).A.sum(axis=0)
    assert np.linalg.cond(A) == pytest.approx(condition)


def test_a_system_split_by_rows_adds_up():
    A, b = np.arange(25.0).reshape(5, 5), np.arange(5.0)
    problem = Problem.from_rows(A, b, 3)
    np.testing.assert_array_equal(problem.A.sum(axis=0), A)
    assert problem.A.any(axis=2).sum(axis=1).tolist() == [2, 2, 1]


def test_every_source_of_a_graph_agrees_on_direction():
    edges = [(0, 1, 2.0), (1, 2, 3.0), (2, 0, 4.0), (0, 2, 5.0)]
    listens = np.array([[0, 0, 4], [2, 0, 0], [5, 3, 0]])
    directed = nx.DiGraph()
    directed.add_weighted_edges_from(edges)
    for graph in (
        {"edges": edges},
        {"adjacency": listens},
        {"adjacency": sparse.csr_matrix(listens)},
        directed,
    ):
        built = Scenario(Problem.random(3, 2), graph).graphs.mean
        np.testing.assert_array_equal(built.adjacency().toarray(), listens)
    assert Graph.ring(3).adjacency()[0, 1] == 1


@pytest.mark.parametrize("agents", [1, 2, 30, 3_000])
def test_random_graphs_are_connected_and_can_be_balanced(agents):
    graph = Graph.random(agents, seed=agents)
    balanced = graph.balanced()
    assert graph.is_strongly_connected
    np.testing.assert_array_equal(balanced.keys, graph.keys)
    np.testing.assert_allclose(balanced.sending_weight, balanced.listening_weight)


@pytest.mark.parametrize("name", ["robust", "gdac", "dist", "grad", "elementwise"])
@pytest.mark.parametrize(
    "problem",
    [
        Problem.random(1, 3),
        Problem(Problem.random(4, 3).A, np.zeros((4, 3))),
        Problem(Problem.random(4, 3).A * 1e-9, np.ones((4, 3)) * 1e9),
        Problem(np.zeros((4, 3, 3)), np.zeros((4, 3))),
    ],
    ids=["one agent", "x* = 0", "odd units", "no data"],
)
def test_corner_cases_converge_with_chosen_gains(problem, name):
    assert result_of(problem, "ring", name).status == "converged"


def test_the_scenario_keeps_its_own_copy_of_the_data():
    A, b = np.ones((2, 1, 1)), np.ones((2, 1))
    built = Scenario({"A": A, "b": b}, "ring")
    b[:] = 5
    assert built.replace({"seed": 1}).b.tolist() == built.b.tolist() == [[1], [1]]


def test_a_type_checker_knows_just_the_keys_that_there_are():
    writer = runpy.run_path(str(Path(__file__).parents[2] / ".ci" / "write_tables.py"))
    stored, wanted = (
        ast.dump(ast.parse(text)) for text in (writer["PATH"].read_text(), writer["source"]())
    )
    assert stored == wanted, "run: python .ci/write_tables.py"
    assert set(tables.NetworkTable.__annotations__) == set(settings.NetworkSettings.model_fields)
