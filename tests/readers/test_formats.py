"""The rarer formats, and files that are not what their names say."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io

from sepleq_actors import InputError, Problem, Scenario

ROWS = "agent,u,y\n0,1,2\n1,2,4\n0,3,6\n"
RING = [[0, 1, 0], [0, 0, 2], [3, 0, 0]]
MARKET = "%%MatrixMarket matrix coordinate real general\n"


def npz(**arrays):
    np.savez(content := io.BytesIO(), **arrays)
    return content.getvalue()


def mat(form="5", **arrays):
    scipy_io.savemat(content := io.BytesIO(), arrays, format=form)
    return content.getvalue()


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Writes the files, and builds a scenario beside them."""
    monkeypatch.chdir(tmp_path)

    def build(files, **sections):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Scenario(**{"problem": Problem.random(3, 1), "graph": "ring"} | sections)

    return build


@pytest.mark.parametrize(
    ("name", "content", "keys", "words"),
    [
        ("p.json", '{"A": 1, "A": 2}', {}, "gives one key twice"),
        ("p.json", "[1]", {}, "must hold one JSON object"),
        ("p.npz", "text", {}, "not a readable NumPy file"),
        ("p.npz", npz(A=np.ones(3), b=np.ones(3)), {}, "one matrix, or one for each agent"),
        ("p.npz", npz(A=np.ones((2, 3, 3)), b=np.ones((5, 3))), {}, "Give A as"),
        (
            "p.npz",
            npz(A=np.eye(2), b=np.ones(2)),
            {"target": "y"},
            "is for a table of measurements",
        ),
        ("p.mat", "# Created by Octave", {}, "Octave's text format"),
        ("p.mtx", MARKET + "3 3 900\n1 1 1\n", {}, "promises 900 entries"),
        ("p.csv.gz", gzip.compress(ROWS.encode())[:-9], {}, "damaged gzip file"),
        ("p.csv", npz(A=np.eye(2)), {}, "is a workbook or an archive"),
        ("p.csv", ROWS.encode("utf-16")[:-1], {}, "damaged UTF-16"),
        ("p.csv", ROWS, {"sheet": 0}, "is no workbook"),
        ("p.csv", ROWS, {"b": [1], "rhs": "p.csv"}, "b and rhs both give"),
        ("p.csv", ROWS, {"file": ["p.csv"], "b": [1]}, "does not go with one file a site"),
        ("p.csv", ROWS, {"file": ["p.csv", "p.csv"]}, "is given twice"),
        ("p.csv", ROWS, {"file": "q*.csv"}, "no file matches"),
        ("p.csv", ROWS, {"file": "p\0.csv"}, "not a usable path"),
        ("p.csv", "agent,agentid,u,y\n0,0,1,2\n", {}, "mean the same"),
        ("p.csv", ROWS + "1,1," + "9" * 200_000, {}, "a cell is too long"),
        ("p.csv", ROWS + "Total,7,1\n", {}, "looks like a summary row"),
        ("p.parquet", "text", {}, "not a readable Parquet file"),
        ("p.parquet", pd.DataFrame({"y": []}).to_parquet(), {}, "has no rows"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_problems_file_is_refused_with_its_cause(build, name, content, keys, words):
    with pytest.raises(InputError, match=words):
        build({name: content}, problem={"file": name, "agents": 2} | keys)


@pytest.mark.parametrize(
    ("name", "content", "keys", "words"),
    [
        ("g.csv", "0 1\n1 0\n", {"channel": 11}, "is not a K7 trace"),
        ("g.k7", "{}\nsrc,dst,channel,pdr\n0,1,12,1\n", {"channel": 11}, "it has 12"),
        ("g.npz", npz(M=RING), {}, 'set kind = "adjacency"'),
        ("g.npz", npz(M=RING, N=RING), {"kind": "adjacency"}, "holds M, N; save one array"),
        ("g.csv", "0,1\n1,0\n", {"kind": "adjacency", "variable": "M"}, "no named variables"),
        ("g.csv", "from,to,bandwidth\n0,1,fast\n", {}, "line 2, column bandwidth"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_graphs_file_is_refused_with_its_cause(build, name, content, keys, words):
    with pytest.raises(InputError, match=words):
        build({name: content}, graph={"file": name, **keys})


@pytest.mark.parametrize(
    ("name", "content", "keys"),
    [
        ("g.csv", "0,1,0\n0,0,2\n3,0,0\n", {"kind": "adjacency"}),
        ("g.npz", npz(M=RING), {"kind": "adjacency"}),
        ("g.mat", mat(M=RING, N=np.eye(3)), {"kind": "adjacency", "variable": "m"}),
        ("g.mat", mat("4", M=np.array(RING, float)), {"kind": "adjacency"}),
        ("g.npz", npz(sender=[1, 2, 0], receiver=[0, 1, 2], weight=[1, 2, 3]), {}),
    ],
    ids=["csv", "npz", "a named variable", "MATLAB 4", "arrays of links"],
)
def test_every_form_of_one_graph_gives_its_matrix(build, name, content, keys):
    graph = build({name: content}, graph={"file": name, **keys}).graphs.mean
    assert graph.adjacency().toarray().tolist() == RING


def test_a_links_bandwidth_takes_its_unit_from_the_cell_or_the_heading(build):
    table = "from,to,bandwidth (kbit/s)\n0,1,250\n1,2,1 MB/s\n2,0,2.5\n"
    graph = build({"g.csv": table}, graph={"file": "g.csv"}).graphs.mean
    assert graph.bandwidth.tolist() == [250e3, 8e6, 2_500]


def test_one_system_in_named_arrays_is_split_by_rows(build):
    files = {"in/p.npz": npz(A=[[2, 0], [0, 4]], b=[2, 8])}
    scenario = build(files, problem={"file": "in\\p.npz", "agents": 2})
    assert scenario.problem.b.tolist() == [[2, 0], [0, 8]]


def test_agents_that_a_program_wrote_as_floats_are_numbers(build):
    table = "agent,u,y\n0.000e+00,1,2\n1.000e+00,2,4\n"
    assert build({"p.csv": table}, problem={"file": "p.csv"}).names == ("0", "1")
