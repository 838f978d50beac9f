"""Files that were once misread, each standing for its kind."""

import numpy as np
import pytest

from sepleq_actors import InputError, Problem, Scenario


def signal_from(folder, text, duration="5s"):
    (folder / "inputs.csv").write_text(text)
    problem = {"A": [[[1]], [[1]]], "b": [[0], [0]], "names": ["north", "south"]}
    signal = {"kind": "file", "file": folder / "inputs.csv"}
    return Scenario(problem, "ring", algorithm="dac", signal=signal, run={"duration": duration})


@pytest.mark.parametrize(
    "text",
    [
        "time,south,north\n0,20,10\n10,30,20\n",
        "time (ms),north,south\n0,10,20\n10000,20,30\n",
        "time,north,south\n1710000000,10,20\n1710000010,20,30\n",
        "South (MW);Timestamp;North (MW)\n20,0;2024-03-14 09:00:00;10\n30;2024-03-14 09:00:10;20\n",
        "t,south_p,north_p\n0,20,10\n10,30,20\n",
        "time,remark,south,north\n0,calm,20,10\n10,windy,30,20\n",
        "0 10 20\n10 20 30\n",
    ],
)
def test_a_signals_file_is_read_by_its_headings(tmp_path, text):
    found = signal_from(tmp_path, text).signal.at(np.array([5.0]))
    np.testing.assert_allclose(found.ravel(), [15, 25])


def test_a_signals_file_that_ends_early_or_names_a_stranger_is_told_of(tmp_path):
    assert "ends at 10 s" in signal_from(tmp_path, "0 1 2\n10 2 3\n", "20s").files.notes[-1]
    with pytest.raises(InputError, match="'suoth' names no agent"):
        signal_from(tmp_path, "time,north,suoth\n0,1,2\n")


def graph_from(folder, name, text, problem=None, **keys):
    (folder / name).write_text(text)
    graph = {"file": folder / name, **keys}
    return Scenario(problem or {"kind": "random"}, graph, algorithm="robust").graphs.mean


@pytest.mark.parametrize("times", [(1700000020, 1700000020, 1700000040), (20, 20, 40)])
def test_times_of_contacts_are_not_taken_for_agents(tmp_path, times):
    text = "{}\t11\t12\n{}\t12\t13\n{}\t13\t11\n".format(*times)
    with pytest.raises(InputError, match="first column holds times"):
        graph_from(tmp_path, "contacts.txt", text, undirected=True)


def test_labels_may_hold_commas_where_spaces_part_the_cells(tmp_path):
    graph = graph_from(tmp_path, "links.txt", "a,+1 b,+2 4\nb,+2 c,+3 9\nc,+3 a,+1 11\n")
    assert (graph.names, graph.weight.tolist()) == (("a,+1", "b,+2", "c,+3"), [4, 9, 11])


@pytest.mark.parametrize(
    ("usual", "own", "links"),
    [("directed", "0", 4), ("directed", "false", 4), ("undirected", "1", 5), ("directed", "1", 3)],
)
def test_an_edge_of_graphml_may_have_its_own_direction(tmp_path, usual, own, links):
    text = (
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="{usual}">'
        '<node id="a"/><node id="b"/><node id="c"/><edge source="a" target="b"/>'
        f'<edge source="b" target="c"/><edge source="c" target="a" directed="{own}"/>'
        "</graph></graphml>"
    )
    assert graph_from(tmp_path, "net.graphml", text).links == links


@pytest.mark.parametrize("problem", [None, Problem.random(3, 2)])
def test_a_misspelt_label_is_named(tmp_path, problem):
    text = "alpha bravo\nbravo charlie\ncharlie alpha\nalpha charlie\ncharlie bravi\n"
    with pytest.raises(InputError, match="are 'bravi' and 'bravo' one agent"):
        graph_from(tmp_path, "links.txt", text, problem)


@pytest.mark.parametrize(
    ("text", "milliseconds", "note"),
    [
        ("rtt_ms\n40\n42\n", [20, 21], "round trips"),
        ("time,rtt_ms,link\n2024-03-14T09:00:00.2,41.5,roof\n", [20.75], "round trips"),
        ("timestamp,latency_ms,lost\n1,40,0\n2,0,1\n3,42,0\n", [40, 42], "network.trace"),
        ("probe,latency (ms)\na,10\nb,20\nTotal,30\n", [10, 20], "line 4 sums up"),
    ],
)
def test_samples_are_one_way_latencies_of_probes_that_arrived(tmp_path, text, milliseconds, note):
    (tmp_path / "probes.csv").write_text(text)
    latency = {"kind": "samples", "file": tmp_path / "probes.csv"}
    scenario = Scenario(Problem.random(3, 2), "ring", network={"latency": latency})
    np.testing.assert_allclose(scenario.faults.latency_models[0][1].values * 1e3, milliseconds)
    assert note in " ".join(scenario.files.notes)
