"""A user's mistake is named, and never ends in a false verdict or a raw exception."""

import functools
import math
import tracemalloc

import numpy as np
import pytest
from pydantic import BaseModel

from sepleq_actors import (
    AgentError,
    Behaviour,
    InputError,
    Law,
    Problem,
    Scenario,
    check,
    describe,
    open_group,
    simulate,
    simulate_blocking,
    sweep,
)


def idle(me):
    pass


async def waits(*arguments):
    pass


def yields(me):
    yield


def law(**keys):
    return Law(**{"name": "own", "message": {"x": "m"}, "send": idle, "step": idle} | keys)


class Word(BaseModel):
    pass


def built(algorithm="robust", graph="ring", **sections):
    return Scenario(Problem.average([1, 2, 6]), graph, algorithm=algorithm, **sections)


@pytest.mark.parametrize("function", [waits, yields, functools.partial(waits)])
@pytest.mark.parametrize("hook", ["start", "send", "step", "update", "ledger", "receive"])
def test_a_function_of_a_law_that_would_never_run_is_refused(hook, function):
    with pytest.raises(InputError, match=f"{hook} is `async def`.*senses"):
        law(**{hook: function})


@pytest.mark.parametrize("method", ["start", "tick", "receive", "changed", "helper"])
def test_so_is_a_method_of_a_behaviour(method):
    with pytest.raises(InputError, match=f"{method} is `async def`"):
        built(type("Own", (Behaviour,), {"messages": (Word,), method: waits}))


@pytest.mark.parametrize("hook", ["start", "send", "step"])
async def test_stop_iteration_is_an_agents_failure_too(hook):
    scenario = built(law(**{hook: lambda me: next(iter(()))}))
    with pytest.raises(AgentError, match=r"agent 0 failed at step .: StopIteration"):
        await simulate(scenario)
    if hook == "start":
        with pytest.raises(AgentError, match="StopIteration"):
            async with open_group(scenario):
                pass


@pytest.mark.parametrize("key", ["drop", "latency"])
@pytest.mark.parametrize("after", [-1, 30])
def test_a_model_that_raises_is_named(key, after):
    def model(rng, times, links):
        if times.max() > after:
            raise KeyError("radio")
        return np.zeros((len(times), len(links)), bool)

    with pytest.raises(InputError, match=rf"network\.{key}: your model raised KeyError"):
        simulate_blocking(built(network={key: model}, run={"tolerance": 0, "max_steps": 20_000}))


def test_nan_is_not_called_growth_and_growth_is():
    def breaks(me):
        me.x[:] = math.nan if me.index == 1 and me.tick > 12 else 0

    words = describe(simulate_blocking(built(law(step=breaks))))
    assert "the x of agent 1 is NaN at step 20" in words
    assert "grew" not in words

    def grows(me):
        me.x[:] = 2 * me.x + 1

    assert "grew without bound" in describe(simulate_blocking(built(law(step=grows))))


@pytest.mark.parametrize(("error", "words"), [(math.inf, "gave inf at the start"), (-5, "gave -5")])
def test_an_error_that_is_no_error_is_refused(error, words):
    with pytest.raises(InputError, match=f"goal.error at 0 s: your function {words}"):
        simulate_blocking(built(law(), goal={"error": lambda x, time: error}))


def test_an_error_below_zero_by_rounding_is_taken_and_a_late_infinity_is_named():
    assert simulate_blocking(built(law(), goal={"error": lambda *_: -1e-15})).status == "converged"
    goal = {"error": lambda x, time: math.inf if time else 1.0}
    assert "goal.error is infinite" in describe(simulate_blocking(built(law(), goal=goal)))


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: built(run={"min_steps": 10**400}), "run.min_steps"),
        (lambda: check(built(graph={"kind": "ring", "weight": 5e-324})), "weight too small"),
        (lambda: built(signal={"kind": "walk", "sigma": -1}), "signal: sigma"),
        (lambda: sweep(built(), {"run.max_steps": range(10**10)}, out="none"), "more values"),
    ],
)
def test_extreme_values_are_refused(use, words):
    with pytest.raises(InputError, match=words):
        use()


@pytest.mark.parametrize("keys", [{"every": "2"}, {"every": 1.5}, {"buffer": None}, {"buffer": 0}])
async def test_a_stream_takes_only_counts(keys):
    async with open_group(built()) as agents:
        with pytest.raises(InputError, match="must be a whole number"):
            agents["0"].estimates(**keys)


def test_floods_limit_is_checked_before_the_data_is_made():
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="under flood is past the limit"):
            Scenario({"kind": "random", "agents": 100, "size": 500}, "ring", algorithm="flood")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
