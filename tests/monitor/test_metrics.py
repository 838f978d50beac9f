"""Metrics and paths, from the run to its folder, tables and pictures."""

import shutil
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from rendezvous import Field
from support import ROOT, scenario, sepleq, strict_json
from worlds import robots

from sepleq_actors import (
    InputError,
    Problem,
    Sweep,
    describe,
    load_result,
    plot_agents,
    plot_paths,
    plot_results,
    save_result,
    simulate_blocking,
)
from sepleq_actors.base import writing

METRICS = {"cost": lambda x, time: 1 - time, "first": lambda x, time: x[:, 0]}


@pytest.fixture(scope="module")
def moved():
    return simulate_blocking(robots(Field, metrics=METRICS, run={"record": "states"}))


@pytest.mark.parametrize("engine", ["actors", "compiled"])
def test_a_metric_only_records_and_its_peak_is_of_every_sample(engine):
    run = {"engine": engine, "max_steps": 2_500, "tolerance": 0, "sample_every": 1}
    plain = scenario(Problem.random(3, 2), "ring", run=run)
    spike = {"spike": lambda x, time: -7.0 * (round(time / plain.h) == 1_001)}
    result = simulate_blocking(plain.replace({"metrics": METRICS | spike}))
    np.testing.assert_array_equal(result.states, simulate_blocking(plain).states)
    np.testing.assert_allclose(result.metrics["cost"], 1 - result.trace["time"])
    np.testing.assert_array_equal(result.metrics["first"][-1], result.states[:, 0])
    measures = result.measures
    assert (measures["spike.peak"], result.metrics["spike"].any()) == (7, False)
    assert measures["cost.mean"] == pytest.approx(1 - 0.75 * 6.25, abs=0.01)
    assert {"cost", "first[2]"} <= {*result.to_frame()}


def test_a_stored_result_keeps_its_metrics_and_paths(moved, tmp_path):
    save_result(moved, tmp_path)
    assert load_result(tmp_path) == moved
    table = pd.read_csv(tmp_path / "metrics.csv")
    np.testing.assert_allclose(table["spread"], moved.metrics["spread"])
    summary = strict_json((tmp_path / "summary.json").read_text())
    assert summary["measures"]["spread.peak"] == moved.metrics["spread"][0]
    assert "spread" in describe(moved)
    assert "spread.rms" in sepleq("table", tmp_path).stdout
    assert sepleq("plot", tmp_path, "--show", "paths", "--out", tmp_path / "p.svg").exit_code == 0
    assert sepleq("report", tmp_path).exit_code == 0
    assert '"moves":true' in (tmp_path / "report.html").read_text()


def test_format_5_opens():
    result = load_result(ROOT / "tests" / "stored" / "result-5")
    assert (result.positions.shape, result.links_up.shape) == ((11, 6, 2), (11, 30))
    np.testing.assert_allclose(result.metrics["spread"], np.ptp(result.positions, axis=1).max(1))
    assert Sweep.load(ROOT / "tests" / "stored" / "sweep-5").rows[0]["spread.peak"] > 0


def test_an_axis_says_what_it_shows(moved):
    assert [axes.get_ylabel() for axes in plot_results(moved).axes] == ["spread", "cost", "first"]
    (axes,) = plot_results(moved, measure="cost", labels={"cost": "fuel (l)"}).axes
    assert axes.get_ylabel() == "fuel (l)"
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), moved.metrics["cost"])
    lines = plot_agents(moved).axes[0].lines
    assert len({line.get_color() for line in lines}) == 6


def test_paths_show_the_links_that_are_up_and_move_in_a_gif(moved, tmp_path):
    links, trails, *_ = plot_paths(moved).axes[0].collections
    assert len(links.get_segments()) == moved.links_up[-1].sum() / 2
    np.testing.assert_array_equal(trails.get_segments()[3], moved.positions[:, 3])
    plot_paths(moved, tmp_path / "paths.gif")
    assert Image.open(tmp_path / "paths.gif").n_frames == len(moved.trace)
    with pytest.raises(InputError, match="has no paths"):
        plot_paths(simulate_blocking(scenario(run={"max_steps": 5})))


def short(law):
    return simulate_blocking(scenario(algorithm=law, run={"max_steps": 50}))


class Killed(BaseException):
    pass


def test_a_save_that_stops_at_any_point_leaves_the_old_result_or_the_new(tmp_path, monkeypatch):
    old, new = short("robust"), short("gdac")
    replace = writing.Path.replace
    found = []
    for renames in range(14):
        folder = tmp_path / str(renames)
        save_result(old, folder, formats=())
        left = iter(range(renames))

        def failing(path, target, left=left):
            if next(left, None) is None:
                raise Killed
            return replace(path, target)

        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(writing.Path, "replace", failing)
            save_result(new, folder, overwrite=True, formats=())
        found.append([old, new].index(load_result(folder)))
        save_result(old, folder, overwrite=True, formats=())
        assert load_result(folder) == old
    assert found == sorted(found) and {*found} == {0, 1}


@pytest.mark.parametrize("version", range(1, 7))
@pytest.mark.parametrize("name", ["states.csv", "trace.csv"])
def test_a_table_that_is_cut_short_is_refused_in_every_format(tmp_path, version, name):
    folder = shutil.copytree(ROOT / "tests" / "stored" / f"result-{version}", tmp_path / "r")
    content = (folder / name).read_bytes()
    for end in (-2, -9, content.rindex(b"\n", 0, -1) + 1):
        (folder / name).write_bytes(content[:end])
        with pytest.raises(InputError, match=r"cut short|damaged"):
            load_result(folder)


def test_files_of_two_runs_are_refused(tmp_path):
    for law in ("robust", "gdac"):
        save_result(short(law), tmp_path / law, formats=())
    shutil.copy(tmp_path / "gdac" / "states.csv", tmp_path / "robust")
    with pytest.raises(InputError, match="of different runs"):
        load_result(tmp_path / "robust")


def test_a_file_whose_name_is_not_utf_8_loses_no_result(tmp_path):
    try:
        (file := tmp_path / "caf\udce9.csv").write_text("site,x,y\na,1,2\na,2,5\nb,3,6\nb,4,9\n")
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only UTF-8")
    (tmp_path / "s\udce9.toml").write_text('problem.agent_column = "site"\ngraph.kind = "ring"\n')
    named = ["--set", f"problem.file={file}"]
    ran = sepleq("run", tmp_path / "s\udce9.toml", *named, "--out", tmp_path / "out")
    assert ran.exit_code == 0, ran.stderr
    assert load_result(tmp_path / "out").status == "converged"
    assert sepleq("run", tmp_path / "out" / "scenario.toml").exit_code == 0


def test_format_6_opens_whole():
    result = load_result(ROOT / "tests" / "stored" / "result-6")
    assert (result.passed, result.roles["actuator"]["params"]) == (True, {"patience": 0.2})
    assert (result.setting["sensors"], result.events[0].agents) == ("delay 50ms", [["sensor"]])
    assert result.history.sensed["state"][0, 2].tolist() == [1, 0, -1, 0]
    assert result.statistics["size"]["max"] == result.peaks["size"]
    stored = Sweep.load(ROOT / "tests" / "stored" / "sweep-6")
    assert (stored.is_loop, stored.rows[0]["stable"]) == (True, 1)
