"""Margins, maps, tuning and stress, on closed loops with known answers."""

import logging
import math

import numpy as np
import pytest
from platoon import Road, platoon
from pydantic import BaseModel
from rendezvous import Field
from stability_map import Nudged, consensus
from support import ROOT, scenario, sepleq
from worlds import IDLE, robots, shown

from sepleq_actors import (
    Behaviour,
    InputError,
    Law,
    Problem,
    Scenario,
    Sweep,
    World,
    margin,
    plot_results,
    simulate_blocking,
    stress,
    sweep,
    tune,
    write_report,
)
from sepleq_actors.reports.tables import table_lines

LEAST_GAPS = {"20ms": 0.243, "50ms": 0.385, "100ms": 0.547, "150ms": 0.672, "300ms": 0.961}
LARGEST_GAINS = {0: 0.5, 1: 0.25, 2: 0.1545, 4: 0.0868, 8: 0.0461, 16: 0.0238}


def is_string_stable(result):
    return result.measures["amplification"] <= 1


@pytest.mark.parametrize(
    ("network", "gap"),
    [({"latency": delay}, gap) for delay, gap in LEAST_GAPS.items()] + [({"drop": 1}, 3.162)],
)
@pytest.mark.slow
def test_the_platoons_least_time_gap(network, gap):
    cars = platoon(2, Nudged).replace({"network": network})
    found = margin(cars, "algorithm.params.time_gap", between=(4, 0.1), holds=is_string_stable)
    assert found.passes == pytest.approx(gap, rel=0.05)
    assert 0 < found.passes - found.fails <= 0.01 * found.passes


@pytest.mark.slow
def test_the_platoons_longest_delay_is_found_to_one_step():
    cars = platoon(2, Nudged).replace({"algorithm.params.time_gap": 0.56})
    found = margin(cars, "network.latency", between=(0, "400ms"), holds=is_string_stable)
    assert (found.passes, found.fails) == (0.1, 0.11)


@pytest.mark.parametrize(("steps", "gain"), LARGEST_GAINS.items())
@pytest.mark.slow
def test_the_largest_gain_of_late_consensus(steps, gain):
    ring = consensus().replace({"network.latency": steps / 100})
    found = margin(ring, "algorithm.params.gain", between=(0.01, 0.9))
    assert found.passes == pytest.approx(gain, rel=0.05)


class Level(World):
    defaults = {"level": 1.0, "count": 1}

    def measure(self):
        return {"error": self.params.level, "count": len(range(self.params.count))}


def test_a_margin_takes_a_worlds_parameter_and_says_when_an_end_is_not_as_told():
    level = robots(Level, IDLE, goal={"metric": "error"}, run={"tolerance": 0.3, "duration": 2})
    search = {"scenario": level, "key": "world.params.level", "engine": "actors"}
    assert 0.297 <= margin(**search, between=(0, 1)).passes <= 0.3
    assert margin(**search, between=(0, 0.2))[1:] == (0.2, math.inf)
    few = {"holds": lambda run: run.measures["count"] < 7, "engine": "actors"}
    assert margin(level, "world.params.count", between=(0, 25), **few)[1:] == (6, 7)
    assert margin(level, "world.params.count", between=(9, 25), **few)[1:] == (None, 9)
    with pytest.raises(InputError, match="between="):
        margin(level, "world.params.level")


def push(me):
    me.x[:] = me.params.k


def test_tune_makes_any_measure_least():
    law = Law(name="push", params={"k": 1.0}, message={"x": 1}, step=push)
    cost = {"cost": lambda x, time: (x[0, 0] - 3) ** 2 - 5}
    loop = robots(World, law, goal=None, metrics=cost, run={"duration": 0.1})
    found = tune(loop, measure="cost", engine="actors")
    assert (found.confirmed, found.before) == (True, -1)
    assert found.params["k"] == pytest.approx(3, rel=0.05)
    with pytest.raises(InputError, match="did you mean 'cost'"):
        tune(loop, measure="cots", engine="actors")


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    vary = {"network.latency": [0, "20ms", "100ms"], "world.params.reach": [0.2, 0.6, 2]}
    loop = robots(Field, run={"duration": 4, "tolerance": 0.1})
    folder = tmp_path_factory.mktemp("grid")
    return sweep(loop, vary, seeds=3, traces=True, out=folder, formats=(), workers=1)


