"""`sepleq run`, what it stores, and the small commands."""

import csv
import os
import pty
import signal
import subprocess
import sys
import tomllib

import jsonschema
import networkx as nx
import numpy as np
import pytest
from support import FOUR_AGENTS, SEPLEQ, result_of, sepleq, strict_json

import sepleq_actors
from sepleq_actors import (
    Graph,
    InputError,
    Problem,
    Scenario,
    describe,
    load_result,
    plot_results,
    save_result,
    simulate_blocking,
)


def test_json_is_one_strict_object_with_the_fixed_keys():
    ran = sepleq("run", FOUR_AGENTS, "--json")
    report = strict_json(ran.stdout)
    assert (ran.exit_code, report["status"]) == (0, "converged")
    np.testing.assert_allclose(report["solution"], [1, -2], atol=1e-5)
    assert report["average_error"] == pytest.approx(
        np.linalg.norm(np.subtract(report["solution"], [1, -2]))
    )
    assert report["messages"]["sent"] == 5 * report["steps"]


def test_a_biased_run_says_so_and_exits_1():
    ran = sepleq("run", FOUR_AGENTS, "--set", "algorithm.name=dist")
    assert ran.exit_code == 1
    assert "the answer is WRONG" in ran.stdout
    assert "assumes a perfect network" in ran.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "network.drop=10"], "four_agents.toml: network.drop"),
        (["--set", "network.drop"], "write KEY=VALUE"),
        (["--format", "gif"], "choose from png"),
        (["--out", FOUR_AGENTS], "can't be written"),
    ],
)
def test_refused_input_exits_2_with_one_line(arguments, message):
    ran = sepleq("run", FOUR_AGENTS, "--json", *arguments)
    assert (ran.exit_code, ran.stdout, ran.stderr.count("\n")) == (2, "", 1)
    assert message in ran.stderr


@pytest.mark.parametrize("gamma", [20, 1e4, 1e300])
def test_a_stored_result_loads_whole_even_if_diverged(tmp_path, gamma):
    event = {"kind": "partition", "at": 0.01, "groups": [[0]]}
    result = result_of(
        algorithm={"name": "gdac", "gamma": gamma}, events=[event], run={"max_steps": 99}
    )
    assert (result.status == "diverged") == (gamma > 20)
    save_result(result, tmp_path)
    strict_json((tmp_path / "summary.json").read_text())
    loaded = load_result(tmp_path)
    np.testing.assert_array_equal(loaded.states, result.states)
    np.testing.assert_array_equal(loaded.trace.tolist(), result.trace.tolist())
    assert (loaded.events, describe(loaded)) == (result.events, describe(result))


def test_a_result_of_format_1_loads():
    loaded = load_result(FOUR_AGENTS.parents[1] / "tests" / "stored" / "result-1")
    assert (loaded.status, loaded.steps, loaded.unknowns) == ("max_steps", 30, ("slope", "offset"))
    assert loaded.states.shape == (4, 2)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("summary.json", lambda text: text.replace('"format": 6', '"format": 7'), "upgrade"),
        ("trace.csv", lambda text: "\n".join(text.split("\n")[:2]), "damaged"),
        ("states.csv", lambda text: text[: len(text) // 2], "damaged"),
    ],
)
def test_a_damaged_or_newer_result_is_refused(tmp_path, name, damage, message):
    save_result(result_of(run={"max_steps": 30}), tmp_path, formats=[])
    (tmp_path / name).write_text(damage((tmp_path / name).read_text()))
    with pytest.raises(InputError, match=message):
        load_result(tmp_path)


@pytest.mark.parametrize("graph", [Graph.random(30), nx.cycle_graph(30), "file"])
def test_the_resolved_scenario_gives_the_same_run_without_the_users_files(tmp_path, graph):
    (links := tmp_path / "my links.csv").write_text(
        "from,to\n" + "".join(f"{i},{(i + 1) % 30}\n" for i in range(30))
    )
    update = {"kind": "update", "at": 0.1, "agent": 1, "b": np.ones(3)}
    setting = {"network": {"drop": 0.2}, "events": [update], "run": {"max_steps": 99}, "seed": 5}
    result = result_of(
        Problem.random(30, 3), {"file": links} if graph == "file" else graph, **setting
    )
    save_result(result, tmp_path / "out", formats=[])
    links.unlink()
    again = simulate_blocking(Scenario.load(tmp_path / "out" / "scenario.toml"))
    np.testing.assert_array_equal(again.states, result.states)


