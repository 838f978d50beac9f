"""The two simulated engines agree, and behave on their caller's event loop."""

import asyncio
import dataclasses
import logging
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
import structlog
from hypothesis import given, settings
from hypothesis import strategies as st
from support import H, result_of, scenario

from sepleq_actors import AgentError, InputError, Law, Problem, simulate, simulate_blocking
from sepleq_actors.agent.messages import Message
from sepleq_actors.compiled import upgrade
from sepleq_actors.linear.laws.parts.convex import Convex
from sepleq_actors.monitor.recorder import TRACE_ROWS
from sepleq_actors.scenario.registry import built_in_laws

ENGINES = pytest.mark.parametrize("engine", ["actors", "compiled"])
times, agents = st.integers(0, 60).map(lambda k: k * H / 2), st.integers(0, 3)


def some_of(**keys):
    return st.fixed_dictionaries({}, optional=keys)


def event(kind, **keys):
    return st.fixed_dictionaries({"kind": st.just(kind), "at": times, **keys})


later = times.map(lambda time: time + 31 * H)
events = st.one_of(
    event("restart", agent=agents),
    event("update", agent=agents, b=st.just([1, 2, 3])),
    event("update", agent=agents, A=st.just(np.eye(3))),
    event("pause", agent=agents, until=later),
    event("cut", sender=st.just(1), receiver=st.just(0), until=later),
    event("link", sender=agents, latency=st.just(5 * H), drop=st.just(0.5), until=later),
    event("partition", groups=st.just([[0, 2]]), until=later),
)
networks = some_of(
    drop=st.sampled_from([0.1, 0.5, lambda rng, t, links: rng.random((len(t), len(links))) < 0.3]),
    burst=st.just(4),
    latency=st.sampled_from(
        [H, 200 * H, {"kind": "uniform", "high": 9 * H}, {"kind": "pareto", "low": H, "shape": 1}]
    ),
    duplicate=st.just(0.4),
    ordered=st.booleans(),
    bandwidth=st.sampled_from(["200kbit/s", "2Mbit/s"]),
    queue=st.sampled_from([0, 3]),
    noise=st.just(1e-3),
    quantum=st.just(1e-4),
    links=st.just([{"sender": 2, "receiver": 1, "drop": 0.8, "latency": 3 * H}]),
)
clocks = some_of(
    periods=st.just([H, 2 * H, 1.5 * H, 3 * H]),
    phases=st.just([0, H, 5 * H, 0]),
    jitter=st.just(2 * H),
    awake=st.just(0.7),
)
signals = st.sampled_from([None, None, {"kind": "sine", "frequency": 20}, {"kind": "walk"}])
graphs = st.sampled_from(
    ["ring", "complete", {"kind": "switching", "graphs": ["ring", "complete"], "dwell": 3}]
)