def test_a_map_lies_at_its_keys_values_and_shows_the_share_that_pass(grid):
    axes, bar = plot_results(grid, x="latency", y="reach", measure="status").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("latency (s)", "reach")
    assert bar.get_ylabel() == "runs that converged (%)"
    frame = grid.to_frame().assign(passed=lambda rows: 100 * (rows.status == "converged"))
    shares = frame.pivot_table("passed", *reversed(grid.keys))
    np.testing.assert_allclose(axes.collections[0].get_array(), shares)
    assert shares.to_numpy().min() == 0 < shares.to_numpy().max()
    assert axes.get_xlim() == pytest.approx((-0.01, 0.14))


@pytest.mark.parametrize(("delays", "numbers"), [([0, 0.5, 1], 6), ([0, 0.02, 1], 0)])
def test_a_map_writes_its_values_only_where_they_stay_apart(delays, numbers):
    vary = {"network.latency": delays, "world.params.reach": [0.2, 2]}
    done = sweep(robots(Field, run={"duration": 0.1}), vary, engine="actors", workers=1)
    axes = plot_results(done, x="latency", y="reach", measure="spread").axes[0]
    assert len(axes.texts) == numbers


def test_metrics_are_columns_and_are_drawn_against_a_key_or_time(grid, tmp_path):
    assert Sweep.load(grid.folder).rows[4]["spread.rms"] == grid.rows[4]["spread.rms"] > 0
    medians = grid.to_frame().pivot_table("spread", *grid.keys, aggfunc="median")
    lines = plot_results(grid, x="reach", by="latency", measure="spread").axes[0].lines
    np.testing.assert_allclose([line.get_ydata() for line in lines], medians)
    in_time = plot_results(grid, x="time", by="reach", measure="spread").axes[0]
    assert in_time.lines[2].get_ydata()[-1] == pytest.approx(medians.iloc[0, 2])
    words = ["--y", "reach", "--measure", "spread", "--label", "reach=radio range"]
    assert sepleq("plot", grid.folder, *words, "--out", tmp_path / "m.svg").exit_code == 0
    assert "radio range" in (tmp_path / "m.svg").read_text()
    write_report(grid, tmp_path / "report.html")


def test_a_sweep_needs_no_folder_and_its_words_have_no_guard():
    built = scenario(run={"max_steps": 5})
    done = sweep(built, {"title": ["=a", "-b"]}, engine="actors", workers=1, traces=True)
    assert [row["title"] for row in done.rows] == ["=a", "-b"]
    assert "'" not in "".join(table_lines(done, "latex"))
    assert "'=a" in "".join(table_lines(done, "csv"))
    assert len(done.trace(done.runs[0][0], 0)) == 2


@pytest.mark.slow
def test_the_command_finds_a_margin_by_a_measure(tmp_path):
    (tmp_path / "s.toml").write_text(
        'problem = { kind = "none", agents = 6 }\ngraph.kind = "complete"\nclock.step = "10ms"\n'
        'algorithm.name = "gather"\nworld.name = "field"\nrun.duration = "4s"\n'
    )
    law = "--law", ROOT / "scenarios" / "rendezvous.py"
    search = "--margin", "world.params.reach", "--between", "2,0.01"
    ran = sepleq("tune", tmp_path / "s.toml", *law, *search, "--holds", "spread<0.2")
    assert 0.2 < float(ran.stdout.split("world.params.reach = ")[1]) < 1


def plain_only(me):
    me.x[:] = {"b": me.b}.copy().pop("b", None) + 0 * hash(object())


@pytest.mark.slow
def test_a_law_that_cant_be_compiled_falls_back_once_unless_that_engine_is_asked_for(caplog):
    law = Law(name="plain_only", message={"x": 1}, step=plain_only)
    built = Scenario(Problem.average([2, 2]), "ring", algorithm=law)
    with caplog.at_level(logging.WARNING, "sepleq_actors"):
        done = sweep(built, {"network.drop": [0, 0.1]}, workers=1)
    assert [row["status"] for row in done.rows] == ["converged"] * 2
    assert caplog.text.count("runs on the actors") == 1
    with pytest.raises(InputError, match="Numba can't compile"):
        margin(built, "drop", engine="compiled")