def test_an_earlier_result_is_kept_unless_forced(tmp_path):
    assert sepleq("run", FOUR_AGENTS, "--out", tmp_path).exit_code == 0
    assert (tmp_path / "error.png").read_bytes().startswith(b"\x89PNG")
    short = ("run", FOUR_AGENTS, "--out", tmp_path, "--set", "run.max_steps=5")
    assert sepleq(*short).exit_code == 2
    assert load_result(tmp_path).status == "converged"
    sepleq(*short, "--force", "--format", "pdf")
    assert load_result(tmp_path).steps == 5
    assert [plot.name for plot in tmp_path.glob("error.*")] == ["error.pdf"]


@pytest.mark.slow
def test_ctrl_c_on_a_terminal_keeps_the_partial_result(tmp_path):
    screen, terminal = pty.openpty()
    endless = ["--set", "run.tolerance=0", "--set", "run.max_steps=1e9", "--json"]
    command = [*SEPLEQ, "run", FOUR_AGENTS, "--out", tmp_path, *endless]
    env = {**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=env) as process:
        os.close(terminal)
        shown = b""
        while shown.count(b", error ") < 2:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        report = strict_json(process.stdout.read())
    os.close(screen)
    assert (process.returncode, report["status"]) == (1, "interrupted")
    assert load_result(tmp_path).steps == report["steps"] > 0


def test_users_text_stays_text(tmp_path):
    names = ["=cmd()", "$\\frac{$", "[red]\x1b[2J", "../up"]
    problem = Problem(Problem.random(4, 3).A, np.ones((4, 3)), names=names, unknowns=names[:3])
    result = result_of(problem, "ring", title=names[1], run={"max_steps": 20})
    save_result(result, tmp_path / "out")
    with (tmp_path / "out" / "states.csv").open() as file:
        header, first, *_ = csv.reader(file)
    assert header[1] == first[0] == "'=cmd()"
    assert "[red]\\x1b[2J" in describe(result)
    assert load_result(tmp_path / "out").names == tuple(names)
    figure = plot_results(dict.fromkeys([names[1], "_hidden"], result), tmp_path / "plot.svg")
    assert len(figure.legends[0].texts) == 3
    sepleq("split", tmp_path / "out" / "scenario.toml", "--out", tmp_path / "shares")
    assert len(list((tmp_path / "shares").glob("agent-*.toml"))) == 4


def test_plots_are_logarithmic_and_mark_events():
    result = result_of(events=[{"kind": "restart", "at": 1, "agent": 0}])
    (axes,) = plot_results(result).axes
    assert (axes.get_yscale(), axes.get_xlabel()) == ("log", "time (s)")
    assert [(text.get_text(), text.xy[0]) for text in axes.texts] == [("restart", 1)]


def test_plot_overlays_runs_and_never_overwrites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("gdac", "robust"):
        save_result(result_of(algorithm=name), name, formats=[])
    assert [sepleq("plot", "gdac", "robust").exit_code for _ in range(2)] == [0, 0]
    assert sorted(file.name for file in tmp_path.glob("*.png")) == ["plot-2.png", "plot.png"]
    assert sepleq("plot", "gdac", "missing").exit_code == 2


def test_init_writes_a_starter_that_runs_and_fits_the_schema(tmp_path):
    assert [sepleq("init", tmp_path).exit_code for _ in range(2)] == [0, 2]
    assert sepleq("run", tmp_path / "scenario.toml").exit_code == 0
    schema = strict_json(sepleq("schema").stdout)
    for file in (tmp_path / "scenario.toml", *FOUR_AGENTS.parent.glob("*.toml")):
        jsonschema.validate(table := tomllib.loads(file.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**table, "network": {"dorp": 0.1}}, schema)


def test_help_loads_nothing_heavy():
    program = "import sys, sepleq_actors.cli; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
    assert sepleq("--version").stdout == f"sepleq-actors {sepleq_actors.__version__}\n"


def test_every_public_name_loads():
    assert all(callable(getattr(sepleq_actors, name)) for name in sepleq_actors.__all__)


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("nats.aio.client", ["agent", "--id", 0, "--nats", "nats://127.0.0.1:1"], "nats"),
        ("distributed", ["sweep", "--out", "out", "--scheduler", "127.0.0.1:1"], "cluster"),
        ("plotly", ["run", "--out", "out", "--report"], "report"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(monkeypatch, tmp_path, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.chdir(tmp_path)
    ran = sepleq(*arguments, FOUR_AGENTS)
    assert ran.exit_code == 2
    assert f'pip install ".[{extra}]"' in ran.stderr