# The other laws are compiled for no other quick test.
QUICK = ("gdac", "robust", "krylov", "elementwise")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in QUICK else pytest.mark.slow)
        for name, law in built_in_laws().items()
        if law.compilable
    ],
)
@settings(max_examples=30)
@given(
    graphs,
    networks,
    clocks,
    st.lists(events, max_size=4),
    st.integers(0, 99),
    st.integers(1, 9),
    signals,
)
def test_engines_agree(name, graph, network, clock, events, seed, sample_every, signal):
    run = {"max_steps": 90, "tolerance": 0, "sample_every": sample_every, "record": "states"}
    problem = Problem.random(4, 3)
    if isinstance(built_in_laws()[name].theory, Convex):
        problem = Problem(problem.A @ problem.A.transpose(0, 2, 1), problem.b)
        graph = {"undirected": True, **(graph if isinstance(graph, dict) else {"kind": graph})}
    if name == "krylov":
        network = {key: value for key, value in network.items() if key not in ("noise", "quantum")}
    sections = {"network": network, "clock": clock, "events": events, "seed": seed}
    if signal:
        sections |= {"signal": signal, "events": [e for e in events if e["kind"] != "update"]}
    compiled = result_of(problem, graph, name, run={**run, "engine": "compiled"}, **sections)
    # Other tests have loaded the compiled monitor, which the actors would otherwise use too.
    with mock.patch.object(upgrade, "_observers", []):
        actors = result_of(problem, graph, name, run={**run, "engine": "actors"}, **sections)
    np.testing.assert_allclose(compiled.states, actors.states, rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        compiled.trace.tolist(), actors.trace.tolist(), rtol=1e-9, atol=1e-12
    )
    assert (compiled.status, vars(compiled.messages)) == (actors.status, vars(actors.messages))
    for column in compiled.links.dtype.names:
        np.testing.assert_allclose(compiled.links[column], actors.links[column])
    np.testing.assert_allclose(compiled.history[1:3], actors.history[1:3], rtol=0, atol=1e-12)
    trace = compiled.trace
    for count in ("sent", "delivered", "dropped", "in_flight", "overflowed", "bytes_sent"):
        assert compiled.links[count].sum() == trace[count][-1]
    assert all(trace["sent"] == trace["delivered"] + trace["dropped"] + trace["in_flight"])


def transposed(rng, times, links):
    return 3 * H * rng.random((len(links), len(times))).T


@pytest.mark.parametrize(
    ("agents", "steps", "network"),
    [
        pytest.param(2, 10_000, {"latency": {"kind": "uniform", "high": 9_000 * H}}, id="laps"),
        pytest.param(2, 4_300, {"latency": 4_100 * H, "duplicate": 1}, id="full pages that lap"),
        pytest.param(500, 30, {"latency": transposed, "duplicate": 0.5}, id="many pages a step"),
    ],
)
def test_engines_agree_however_the_messages_in_flight_are_stored(agents, steps, network):
    problem = Problem.random(agents, 3)
    actors, compiled = (
        result_of(problem, "ring", network=network, run={"max_steps": steps, "engine": engine})
        for engine in ("actors", "compiled")
    )
    np.testing.assert_allclose(compiled.states, actors.states, rtol=0, atol=1e-12)
    assert compiled.messages == actors.messages
    assert compiled.messages.delivered


@ENGINES
def test_message_counts_by_hand(engine):
    link = {"sender": 1, "receiver": 0, "drop": 1}
    network = {"latency": 3 * H, "links": [link]}
    result = result_of(network=network, run={"engine": engine, "max_steps": 20})
    assert result.messages[:4] == (200, 9 * 17, 20, 9 * 3)


@ENGINES
async def test_a_seed_fixes_a_run_whatever_runs_beside_it(engine):
    first = scenario(network={"drop": 0.3}, run={"engine": engine, "max_steps": 300})
    alone = await simulate(first)
    beside, other = await asyncio.gather(simulate(first), simulate(first.replace({"seed": 1})))
    np.testing.assert_array_equal(alone.states, beside.states)
    assert not np.array_equal(alone.states, other.states)


@ENGINES
@pytest.mark.parametrize("turns", [1, 7, 400])
async def test_cancelling_leaves_no_task(engine, turns):
    before, started = asyncio.all_tasks(), asyncio.Event()
    endless = scenario(run={"engine": engine, "max_steps": 10**11, "tolerance": 0})
    task = asyncio.create_task(simulate(endless, on_sample=lambda _: started.set()))
    await started.wait()
    for _ in range(turns):
        await asyncio.sleep(0)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert asyncio.all_tasks() == before


@ENGINES
async def test_samples_come_as_it_runs_and_stop_keeps_the_result(engine):
    seen, stop = [], asyncio.Event()

    async def watch(sample):
        await asyncio.sleep(0)
        seen.append(sample)
        if sample.step >= 50:
            stop.set()

    endless = scenario(run={"engine": engine, "max_steps": 10**11, "tolerance": 0})
    result = await simulate(endless, on_sample=watch, stop=stop)
    assert result.status == "interrupted"
    assert [sample.step for sample in seen[:3]] == [0, 10, 20]
    assert seen[-1] == result.final
    assert result.average_error == pytest.approx(
        np.linalg.norm(result.solution - result.true_solution), abs=1e-14
    )


