"""Each rule for an ending, tried in both directions."""

import numpy as np
import pytest
from worlds import IDLE, shown

from sepleq_actors import Law, Problem, Scenario, describe, simulate_blocking

GROWING = {
    "an exponential": lambda t, rng: 1e-6 * np.exp(0.2 * t),
    "a swing that widens": lambda t, rng: np.exp(0.15 * t) * np.sin(3 * t),
    "one in noise": lambda t, rng: np.exp(0.2 * t) * rng.uniform(0.5, 1.5),
}
NOT_GROWING = {
    "a late disturbance": lambda t, rng: 1e-3 + 10 * (t > 36),
    "a late ramp": lambda t, rng: 1e-3 + max(0, t - 22),
    "noise": lambda t, rng: rng.normal(),
    "heavy tails": lambda t, rng: rng.standard_cauchy(),
    "a slow sine": lambda t, rng: np.sin(2 * np.pi * t / 45 + 0.2),
    "a slower sine": lambda t, rng: np.sin(2 * np.pi * (t - 19.9) / 90),
    "rounding": lambda t, rng: 1e-18 * np.exp(0.2 * t),
}


@pytest.mark.parametrize("name", [*GROWING, *NOT_GROWING])
def test_only_an_error_that_keeps_growing_is_growing(name):
    error = (GROWING | NOT_GROWING)[name]
    for seed in range(5):
        result = simulate_blocking(shown(error, seed=seed, tolerance=0))
        assert result.status == ("growing" if name in GROWING else "finished")


@pytest.mark.parametrize(
    ("error", "settles"),
    [
        (lambda t, rng: float(t < 10), 10),
        (lambda t, rng: 0.0, 0),
        (lambda t, rng: float(5 < t < 20), 20),
        (lambda t, rng: float(t > 5), None),
        (lambda t, rng: float(t < 39), None),
        (lambda t, rng: np.sin(np.pi * t / 2), None),
    ],
    ids=["falls", "rests", "is disturbed", "starts at rest", "arrives late", "passes through"],
)
def test_under_a_world_converged_means_that_it_stayed_to_the_end(error, settles):
    result = simulate_blocking(shown(error))
    assert (result.steps, result.settling_time) == (400, settles)
    assert result.status == ("finished" if settles is None else "converged")
    assert ("began within the tolerance" in describe(result)) == (settles == 0)


def measured(error, law=IDLE, **run):
    goal = {"error": lambda x, time: error(time)}
    clock = {"step": "100ms"}
    run = {"max_steps": 3_000, **run}
    problem = Problem.without_data(2)
    return simulate_blocking(
        Scenario(problem, "ring", algorithm=law, goal=goal, clock=clock, run=run)
    )


def test_an_error_that_only_touches_the_tolerance_has_not_converged():
    assert measured(lambda t: abs(np.cos(np.pi * t / 18))).status == "max_steps"
    assert measured(lambda t: abs(np.cos(np.pi * t / 18)), hold=0).steps == 90


def test_a_run_that_stays_is_reported_as_it_was_on_entering():
    result = measured(lambda t: float(t < 20))
    assert (result.status, result.steps, result.messages.sent) == ("converged", 200, 400)
    assert "stayed within 1e-08 for 10 s" in describe(result)


def test_a_goal_that_comes_nearer_while_x_stands_still_is_not_missed():
    assert measured(lambda t: np.exp(-t / 100), max_steps=30_000).status == "converged"
    assert measured(lambda t: 0.5).status == "biased"


def unstable(me):
    me.x[:] += 0.01 * me.x + 0.001


@pytest.mark.parametrize(("signal", "status"), [({"kind": "sine"}, "growing"), (None, "max_steps")])
def test_an_unstable_law_is_not_tracking_and_its_doubling_time_is_given(signal, status):
    law = Law(name="unstable", message={"x": 1}, step=unstable)
    scenario = Scenario(
        Problem.average([1, 2, 3]), "ring", algorithm=law, signal=signal, run={"max_steps": 1_500}
    )
    result = simulate_blocking(scenario)
    assert result.status == status
    doubling = float(describe(result).split("doubled about every ")[1].split()[0])
    assert doubling == pytest.approx(scenario.h * np.log(2) / np.log(1.01), rel=0.05)


def straggling(me):
    me.x[:] = 1.0 if me.time < 300 else 2.0


def test_a_law_that_waits_is_never_wrong_and_patience_lets_it_finish():
    law = Law(name="straggling", message={"x": 1}, step=straggling)
    scenario = Scenario(Problem.average([1, 3]), "ring", algorithm=law, clock={"step": "20ms"})
    stalled = simulate_blocking(scenario)
    assert (stalled.ending, "WRONG" in describe(stalled)) == ("stalled", False)
    assert "run.patience" in stalled.advice
    assert simulate_blocking(scenario.replace({"run.patience": "400s"})).status == "converged"


def test_no_error_depends_on_the_budget():
    def errors(steps):
        goal = {"solution": lambda time, present: [1 + time]}
        run = {"max_steps": steps}
        scenario = Scenario(Problem.without_data(2), "ring", algorithm=IDLE, goal=goal, run=run)
        return simulate_blocking(scenario)

    short, long = errors(300), errors(3_000)
    np.testing.assert_array_equal(short.trace["relative_error"], long.trace["relative_error"][:31])
    # These agents never move.
    assert short.unmoved_error == short.tracking_error > 1
    assert "agents that never moved would have" in describe(short)
