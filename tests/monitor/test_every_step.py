"""Measures that see every step, and worlds that end their runs."""

import math

import numpy as np
import pytest
from worlds import IDLE

from sepleq_actors import (
    Graph,
    InputError,
    Law,
    Scenario,
    World,
    describe,
    load_result,
    save_result,
    simulate_blocking,
)

ENGINES = pytest.mark.parametrize(
    "engine", ["actors", pytest.param("compiled", marks=pytest.mark.slow)]
)


def measured(measure, seconds=60, methods=(), **sections):
    world = type("Measured", (World,), {"measure": measure, **dict(methods)})
    run = {"duration": seconds, **sections.pop("run", {})}
    keys = {"algorithm": IDLE, "world": world, "clock": {"step": "10ms"}, "run": run}
    return Scenario(graph=Graph.ring(2), **keys, **sections)


def with_error(error, seconds=20, **run):
    def measure(world):
        return {"error": error(world.time)}

    return measured(measure, seconds, goal={"metric": "error"}, run=run)


@ENGINES
def test_statistics_are_those_of_every_step(engine):
    values = np.random.default_rng(0).normal(1, 2, 6_001)

    def measure(world):
        value = values[round(world.time / world.h)]
        return {"v": value, "pair": [value, -2 * value], "duty": round(world.time / world.h) % 2}

    result = simulate_blocking(measured(measure, run={"engine": engine}))
    late = values[3_001:]
    expected = {
        "v.mean": late.mean(),
        "v.rms": np.sqrt(np.mean(late**2)),
        "v.min": values.min(),
        "v.max": values.max(),
        "pair.min": -2 * values.max(),
        "pair.peak": 2 * np.abs(values).max(),
        "duty.mean": 0.5,
        "duty.rms": math.sqrt(0.5),
    }
    assert {name: result.measures[name] for name in expected} == pytest.approx(expected)
    assert len(result.trace) == 601
    assert result.entry_peaks["pair"] == pytest.approx(np.abs(values).max() * np.array([1, 2]))


def test_a_given_sample_every_sets_how_often_the_world_is_asked():
    times = []
    simulate_blocking(measured(lambda w: times.append(w.time), 1, run={"sample_every": 10}))
    assert len(times) == 11


def test_a_swing_that_is_zero_at_every_sample_is_not_converged():
    result = simulate_blocking(with_error(lambda t: math.sin(10 * math.pi * t) / 2, tolerance=1e-3))
    assert (result.status, result.passed) == ("finished", False)
    assert result.steady_error == pytest.approx(0.5 / math.sqrt(2))
    assert describe(result).startswith("Goal missed")


def test_the_settling_time_is_exact_to_one_step():
    assert simulate_blocking(with_error(lambda t: t < 3.03, tolerance=0.5)).settling_time == 3.03


def test_only_a_tolerance_that_was_given_can_fail_a_finished_run(tmp_path):
    for name, run, passed in (("default", {}, True), ("given", {"tolerance": 1e-8}, False)):
        result = simulate_blocking(with_error(lambda t: 1.0, 2, **run))
        save_result(result, tmp_path / name, formats=())
        assert result.passed is load_result(tmp_path / name).passed is passed
        assert ("tolerance" in (tmp_path / name / "scenario.toml").read_text()) is not passed
        assert describe(result).startswith("Goal missed")


def test_a_metric_does_not_overwrite_anothers_peak():
    measures = simulate_blocking(measured(lambda w: {"err": 2.0, "err.peak": 7.0}, 1)).measures
    assert (measures["err.peak"], measures["metrics.err.peak"]) == (2, 7)


