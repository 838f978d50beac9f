"""One rule for passing, in margins, stress and sweeps; and statistics over seeds."""

import math

import numpy as np
import pytest
from known_loops import Plant, loop, scalar
from scipy import stats
from worlds import IDLE

from sepleq_actors import (
    Graph,
    InputError,
    Law,
    Problem,
    Scenario,
    Sweep,
    World,
    margin,
    plot_results,
    simulate_blocking,
    stability,
    stress,
    sweep,
)
from sepleq_actors.studies.trials import run_seeds

STRICT = {"run.tolerance": 1e-3}


def test_a_margin_keeps_its_test_whatever_it_sees():
    noisy = loop(STRICT, noise=1e-5)
    search = {"key": "network.latency", "between": (0, 4)}
    assert margin(noisy, **search).passes == pytest.approx(1.0, abs=0.06)
    never = margin(noisy.replace({"run.tolerance": 1e-8}), **search)
    assert never.passes is None
    assert "did not reach the tolerance" in str(never)
    assert 'holds="stable"' in str(never)
    stable = margin(noisy, **search, holds="stable")
    assert (stable.passes, stable.fails) == (1.56, 1.58)
    assert str(stable).startswith("network.latency passes at 1.56, and fails at 1.58. The test: a")


class Resting(Plant):
    def advance(self, action):
        super().advance(action)
        self.x += round(self.time, 2) == 21


def test_a_loop_at_rest_until_a_late_kick():
    late = loop(STRICT | {"algorithm.params.k": 12, "network.latency": 0.2}, Resting, start=0.0)
    assert not simulate_blocking(late).passed
    assert stability(late).verdict == "unstable"
    found = margin(late.replace({"run.tolerance": None}), "algorithm.params.k", between=(1, 12))
    assert found.passes == pytest.approx(2 * math.sin(math.pi / 42) / 0.02, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "key", "holds"),
    [
        (
            {"network.links": [{"sender": 0, "receiver": 1, "latency": 0.02}]},
            "network.latency",
            None,
        ),
        ({}, "network.header", "stable"),
        (STRICT, "network.queue", None),
    ],
)
def test_a_key_with_no_effect_is_refused(changes, key, holds):
    with pytest.raises(InputError, match="has no effect"):
        margin(loop(changes | {"run.duration": 10}), key, between=(1, 20), holds=holds)


def level(error, **sections):
    class Level(World):
        defaults = {"level": 0.0}

        def measure(self):
            return {"error": float(error(self))}

    keys = {"goal": {"metric": "error"}, "run": {"max_steps": 120, "tolerance": 0.5}} | sections
    return Scenario(graph=Graph.ring(2), algorithm=IDLE, world=Level, **keys)


def test_a_margin_looks_between_two_ends_that_pass():
    gap = level(lambda world: 3 < world.params.level < 4)
    assert margin(gap, "world.params.level", between=(0, 10)).passes == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("draw", [np.random.random, lambda: np.random.default_rng().random()])
def test_a_world_that_draws_elsewhere_gets_all_its_seeds(draw):
    results = []
    noisy = level(lambda world: world.params.level + draw())
    margin(noisy, "world.params.level", between=(0, 1), holds=results.append, seeds=5)
    assert len(run_seeds(noisy, range(5))) == 5
    assert len(run_seeds(level(lambda world: 0), range(5))) == 1


@pytest.mark.parametrize("changes", [STRICT, {}], ids=["misses its goal", "has none to miss"])
def test_stress_stops_at_a_calm_run_that_is_unstable(changes):
    report = stress(loop(changes | {"network.latency": 1.7}), ["loss"], tries=3, workers=1)
    assert (report.ok, [*report.findings]) == (False, ["calm"])


def test_holds_cannot_pass_a_run_that_diverged():
    def triple(me):
        me.x[:] = 3 * me.x + 1

    built = Scenario(Problem.average([1, 2]), "ring", algorithm=Law(name="triple", step=triple))
    assert not stress(built, ["loss"], tries=2, workers=1, holds=lambda run: run.steps < 2_000).ok


class Saturated(Plant):
    def advance(self, action):
        growth = math.exp(4 * self.h)
        self.x = growth * self.x + (growth - 1) * (min(max(action.u[1, 0], -1), 1) + 0.3)

    def measure(self):
        return {"off": abs(self.x - 0.15)}


@pytest.mark.parametrize("step", ["10ms", pytest.param("0.5ms", marks=pytest.mark.slow)])
def test_faults_are_sized_in_time(step):
    changes = {"run.duration": 2, "algorithm.params": {"k": 3, "hold": 0}, "clock.step": step}
    built = loop(STRICT | changes | {"run.engine": "compiled"}, Saturated, start=0.0)
    report = stress(built, ["loss"], workers=1)
    assert ([*report.findings], report.longest) == (["loss"], 0.5)
    gentle = stress(built, ["loss"], tries=3, workers=1, longest="20ms")
    assert gentle.ok, gentle
    assert "up to 20ms" in str(gentle)


def test_a_chance_and_a_mean_have_intervals_and_a_failing_row_replays(tmp_path):
    noisy = scalar(1.25, 0.75, drop=0.2, noise=1.0)

    def is_calm(result):
        return result.measures["off.peak"] < 6

    done = sweep(noisy, {}, seeds=200, holds=is_calm, workers=1, out=tmp_path)
    passed = [row["passed"] for row in done.rows]
    assert 20 < sum(passed) < 180
    (chance,) = Sweep.load(tmp_path).estimate("passed")
    exact = stats.beta.ppf(
        [0.025, 0.975], sum(passed) + np.array([0, 1]), 200 - sum(passed) + np.array([1, 0])
    )
    assert (chance["low"], chance["high"]) == pytest.approx(tuple(exact))
    rms = np.array([row["off.rms"] for row in done.rows])
    assert np.mean(rms**2) == pytest.approx(2.051, rel=0.04)
    (mean,) = done.estimate("off.rms")
    interval = stats.ttest_1samp(rms, 0).confidence_interval()
    assert (mean["low"], mean["high"], mean["runs"]) == pytest.approx((*interval, 200))
    assert not is_calm(simulate_blocking(noisy.with_seed(done.rows[passed.index(False)]["seed"])))
    with pytest.raises(InputError, match="another `holds`"):
        sweep(noisy, {}, seeds=200, workers=1, out=tmp_path)


def test_a_mean_that_a_few_runs_carry_says_so():
    done = sweep(scalar(1.25, 0.75, noise=1.0), {"network.drop": [0, 0.74]}, seeds=100, workers=1)
    calm, wild = done.estimate("off.rms")
    assert (calm["network.drop"], "note" in calm) == (0, False)
    assert "carry most of this mean" in wild["note"]


def test_a_sweep_maps_the_rate_with_its_zero_line(tmp_path):
    vary = {"network.latency": [0.2, 1, 2], "algorithm.params.k": [0.5, 2]}
    short = loop({"run.duration": 5})
    done = sweep(short, vary, stability=True, workers=1, out=tmp_path, formats=())
    assert [row["stable"] for row in done.rows] == [True, True, True, False, True, False]
    assert Sweep.load(tmp_path).rows[3]["rate"] == done.rows[3]["mean_square_rate"] > 0
    mesh, line = plot_results(done, x="latency", y="k", measure="rate").axes[0].collections[:2]
    assert mesh.norm.vmin == -mesh.norm.vmax
    assert len(line.get_paths()[0].vertices) > 1