def swinging(**changes):
    goal = {"goal.metric": "closing", "run.duration": "20s", "run.engine": "compiled"}
    return platoon(3, Road).replace(goal | changes)


@pytest.mark.slow
def test_stress_does_not_blame_a_fault_for_the_calm_runs_error():
    report = stress(swinging(), ["loss"], tries=6, workers=1)
    assert report.ok, report
    assert report.calm_error > 0.1


class Cruising(Nudged):
    def measure(self):
        return {"closing": abs(self.place[0] - self.place[1] - 0.5 * self.speed[1])}


@pytest.mark.slow
def test_stress_finds_a_steady_delay_that_makes_the_error_larger():
    report = stress(swinging(world=Cruising), ["duplicate"], tries=1, workers=1, lasting=True)
    assert "lasting_delay" in report.findings


@pytest.mark.slow
def test_a_loop_that_is_only_late_is_worse_and_not_wrong():
    run = {"duration": 18, "tolerance": 1e-3, "engine": "compiled"}
    calm = robots(n=4, graph="ring", run=run).replace({"world.params.reach": 2})
    report = stress(calm, ["duplicate"], tries=1, workers=1, lasting=True)
    finding = report.findings["lasting_delay"]
    assert finding.ending == "worse"
    longer = finding.scenario.replace({"run.max_steps": 10_000})
    assert simulate_blocking(longer).status == "converged"


def test_stress_stops_at_a_calm_run_that_is_growing():
    report = stress(shown(lambda t, rng: np.exp(0.2 * t)), holds=lambda run: True)
    assert ([*report.findings], report.runs) == (["calm"], 1)


class Word(BaseModel):
    value: float


class Announcer(Behaviour):
    """Agent 0 tells its decision once, late. With `chatter` it also sends at every other tick."""

    messages = (Word,)
    defaults = {"chatter": False}

    def tick(self):
        decides = self.index == 0 and round(self.time / self.h) == 300
        if decides:
            self.x = np.ones(1)
        if decides or self.params.chatter:
            self.send(self.sends_to[0], Word(value=float(decides)))

    def receive(self, sender, message):
        self.x = np.maximum(self.x, message.value)


@pytest.mark.parametrize("chatter", [False, True])
@pytest.mark.slow
def test_faults_reach_a_decision_that_is_told_once_at_the_end(chatter):
    law = {"name": Announcer, "params": {"chatter": chatter}}
    built = Scenario(Problem.without_data(2), "ring", algorithm=law, goal={"solution": [1]})
    report = stress(built, ["loss"], tries=2, workers=1, holds=lambda run: run.states.all())
    assert "one message lost from 0 to 1 at step 300" in report.findings["loss"].words


def test_nothing_tried_is_no_pass():
    law = Law(name="push", params={"k": 1.0}, message={"x": 1}, step=push)
    built = Scenario(Problem.without_data(2), "ring", algorithm=law, goal={"solution": [1]})
    report = stress(built, ["update"])
    assert not report.ok
    assert "Nothing was tried" in str(report)
    with pytest.raises(InputError, match="holds="):
        stress(robots(goal=None))


class Unlucky(World):
    """Each seed has a limit of its own, above which the error stays."""

    defaults = {"level": 0.0}

    def start(self):
        self.limit = self.random.uniform(1, 2)

    def measure(self):
        return {"error": float(self.params.level > self.limit), "limit": self.limit}


@pytest.mark.parametrize("network", [{}, {"drop": 0.1}], ids=["the world alone", "loss too"])
def test_a_margin_is_that_of_the_worst_of_four_seeds(network):
    run = {"duration": 2, "tolerance": 0.5}
    loop = robots(Unlucky, IDLE, 2, goal={"metric": "error"}, network=network, run=run, seed=3)
    limits = [simulate_blocking(loop.with_seed(seed)).measures["limit"] for seed in range(3, 7)]
    assert min(limits) < 0.95 * limits[0]
    found = margin(loop, "world.params.level", between=(0, 3), engine="actors")
    assert found.passes <= min(limits) <= found.fails


def test_a_run_knows_whether_its_world_drew():
    for world, drew in ((Unlucky, True), (Level, False)):
        assert simulate_blocking(robots(world, IDLE, 2, goal=None)).stored["drew"] is drew