def test_a_metric_that_is_too_large_to_keep_is_refused_at_once():
    with pytest.raises(InputError, match=r"field: .* measure a summary"):
        simulate_blocking(measured(lambda w: {"field": np.zeros((1_000, 1_000))}))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    ("error", "status"),
    [
        (lambda t: math.exp(2 * t), "diverged"),
        (lambda t: math.exp(t / 2), "growing"),
        (lambda t: 2e9 * math.exp(3 * (1 - t)) * (t > 1), "converged"),
        (lambda t: (1 + 2e12 * (t > 1)) * math.exp(-4 * t), "converged"),
        (lambda t: 1e-4 * math.exp(0.05 * t), "finished"),
        (lambda t: 1e-5 * t, "finished"),
        (lambda t: 5e-4 * (1 - math.exp(-t / 4)), "converged"),
    ],
    ids=["explodes", "grows", "disturbed", "disturbed later", "creeps", "drifts", "levels"],
)
def test_a_status_does_not_depend_on_units(error, status, unit):
    result = simulate_blocking(with_error(lambda t: unit * error(t), tolerance=1e-3 * unit))
    assert result.status == status
    assert "is unstable" not in result.advice
    assert ("stability" in result.advice) == (status in ("diverged", "growing"))


def test_a_hold_stays_within_the_budget():
    steps = []
    law = Law(name="still", step=lambda me: steps.append(me.tick))
    run = {"max_steps": 200, "hold": "10s"}
    built = Scenario(graph=Graph.ring(1), algorithm=law, goal={"solution": [0]}, run=run)
    result = simulate_blocking(built)
    assert (result.status, len(steps)) == ("max_steps", 200)
    assert "not seen to stay" in result.evidence


@ENGINES
@pytest.mark.parametrize("method", ["sense", "advance", "measure"])
def test_a_world_fails_its_run_after_that_step_and_is_closed_once(engine, method, tmp_path):
    closed = []

    def fall(world, *_):
        if world.time > 5.025:
            world.fail("the pole has fallen")
        return {"angle": 0.0}

    methods = {method: fall, "close": lambda world: closed.append(True)}
    keys = {"goal": {"metric": "angle"}, "run": {"engine": engine}}
    result = simulate_blocking(measured(lambda w: {"angle": 0.0}, 60, methods, **keys))
    assert (result.status, result.passed, closed) == ("failed", False, [True])
    assert result.steps == (503 if method == "measure" else 504)
    save_result(result, tmp_path, formats=())
    assert "the pole has fallen" in describe(load_result(tmp_path))


def test_a_world_that_finishes_early_has_the_mean_of_that_runs_second_half():
    def measure(world):
        if world.time >= 50:
            world.finish()
        return {"clock": world.time}

    result = simulate_blocking(measured(measure, 1_000))
    assert (result.status, result.passed, result.steps) == ("finished", True, 5_000)
    assert result.measures["clock.mean"] == pytest.approx(37.505)


@pytest.mark.parametrize("method", ["start", "advance"])
def test_a_world_that_raises_is_closed(method):
    closed = []
    methods = {method: lambda *_: 1 / 0, "close": lambda world: closed.append(True)}
    with pytest.raises(InputError, match="ZeroDivisionError"):
        simulate_blocking(measured(lambda w: {}, 1, methods))
    assert closed == [True]


@pytest.mark.parametrize(
    "own",
    [
        {"start": lambda world: vars(world).update(close=0.5, fail=False, finish=10.0)},
        {"close": lambda world, i, j: 1 / 0},
        {"close": property(lambda world: 1 / 0)},
        {"close": 0.5},
    ],
)
def test_a_world_may_use_the_new_names_for_its_own_ends(own):
    assert simulate_blocking(measured(lambda w: {}, 1, own)).status == "finished"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"events": [{"kind": "cut", "at": 100, "sender": 0, "receiver": 1}]}, "never happens"),
        ({"algorithm": Law(name="pushes", acts={"u": 1})}, "no method advance"),
        ({"network.latency": "19ms"}, "acts as 10ms here, and a live agent would see 20ms"),
    ],
)
def test_what_would_silently_do_nothing_is_warned_of(changes, words):
    plain = measured(lambda w: {}, 1, network={"latency": "30ms"})
    assert not simulate_blocking(plain).warnings
    assert words in " ".join(simulate_blocking(plain.replace(changes)).warnings)
