"""Small files that are easy to misread, and published ones, with their right values."""

import numpy as np
import pandas as pd
import pytest
from inputs import case
from scipy import sparse
from support import ROOT, sepleq, strict_json

from sepleq_actors import InputError, Problem, Scenario, check, describe, simulate_blocking

PENGUINS = [-6424.7647, 4.1618205, 20.049533, 50.269222]
FEATURES = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm"]


SITE = {"problem.agent_column": "site", "problem.target": "yield", "problem.missing": "drop"}


@pytest.mark.parametrize(
    ("name", "overrides", "expected", "warning"),
    [
        ("big-column", {}, [50, 1e-8], ""),
        ("line-fit", {}, [250, 10], ""),
        ("years", {}, [-997, 0.5], ""),
        ("slow-link", {"run.engine": "compiled"}, [1, -0.5], ""),
        ("number-header", {}, [1, 5], ""),
        ("no-agent-column", {}, [1, 2], ""),
        ("row-counter", {}, [1, 2], "Unnamed: 0"),
        ("site-and-target", SITE, [1, 2], "a missing value. The other"),
        ("r-row-names", {}, [1, 2], ""),
        ("comment", {}, [1, 2, 3], ""),
    ],
)
def test_solutions(name, overrides, expected, warning):
    result = simulate_blocking(case(name, overrides))
    assert result.status in ("converged", "limited")
    np.testing.assert_allclose(result.solution, expected, rtol=1e-7)
    assert warning in " ".join(result.warnings)


def test_timestamps_get_the_digits_that_there_are():
    result = simulate_blocking(case("timestamps"))
    np.testing.assert_allclose(result.solution, [-236091.111, 1.38888889e-4], rtol=1e-4)


def test_elementwise_stops_at_its_floor():
    result = simulate_blocking(case("years", {"algorithm.name": "elementwise"}))
    assert result.status in ("converged", "limited")
    assert result.steps < 5_000
    np.testing.assert_allclose(result.solution, [-997, 0.5], rtol=1e-6)


@pytest.mark.parametrize("law", ["robust", "elementwise"])
def test_a_dead_link_is_named(law):
    assert simulate_blocking(case("dead-link")).status == "converged"
    built = case("dead-link", {"algorithm.name": law, "run.engine": "compiled"})
    result = simulate_blocking(built)
    assert result.status == "biased"
    for text in (describe(result), " ".join(check(built)["advice"])):
        assert "9 → 3" in text
        assert "krylov" in text


@pytest.mark.parametrize(
    ("name", "overrides", "links"),
    [
        ("undirected", {}, 6),
        ("undirected", {"graph.file": "path.csv", "graph.undirected": True}, 4),
        ("mixing-matrix", {}, 3),
    ],
)
def test_links(name, overrides, links):
    assert case(name, overrides).graphs.mean.links == links


@pytest.mark.parametrize(
    ("name", "message"),
    [("delivery-ratio", "from agent 3 .3 → 2 never delivers"), ("site-and-target", "agent_column")],
)
def test_refusals(name, message):
    with pytest.raises(InputError, match=message):
        case(name)


def test_a_latency_in_the_wrong_unit():
    text = describe(simulate_blocking(case("latency-unit", {"run.max_steps": 100})))
    assert "30 s is 12,000 steps" in " ".join(check(case("latency-unit"))["advice"])
    assert 'unit = "ms"' in text
    assert "max_steps" not in " ".join(check(case("latency-unit"))["advice"])


@pytest.mark.parametrize("standardise", [False, True])
def test_penguins(shared, standardise):
    overrides = {"problem.file": str(shared("penguins/penguins.csv"))}
    built = Scenario.load(
        ROOT / "scenarios" / "data" / "penguins.toml",
        overrides | {"problem.standardise": standardise},
    )
    result = simulate_blocking(built)
    assert (result.status, len(result.names)) == ("converged", 3)
    np.testing.assert_allclose(result.solution, PENGUINS, rtol=1e-7)


def test_a_data_frame_with_a_ridge_that_spares_the_intercept():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(5, 1, size=(30, 3)), columns=["u", "v", "out"])
    frame.loc[4, "u"] = np.nan
    problem = Problem.from_frame(
        frame, agents=3, target="out", intercept=True, missing="drop", ridge=2
    )
    kept = frame.dropna()
    rows = np.column_stack([np.ones(29), kept[["u", "v"]]])
    expected = np.linalg.solve(rows.T @ rows + np.diag([0, 2, 2]), rows.T @ kept["out"])
    result = simulate_blocking(Scenario(problem, "ring", algorithm="krylov"))
    np.testing.assert_allclose(result.solution, expected, rtol=1e-7)
    assert result.unknowns == ("intercept", "u", "v")


def test_sparse_matrices():
    problem = Problem([sparse.eye(2, format="csr")] * 2, [[1, 2], [3, 4]])
    np.testing.assert_array_equal(problem.A.sum(axis=0), 2 * np.eye(2))


@pytest.mark.parametrize(
    ("name", "links"), [("Abilene.gml", 28), ("Geant2012.graphml", 122), ("Cogentco.graphml", 486)]
)
def test_the_topology_zoo(shared, tmp_path, name, links):
    (file := tmp_path / "s.toml").write_text(
        f'problem = {{ kind = "random", size = 3 }}\ngraph.file = "{shared("zoo/" + name)}"'
    )
    assert Scenario.load(file).graphs.mean.links == links
    ran = sepleq("run", file, "--json", "--set", "run.engine=compiled")
    assert strict_json(ran.stdout)["status"] == "converged"


def on_graph(tmp_path, name, text, **keys):
    (file := tmp_path / name).write_text(text)
    return Scenario({"kind": "random", "size": 3}, {"file": file, **keys})


def test_a_snap_edge_list_is_cut_to_its_largest_component(tmp_path):
    text = "# Directed graph\n# FromNodeId\tToNodeId\n0\t1\n1\t2\n2\t0\n2\t2\n2\t7\n"
    with pytest.raises(InputError, match="largest_component"):
        on_graph(tmp_path, "g.txt", text)
    graph = on_graph(tmp_path, "g.txt", text, largest_component=True).graphs.mean
    assert sorted(zip(graph.sender, graph.receiver, strict=True)) == [(0, 1), (1, 2), (2, 0)]


def test_no_xml_entity_is_expanded(tmp_path):
    text = '<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>'
    with pytest.raises(InputError, match=r"(?i)entit"):
        on_graph(tmp_path, "g.graphml", text)


def test_pings_output(tmp_path):
    lines = [f"64 bytes from h: icmp_seq={k} ttl=57 time=20.0 ms" for k in range(3)]
    (file := tmp_path / "ping.txt").write_text("\n".join(["PING h: 56 data bytes", *lines]))
    network = {"latency": {"kind": "samples", "file": file}}
    built = Scenario(Problem.random(3, 3), "ring", network=network, run={"max_steps": 5})
    assert set(next(built.blocks()).delay.flat) == {4}  # Half of the round trip.
