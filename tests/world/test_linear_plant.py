"""`World.from_system`, against python-control and closed forms."""

import asyncio

import control
import numpy as np
import pytest
from scipy import signal

from sepleq_actors import (
    InputError,
    Law,
    Scenario,
    World,
    load_laws,
    open_group,
    run_in_virtual_time,
    save_result,
    simulate_blocking,
    stability,
)
from sepleq_actors.studies.kicks.playing import Bench

H = 0.05
A = np.array([[0.0, 1.0], [-4.0, -0.4]])
B = np.array([[0.0], [2.0]])
C = np.array([[1.0, 0.0]])


def wave(me):
    me.action.u[0] = me.params.wave * np.sin(3 * me.time) - me.params.k * me.sensed.y[0]


DRIVE = Law(name="drive", senses={"y": 1}, acts={"u": 1}, params={"k": 0, "wave": 1}, step=wave)
WIRED = {"senses": {0: {"y": [0]}}, "acts": {0: {"u": [0]}}}


def loop(system=(A, B, C), changes=None, **keys):
    return Scenario(
        graph={"edges": [[0, 1]]},
        algorithm=DRIVE,
        world=World.from_system(system, **WIRED | keys),
        clock={"step": H},
        run={"max_steps": 100, "sample_every": 1},
    ).replace(changes or {})


TRANSFER = control.tf([2], [1, 0.4, 4])