def test_the_monitors_measures_by_their_definitions():
    problem = Problem.random(10, 3)
    result = result_of(problem, run={"max_steps": 25})
    A, b = problem.A.sum(axis=0), problem.b.sum(axis=0)
    solution, mean, norm = np.linalg.solve(A, b), result.states.mean(axis=0), np.linalg.norm
    expected = (
        25,
        25 * H,
        norm(mean - solution),
        norm(result.states - solution, axis=1).max() / norm(solution),
        norm(A @ mean - b) / norm(b),
        norm(result.states - mean, axis=1).max() / norm(solution),
    )
    assert result.final[:6] == pytest.approx(expected)


def test_a_long_runs_trace_stays_bounded_and_even():
    trace = result_of(run={"max_steps": 300_000, "tolerance": 0}).trace
    assert TRACE_ROWS / 2 <= len(trace) <= TRACE_ROWS
    assert len(set(np.diff(trace["step"][:-1]))) == 1
    assert trace["step"][-1] == 300_000


async def test_the_blocking_form_says_what_to_do_inside_a_loop():
    with pytest.raises(RuntimeError, match="await simulate"):
        simulate_blocking(scenario())


def own_law(step):
    return Law(name="mine", message_size=lambda m: m, send=lambda me: None, step=step, gains=())


async def test_a_laws_exception_names_the_agent():
    problem, before = Problem.random(10, 3), asyncio.all_tasks()

    def step(me):
        if me.b[0] == problem.b[6, 0]:
            raise KeyError("broken")

    with pytest.raises(AgentError, match="agent 6 failed") as caught:
        await simulate(scenario(problem, algorithm=own_law(step), run={"engine": "actors"}))
    assert isinstance(caught.value.__cause__, KeyError)
    assert asyncio.all_tasks() == before


@pytest.mark.slow
def test_a_law_that_numba_cannot_compile_names_the_actors_engine():
    with pytest.raises(InputError, match=r'run\.engine = "actors"'):
        result_of(algorithm=own_law(lambda me: dataclasses.is_dataclass(me)))


@pytest.mark.slow
def test_a_compiled_law_that_overruns_its_array_fails_cleanly():
    def step(me):
        me.x[3] = 1.0

    with pytest.raises(AgentError, match="agent 0 failed"):
        result_of(algorithm=own_law(step))


def test_a_message_cannot_be_changed():
    message = Message(sender=0, boot=0, epoch=0, seq=1, packed=np.ones(2).tobytes())
    with pytest.raises(dataclasses.FrozenInstanceError):
        message.seq = 2
    with pytest.raises(ValueError, match="WRITEABLE"):
        message.payload.flags.writeable = True


def test_events_reach_a_host_that_asks(caplog):
    with caplog.at_level(logging.INFO, "sepleq_actors"):
        result_of(run={"max_steps": 1})
    assert "run_ended" in caplog.text
    with structlog.testing.capture_logs() as events:
        result_of(run={"max_steps": 1})
    structlog.reset_defaults()
    assert [event["event"] for event in events] == ["run_started", "run_ended"]


def test_the_library_is_silent_and_leaves_its_host_alone():
    program = """
import logging, random, numpy, structlog
states = random.getstate(), numpy.random.get_state()[1].tolist()
from sepleq_actors import Scenario, simulate_blocking
wild = {"name": "gdac", "gamma": 1e300}
scenario = Scenario({"kind": "random"}, "g1", algorithm=wild, network={"drop": 0.1})
assert simulate_blocking(scenario).status == "diverged"
assert states == (random.getstate(), numpy.random.get_state()[1].tolist())
assert not logging.root.handlers and not structlog.is_configured()
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, "", "")
