"""What is stored runs again, and what is damaged says so."""

import json
import shutil

import networkx as nx
import numpy as np
import pytest
from inputs import trial
from scipy import sparse
from support import ROOT

from sepleq_actors import (
    Graph,
    InputError,
    Problem,
    Scenario,
    Sweep,
    load_result,
    save_result,
    simulate_blocking,
)

STORED = ROOT / "tests" / "stored"
FITTED = Problem.from_frame(trial(), agent_column="site", intercept=True)
PLACED = Graph(3, [0, 1, 2], [1, 2, 0], bandwidth=1e7, positions=np.eye(3, 2))


def stored(folder, problem, graph):
    result = simulate_blocking(Scenario(problem, graph, algorithm="flood"))
    save_result(result, folder, formats=())
    return result


@pytest.mark.parametrize(
    ("problem", "graph"),
    [
        (FITTED, "ring"),
        (FITTED.with_ridge(2), "ring"),
        ({"A": [sparse.eye(2)] * 3, "b": np.eye(3, 2)}, PLACED),
        (Problem.random(3, 2), {"edges": nx.cycle_graph(3)}),
        (Problem.random(3, 2), {"edges": np.array([[0, 1], [1, 2], [2, 0]])}),
    ],
    ids=["measurements", "a ridge", "sparse and placed", "networkx", "an array of edges"],
)
def test_a_scenario_from_python_runs_again_from_its_folder(tmp_path, problem, graph):
    first = stored(tmp_path, problem, graph)
    again = simulate_blocking(Scenario.load(tmp_path / "scenario.toml"))
    assert again.scenario.graphs.mean == first.scenario.graphs.mean
    assert again.states.tolist() == first.states.tolist()
    assert str(again.fit) == str(first.fit)


def test_a_fit_of_format_3_gains_its_names_and_coefficients(tmp_path):
    first = stored(tmp_path, FITTED, "ring")
    summary = json.loads((tmp_path / "summary.json").read_text())
    summary["format"] = 3
    summary["fit"] = {key: summary["fit"][key] for key in first.fit._fields}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    fit = load_result(tmp_path).fit
    assert fit.names == ("intercept", "age", "dose")
    np.testing.assert_allclose(fit.p_values, first.fit.p_values, rtol=1e-6)


def test_records_of_another_run_are_refused(tmp_path):
    stored(tmp_path / "two", Problem.random(2, 1), "ring")
    stored(tmp_path / "three", Problem.random(3, 1), "ring")
    shutil.copy(tmp_path / "three" / "record.npz", tmp_path / "two")
    with pytest.raises(InputError, match="npz doesn't fit the summary"):
        load_result(tmp_path / "two")


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("sweep.json", lambda text: '{"format": 4}', "is damaged"),
        ("results.csv", lambda text: text + "1,2\n", "is not as the sweep wrote it"),
        ("results.csv", lambda text: "other" + text, "line 1 is not as the sweep wrote it"),
    ],
)
def test_a_damaged_sweep_is_refused(tmp_path, name, spoil, words):
    folder = shutil.copytree(STORED / "sweep-4", tmp_path / "sweep")
    (folder / name).write_text(spoil((folder / name).read_text()))
    with pytest.raises(InputError, match=words):
        Sweep.load(folder)