@pytest.mark.parametrize(
    "system",
    [
        (A, B, C),
        control.ss(A, B, C, 0),
        TRANSFER,
        control.c2d(TRANSFER, H),
        control.tf([[[2], [1]], [[3], [1, 0]]], [[[1, 0.4, 4], [1, 1]], [[1, 2], [1, 3]]]),
        signal.StateSpace(A, B, C, 0),
        signal.TransferFunction([2], [1, 0.4, 4]),
        signal.lti([2], [1, 0.4, 4]).to_zpk(),
        signal.StateSpace(A, B, C, 0).to_discrete(H),
    ],
    ids=lambda system: type(system).__name__,
)
def test_it_follows_the_forced_response(system):
    times = H * np.arange(101)
    expected = control.forced_response(control.c2d(TRANSFER, H), times, np.sin(3 * times)).outputs
    found = simulate_blocking(loop(system)).metrics["output"][:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_a_stiff_plant_keeps_its_slow_mode_and_its_noise():
    stiff = np.diag([-1e9, -1.0]), [[1e9], [1.0]], [[1.0, 1.0]]
    system = loop(stiff, noise=2.0).world.plant.system
    np.testing.assert_allclose(system.transition[:, 2], [1, 1 - np.exp(-H)], rtol=1e-12)
    np.testing.assert_allclose(np.diag(system.disturbance), [1e-9, 1 - np.exp(-2 * H)], rtol=1e-9)


def test_white_noise_gives_the_known_variance():
    changes = {"clock.step": 1, "run.max_steps": 20_000, "run.sample_every": None}
    changes["algorithm.params"] = {"k": 1.26795, "wave": 0}
    result = simulate_blocking(loop((0, 1, 1), changes, noise=1.0))
    assert result.statistics["size"]["rms"] ** 2 == pytest.approx(1.077, rel=0.04)


def test_two_readings_of_one_output_have_their_own_noise():
    changes = {"run.max_steps": 2_000, "run.record": "sensed", "algorithm.params.wave": 0}
    both = {0: {"y": [0]}, 1: {"y": 0}}
    history = simulate_blocking(loop(changes=changes, senses=both, sensor_noise=4.0)).history
    np.testing.assert_allclose(np.cov(history.sensed["y"][..., 0].T), 4 * np.eye(2), atol=0.5)


@pytest.mark.parametrize(
    ("system", "keys", "words"),
    [
        ((A, B.T, C), {}, "B: has shape"),
        ((A, B, C), {"start": [1, 2, 3]}, "start: has 3"),
        ((A, B, C), {"noise": [[1, 2], [2, 1]]}, "no covariance"),
        ((A, B, C), {"senses": {"nobody": {"y": [0]}}}, "nobody"),
        ((A, B, C), {"senses": {0: {"y": [1]}}}, "has 1 outputs"),
        ((A, B, C), {"senses": {0: {"y": [0, 0]}}}, "lists 2 outputs"),
        ((A, B, C), {"acts": {0: {"u": [0]}, 1: {"u": [0]}}}, "agent 0 and by agent 1"),
        (control.c2d(TRANSFER, 0.1), {}, "sampled every 0.1 s"),
        (control.tf([1, 0, 0], [1, 1]), {}, "proper"),
        (control.nlsys(lambda t, x, u, p: -(x**3), states=1, inputs=1), {}, "subclass World"),
    ],
)
def test_what_does_not_fit_is_refused(system, keys, words):
    with pytest.raises(InputError, match=words):
        loop(system, **keys)


ROUGH = {
    "algorithm.params.k": 0.1,
    "sensors": {"latency": {"kind": "uniform", "high": "200ms"}, "drop": 0.2},
    "actuators": {"latency": "50ms", "drop": 0.3, "burst": 3},
    "run.record": ["sensed", "action"],
    "goal.metric": "size",
}
NOISY = {"noise": 0.1, "sensor_noise": 0.01, "start": [1, 0]}


def test_a_stored_result_runs_again(tmp_path):
    load_laws(DRIVE)
    save_result(result := simulate_blocking(loop(changes=ROUGH, **NOISY)), tmp_path, formats=())
    again = simulate_blocking(Scenario.load(tmp_path / "scenario.toml"))
    np.testing.assert_array_equal(again.metrics["state"], result.metrics["state"])


def test_it_has_the_rate_of_its_poles_and_plays_live():
    calm = {"algorithm.params.wave": 0, "run.max_steps": 600}
    assert stability(loop(changes=calm, start=1), workers=1).rate == pytest.approx(-0.2, rel=0.05)
    scenario = loop(changes=ROUGH | {"algorithm.params.wave": 0}, **NOISY)

    async def rehearse():
        async with open_group(scenario) as agents:
            await asyncio.sleep(100.25 * H)
            return agents["0"].action.u

    last = simulate_blocking(scenario).history.action["u"][-1, 0]
    np.testing.assert_allclose(run_in_virtual_time(rehearse()), last)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"run.sample_every": None, "run.max_steps": 25_003, "goal.metric": "output"},
        {"run.sample_every": 7, "events": [{"kind": "leave", "at": 2, "agent": 0}]},
        {"sensors": None, "actuators": None, "events": [{"kind": "blind", "at": 2, "agent": 0}]},
        {"algorithm.params.k": -500, "run.max_steps": 5_000, "run.sample_every": None},
        {"algorithm.params.k": -500, "run.max_steps": 5_000, "goal": None},
    ],
)
def test_the_compiled_loop_gives_the_same_run(changes):
    ours, compiled = (
        simulate_blocking(loop(changes=ROUGH, **NOISY).replace(changes | {"run.engine": engine}))
        for engine in ("actors", "compiled")
    )
    assert (compiled.status, compiled.steps) == (ours.status, ours.steps)
    np.testing.assert_allclose(compiled.trace["relative_error"], ours.trace["relative_error"], 1e-9)
    for name, values in ours.metrics.items():
        np.testing.assert_allclose(compiled.metrics[name], values, rtol=1e-9, atol=1e-12)
        assert compiled.statistics[name] == pytest.approx(ours.statistics[name], 1e-9, nan_ok=True)
    np.testing.assert_allclose(compiled.history.action["u"], ours.history.action["u"], 1e-9, 1e-12)
    np.testing.assert_allclose(compiled.history.sensed["y"], ours.history.sensed["y"], 1e-9, 1e-12)


@pytest.mark.slow
def test_a_kick_has_the_same_effect_inside_the_compiled_loop():
    scenario = loop(changes=ROUGH | {"run.record": None}, **NOISY)
    ours, compiled = (
        Bench(scenario.replace({"run.engine": engine}), 300).play(3, {40: np.array([0.5, 0])}).rows
        for engine in ("actors", "compiled")
    )
    np.testing.assert_allclose(compiled, ours, rtol=1e-9, atol=1e-12)
    assert np.abs(ours - Bench(scenario, 300).play(3, {}).rows).max() > 1e-3
