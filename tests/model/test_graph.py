"""What a graph takes, and what it refuses."""

import networkx as nx
import numpy as np
import pytest

from sepleq_actors import Graph, InputError


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Graph(3, [0, 1], [1]), "as many receivers as senders"),
        (lambda: Graph(2, [0], [1], positions=[[0, 0]]), "two coordinates for each of the 2"),
        (lambda: Graph(2, [0, 0], [1, 1]), "0 → 1 is repeated"),
        (lambda: Graph(2, [0], [0]), "self-loop"),
        (lambda: Graph(2, [0], [1], drop=1.5), "drop between 0 and 1"),
        (lambda: Graph(2, [0], [2]), "no agent 2; a receiver is 0 to 1"),
        (lambda: Graph(2, [0], [1], latency=[1, 2]), "one latency, or one for each of the 1"),
        (lambda: Graph(2, [0], [1], names=["a"]), "2 agents but 1 names"),
        (lambda: Graph(2, [0], [1], names=["a", "a"]), "'a' is empty or repeated"),
        (lambda: Graph(2, [0], [1]).balanced(), "only a strongly connected graph"),
        (
            lambda: Graph.ring(3, [1e-140, 1, 1e140]).with_weights([1e-300, 1e140, 1]).balanced(),
            "too lopsided",
        ),
        (lambda: Graph.from_edges(["ab"]), "'ab' is not .sender, receiver."),
        (lambda: Graph.from_adjacency([[0, 1, 0]]), "square, not of shape"),
        (lambda: Graph.random(5, 0.5), "degree of 1 or more"),
        (lambda: Graph.erdos_renyi(30, 0.001), "none of 200 graphs drawn is connected"),
        (lambda: Graph.erdos_renyi(5, 2), "between 0 and 1"),
        (lambda: Graph.geometric(5, 0), "radius: must be above 0"),
    ],
)
def test_a_bad_graph_is_refused_with_its_mend(build, words):
    with pytest.raises(InputError, match=words):
        build()


def test_a_long_uneven_ring_is_balanced_although_iterating_is_too_slow():
    weights = np.linspace(1, 3, 2_100)
    graph = Graph.ring(2_100, weights).undirected()
    graph = graph.with_weights(graph.weight * (1 + (graph.sender > graph.receiver) / 1_000))
    assert not graph.is_balanced
    assert graph.balanced().is_balanced


def test_attributes_count_under_other_tools_names():
    drawn = nx.Graph()
    drawn.add_node(0, graphics={"x": 1.0, "y": 2.0})
    drawn.add_node(1, graphics={"x": 3.0, "y": 4.0})
    drawn.add_edge(0, 1, pdr=0.9, bandwidth=10)
    graph = Graph.from_networkx(drawn)
    assert graph.drop.tolist() == [0.1, 0.1]
    assert graph.positions.tolist() == [[1, 2], [3, 4]]
    assert np.isnan(graph.bandwidth).all(), "a bare 10 may be bits or megabits"
    assert "'bandwidth' is not used" in graph.notes[0]
