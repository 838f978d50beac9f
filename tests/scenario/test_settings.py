"""Every key's refusals and warnings, and the spellings that it takes."""

import math
from datetime import timedelta

import numpy as np
import pytest

from sepleq_actors import Graph, InputError, Problem, Scenario, check

SMALL = {"kind": "random", "agents": 3, "size": 2}
RING = {"kind": "ring"}
LINK = {"sender": 1, "receiver": 0}
SWITCHING = {"kind": "switching", "graphs": [RING]}
HALVES = {"kind": "switching", "graphs": [{"edges": [[0, 1], [1, 2]]}, {"edges": [[2, 0]]}]}
ROWS = Problem.from_measurements(
    3, np.arange(12.0)[:, None] ** 0.5, np.arange(12.0), intercept=True
)


def built(**sections):
    return Scenario(**{"problem": SMALL, "graph": RING} | sections)


def event(kind, **keys):
    return {"events": [{"kind": kind, "at": 1, **keys}]}


def fails(time):
    raise ZeroDivisionError


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"network": 3}, "network: must be a table of keys"),
        ({"network": {"drop": 0.1, "Drop": 0.2}}, "network.drop: is given twice"),
        ({"network": {"latency": "1,500ms"}}, "comma in '1,500ms' is ambiguous"),
        ({"network": {"latency": {"high": 1}}}, "network.latency.kind: is missing"),
        ({"network": {"latency": {"kind": "samples"}}}, "either values or file"),
        ({"network": {"bandwidth": 0}}, "give it a drop of 1"),
        ({"network": {"bandwidth": "3 baud"}}, "'baud' is not a bandwidth"),
        ({"network": {"links": [LINK, LINK]}}, r"links.1.: this link is listed twice"),
        ({"network": {"drop": lambda rng, t, links: np.zeros((len(t), 3))}}, "give booleans"),
        ({"network": {"latency": lambda rng, t, links: -np.ones((len(t), 3))}}, "0 or more"),
        ({"clock": {"periods": "1ms"}}, "clock.periods: 1ms is shorter than"),
        ({"run": {"max_steps": 10**15}}, "a run covers at most"),
        ({"run": {"record": "stats"}, "algorithm": "robust"}, "did you mean 'states'"),
        ({"events": [3]}, "must be a table with a kind"),
        (event("link"), "a link event needs a latency"),
        (event("link", latency=fails), "takes no file or function"),
        (event("update", agent=0), "needs a new A, a new b or both"),
        (event("partition", groups=[[0], [0]]), "agent 0 is in two groups"),
        (event("partition", groups=[[0, 1, 2]]), "all agents are on one side"),
        ({"events": event("leave", agent=0)["events"] * 2}, "agent 0 has left already"),
        ({"problem": {}}, "give file, or A and b"),
        ({"problem": {"file": 3}}, "must be a file's path"),
        ({"problem": SMALL | {"b": [1]}}, "problem.b: does not go with kind"),
        ({"problem": {"b": [1, 2], "rows": 3}}, "comes only from Problem.from_measurements"),
        ({"problem": {"b": [1, 2], "agents": 3}}, "agents is 3, but the data is of 2"),
        ({"problem": {"data": [{"H": [1]}]}}, "problem.size: is missing"),
        ({"problem": SMALL | {"standardise": True}}, "needs a table of measurements"),
        ({"problem": SMALL | {"least_squares": True}, "algorithm": "dac"}, "only averages"),
        ({"problem": {"A": np.eye(2), "b": [1, 2]}}, "set problem.agents"),
        ({"graph": {}}, "give file, edges, adjacency"),
        ({"graph": {"edges": "0 1"}}, "edges must be a list"),
        ({"graph": {"kind": "adjacency"}}, "either as file or as adjacency"),
        ({"graph": {"kind": "switching"}}, "graph.graphs: is missing"),
        ({"graph": SWITCHING | {"graphs": [SWITCHING]}}, "can't hold another switching"),
        (
            {"graph": SWITCHING | {"graphs": [RING | {"largest_component": True}]}},
            "keep their agents",
        ),
        (
            {"graph": SWITCHING | {"graphs": [Graph(3, [0], [1], drop=d) for d in (0, 1)]}},
            "different",
        ),
        ({"graph": RING | {"weight": [1, 2]}}, "weight takes one number"),
        ({"graph": HALVES, "algorithm": "dist_known"}, "each graph to be strongly connected"),
        ({"algorithm": {"law": "robust"}}, "only from Python"),
        ({"algorithm": {"name": "robust", "params": {"beta": -1}}}, "beta must be above 0"),
        ({"algorithm": {"name": "elementwise", "params": {"push": 1}}}, "between 0 and 1"),
        ({"algorithm": {"name": "krylov", "params": {"forget_after": -1}}}, "can't be negative"),
        ({"algorithm": {"name": "flood", "params": {"masked": 2}}}, "true or false"),
        ({"algorithm": {"name": "flood", "params": {"offer_every": 0}}}, "give 1 or more"),
        ({"problem": ROWS, "algorithm": {"name": "push_pull", "params": {"eta": 0}}}, "above 0"),
        (
            {
                "problem": ROWS,
                "graph": "path",
                "algorithm": {"name": "admm", "params": {"relaxation": 2}},
            },
            "at most 1",
        ),
        ({"problem": Problem([[[3]], [[-1]]], [[1], [1]]), "algorithm": "admm"}, "semidefinite"),
        ({"agents": {"1": {}, " 1": {}}}, "agent ' 1'|given twice"),
        ({"agents": {i: {"faulty": True} for i in range(3)}}, "no agent is present"),
        ({"goal": {"solution": "from Python: best"}}, "a file can't hold"),
        ({"signal": {"kind": "sine", "period": 1, "frequency": 1}}, "does not go with frequency"),
        ({"signal": {"kind": "sine", "amplitude": [1, 2]}}, "give one number, 3, or"),
        ({"signal": fails}, "your function raised ZeroDivisionError"),
        ({"signal": lambda time: [1.0]}, r"gave shape .1,.; give .3, 2."),
        ({"signal": lambda time: [[math.nan] * 2] * 3}, "give a finite number"),
        ({"signal": {"kind": "sine"}, **event("update", agent=0, b=[1, 2])}, "takes no update"),
        ({"problem": ROWS.changed(standardise=True), "signal": {"kind": "walk"}}, "standardise"),
    ],
)
def test_a_bad_setting_is_refused_with_its_place_and_mend(sections, words):
    with pytest.raises(InputError, match=words):
        built(**sections)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"algorithms": {"robusta": {}}}, "[algorithms.robusta] is not used"),
        ({"clock": {"jitter": "1us"}}, "clock.jitter is too small"),
        (
            {"graph": Graph(3, [0, 1, 2], [1, 2, 0], drop=0.1), "network": {"drop": 0.5}},
            "network.drop has no effect",
        ),
        (
            {"algorithm": {"name": "krylov", "params": {"forget_after": 0.001}}},
            "only slow will be forgotten",
        ),
    ],
)
def test_a_setting_that_does_not_do_what_it_seems_to_gets_a_warning(sections, words):
    assert words in " ".join(check(built(**sections))["advice"])


