"""Each kind of ending, in a summary, a table and a page."""

import threading

import pytest
from support import sepleq

from sepleq_actors import (
    InputError,
    Law,
    Problem,
    Scenario,
    Sweep,
    describe,
    plot_agents,
    plot_graph,
    plot_results,
    save_result,
    simulate_blocking,
    write_report,
)
from sepleq_actors.reports.axes import Axis
from sepleq_actors.reports.storage.sweeps import Outcome
from sepleq_actors.reports.tables import table_lines

MUTE = Law(
    name="mute", message={"x": "m"}, send=lambda me: me.sending.fill(0), step=lambda me: None
)


def ran(algorithm="robust", stop=None, **sections):
    run = {"max_steps": 200, "record": ["states", "messages"]} | sections.pop("run", {})
    scenario = Scenario(
        Problem.average([1, 2, 6]), "ring", algorithm=algorithm, run=run, **sections
    )
    return simulate_blocking(scenario, stop=stop)


def test_each_ending_has_its_own_words():
    stop = threading.Event()
    stop.set()
    assert describe(ran(stop=stop)).startswith("Interrupted after 0 steps")
    assert describe(ran(run={"tolerance": 0})).startswith("Ran all 200 steps")
    missed = ran(MUTE, goal={"error": lambda x, time: 0.5}, run={"max_steps": 5_000})
    assert describe(missed).startswith("Biased: the goal is MISSED, with an error of 0.5")
    with pytest.raises(InputError, match="a run with this goal has no residual"):
        plot_results(missed, measure="residual")


def test_a_run_that_tracks_shows_its_tracking_error():
    result = ran(signal={"kind": "sine"})
    assert f"was {result.tracking_error:.3g} from the moving solution" in describe(result)
    header, row = table_lines({"moving": result}, "csv")
    assert header.endswith("tracking error")
    assert float(row.rpartition(",")[2]) == result.tracking_error
    assert result.to_frame()["step"].tolist() == result.trace["step"].tolist()


def test_a_faulty_agent_is_marked_wherever_it_is_drawn(tmp_path):
    restarts = [{"kind": "restart", "at": k / 100, "agent": 0} for k in range(25)]
    result = ran(MUTE, agents={1: {"faulty": True}}, events=restarts)
    assert "a faulty agent" in [text.get_text() for text in plot_agents(result).legends[0].texts]
    assert "1 (faulty)" in [text.get_text() for text in plot_graph(result).axes[0].texts]
    write_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    for words in ("A faulty agent&#x27;s is orange", "No message was sent", 'id="events"'):
        assert words in page


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda run: plot_results({}), "at least one result"),
        (lambda run: plot_results(run, by="seed"), "by: is for a sweep's keys"),
        (lambda run: plot_results(run, x="tiem"), "did you mean 'time'"),
        (lambda run: plot_graph(run, colour="age"), "links have no 'age'"),
        (lambda run: table_lines({"run": run}, "html"), "'html' is unknown"),
        (lambda run: plot_results(Sweep(("a",), [])), "no rows yet"),
        (
            lambda run: plot_results(
                Sweep(("a",), [(("1",), Outcome(0, "converged"))]), x="a", by="a"
            ),
            "the same key",
        ),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused(draw, words):
    with pytest.raises(InputError, match=words):
        draw(ran(run={"max_steps": 10}))


def test_tables_that_differ_in_one_entry_are_an_axis_of_that_entry():
    labels = ['{"kind": "uniform", "high": "5ms"}', '{"kind": "uniform", "high": 0.01}']
    axis = Axis.of("network.latency", labels)
    assert (axis.title, [*axis.numbers.values()]) == ("network.latency.high (s)", [0.005, 0.01])
    mixed = Axis.of("network.latency", [labels[0], '{"kind": "exponential", "mean": 1}'])
    assert [*mixed.words.values()] == ["uniform, high 5ms", "exponential, mean 1"]


def test_a_sweeps_page_tells_of_runs_that_tracked_or_levelled_off(tmp_path):
    runs = [
        (("1",), Outcome(0, "tracking", 9, 0.1, 0.1, tracking_error=0.2, steady_error=0.1)),
        (("1000",), Outcome(0, "max_steps", 9, 0.3, 0.3, steady_error=0.3, levelled=1)),
    ]
    write_report(sweep := Sweep(("clock.step",), runs), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "1 of 2 runs tracked, with the errors below, and 1 levelled off." in page
    assert "tracking error" in sweep.table()[0]
    assert plot_results(sweep).axes[0].get_xscale() == "log"


@pytest.mark.parametrize("view", ["agents", "delay"])
def test_the_command_looks_inside_a_stored_run(tmp_path, view):
    save_result(ran(), tmp_path, formats=())
    shown = sepleq("plot", tmp_path, "--show", view, "--out", tmp_path / "inside.svg")
    assert shown.exit_code == 0
    assert {"agents": "solution", "delay": "mean delay"}[view] in (
        tmp_path / "inside.svg"
    ).read_text()