def test_other_spellings_of_a_setting_mean_the_same():
    plain = built(network={"latency": 0.005})
    for latency in (timedelta(milliseconds=5), {"kind": "constant", "value": "5ms"}):
        assert built(network={"latency": latency}).faults.latency.tolist() == [0.005] * 3
    unlimited = built(network={"latency": 0.005, "bandwidth": "unlimited"})
    assert np.array_equal(unlimited.faults.terms, plain.faults.terms)


@pytest.mark.parametrize(
    "latency", [{"kind": "constant", "value": "5ms"}, {"kind": "samples", "values": ["5ms"]}]
)
def test_an_event_takes_a_latency_as_a_table(latency):
    changed = built(events=[{"kind": "link", "at": 0, "latency": latency}])
    assert np.unique(next(changed.blocks()).delay).tolist() == [2]


def test_a_ring_takes_a_weight_for_each_listener():
    graph = built(graph=RING | {"weight": [1, 2, 3]}).graphs.mean
    assert graph.listening_weight.tolist() == [1, 2, 3]


def test_the_law_is_chosen_for_a_parameter_or_a_departure():
    assert built(algorithm={"params": {"forget_after": 5}}).law.name == "krylov"
    left = built(**event("leave", agent=0))
    assert (left.law.name, left.values["forget_after"] > 0) == ("krylov", True)


def test_dotted_keys_reach_into_lists_and_a_laws_own_table():
    scenario = built(algorithm="robust", **event("restart", agent=0))
    assert scenario.replace({"events[0].agent": 2}).settings.events[0].agent == 2
    own = scenario.replace({"algorithms.elementwise.push": 0.25})
    assert own.replace({"algorithm.name": "elementwise"}).values == {"push": 0.25}
    bare = built(algorithm="elementwise", algorithms={"elementwise": {"push": 0.25}})
    assert bare.values == {"push": 0.25}
    for key, words in (("events[1].agent", "is a list of 1"), ("algorithm.name.x", "not a table")):
        with pytest.raises(InputError, match=words):
            scenario.replace({key: 0})


def test_a_law_keeps_its_parameters_while_another_runs():
    first = built(algorithm={"name": "elementwise", "params": {"push": 0.25}})
    other = first.replace({"algorithm.name": "krylov"})
    assert other.values == {"forget_after": 0}
    assert other.replace({"algorithm.name": "elementwise"}).values == {"push": 0.25}


@pytest.mark.parametrize(
    ("names", "labels", "expected", "is_noted"),
    [
        (["0", "1", "2"], ["1", "2", "3"], ("0", "1", "2"), True),
        (None, ["a", "b", "c"], ("a", "b", "c"), True),
        (["0", "1", "2"], ["a", "b", "c"], ("a", "b", "c"), True),
        (["x", "y", "z"], ["0", "1", "2"], ("x", "y", "z"), True),
        (["c", "b", "a"], ["a", "b", "c"], ("c", "b", "a"), False),
    ],
)
def test_the_graphs_labels_are_paired_with_the_problems_names(names, labels, expected, is_noted):
    problem = Problem(np.ones((3, 1, 1)), [[1], [2], [3]], names=names)
    scenario = Scenario(problem, Graph.from_edges(zip(labels, np.roll(labels, 1), strict=True)))
    assert scenario.names == expected
    assert any("paired in" in note for note in scenario.files.notes) == is_noted


def test_a_label_that_the_problem_lacks_is_refused():
    problem = Problem(np.ones((2, 1, 1)), [[1], [2]], names=["north", "south"])
    with pytest.raises(InputError, match="'nroth' is not in the problem; did you mean 'north'"):
        Scenario(problem, Graph.from_edges([("nroth", "south"), ("south", "nroth")]))
    edges = [("north", "east"), ("east", "north"), ("north", "south")]
    three = Problem(np.ones((3, 1, 1)), np.ones((3, 1)), names=["north", "south", "east"])
    with pytest.raises(InputError, match="it leaves out south"):
        Scenario(three, {"edges": edges, "largest_component": True})
