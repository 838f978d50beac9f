"""Steering a run, and looking inside one."""

import asyncio
import cProfile
import csv
import pstats

import numpy as np
import pytest
from support import H, on_each_engine, result_of, scenario

from sepleq_actors import (
    InputError,
    Law,
    Problem,
    Scenario,
    SepleqError,
    load_result,
    open_simulation,
    save_result,
    simulate,
)
from sepleq_actors.linear.regression.pipeline import Pipeline
from sepleq_actors.linear.system.form import Form

BAD = {"drop": 0.2, "duplicate": 0.1, "latency": {"kind": "uniform", "high": 4 * H}}
BOTH = ["states", "messages"]


def small(law="robust", **run):
    return scenario(Problem.random(4, 3), "complete", law, network=BAD, run=run)


@pytest.mark.parametrize("law", ["robust", "krylov"])
async def test_every_verb_becomes_an_event_that_replays_on_both_engines(law, tmp_path):
    async with open_simulation(small(law)) as sim:
        for verb in (
            lambda: sim.set_link(2, 3, latency="10ms", drop=0.5),
            lambda: sim.cut(0, 1),
            lambda: sim.repair(0, 1),
            lambda: sim.partition([0, 1]),
            sim.heal,
            lambda: sim.pause(2),
            lambda: sim.resume(2),
            lambda: sim.restart(1),
            lambda: sim.update(3, b=[1, 2, 3]),
            lambda: sim.leave(0),
            lambda: sim.join(0),
        ):
            await sim.run_for(steps=17)
            verb()
        assert (sim.step, sim.states.shape) == (11 * 17, (4, 3))
        result = await sim.finish()
    assert (result.status, len(result.events)) == ("converged", 8)
    save_result(result, tmp_path, formats=())
    for engine in ("actors", "compiled"):
        replay = await simulate(Scenario.load(tmp_path / "scenario.toml", {"run.engine": engine}))
        assert (replay.steps, replay.messages) == (result.steps, result.messages)
        np.testing.assert_allclose(replay.states, result.states, rtol=1e-12)


async def test_watching_changes_nothing_and_sees_what_the_log_holds():
    built = small(engine="actors", max_steps=200, record=BOTH)
    async with open_simulation(built) as sim:
        passages = sim.messages()
        await sim.run_for("33ms")
        result = await sim.finish()
    assert result == await simulate(built)
    seen = [
        (p.step, p.sender, p.receiver, -1 if p.lost else p.delay, p.lost) async for p in passages
    ]
    assert seen == result.message_log.tolist()


async def test_a_run_kept_going_past_convergence_replays_to_the_same_step():
    async with open_simulation(small("krylov")) as sim:
        await sim.run_for("2s")
        result = await sim.finish()
    assert (await simulate(result.scenario)).steps == result.steps >= 800


async def test_a_bad_verb_changes_nothing_and_leaving_leaves_no_task():
    before = asyncio.all_tasks()
    async with open_simulation(small()) as sim:
        for verb in (lambda: sim.cut(0, 9), sim.heal, lambda: sim.set_link(0, 1, drop=7)):
            with pytest.raises(InputError):
                verb()
        assert not sim.scenario.settings.events
    assert asyncio.all_tasks() == before
    with pytest.raises(SepleqError, match="left"):
        await sim.run_for("1s")
    with pytest.raises(TimeoutError):
        async with open_simulation(small()) as sim, asyncio.timeout(0.02):
            await sim.run_for("1000s")
    assert asyncio.all_tasks() == before


def test_a_link_event_holds_for_its_time_and_its_link():
    event = {"kind": "link", "sender": 1, "receiver": 0, "at": 5 * H, "until": 8 * H}
    run = {"max_steps": 10, "record": "messages"}
    log = result_of(events=[{**event, "latency": 2 * H}], run=run).message_log
    assert log[log["delay"] != 0].tolist() == [(step, 1, 0, 2, False) for step in (5, 6, 7)]
    log = result_of(events=[{**event, "drop": 1}], run=run).message_log
    assert log[log["lost"]].tolist() == [(step, 1, 0, -1, True) for step in (5, 6, 7)]


def test_link_counts_and_ages_by_hand():
    links = [{"sender": 0, "receiver": 1, "drop": 1}]
    network, run = {"latency": 2 * H, "links": links}, {"max_steps": 10}
    dead, late = result_of(Problem.random(2, 3), "ring", network=network, run=run).links
    assert dead[["sent", "delivered", "dropped", "max_age"]].item() == (10, 0, 10, 10)
    assert late.item() == (1, 0, 10, 8, 0, 2, 2.0, 1.9, 2)


@pytest.mark.parametrize("engine", ["actors", "compiled"])
async def test_history_is_the_states_of_shorter_runs_and_is_stored(engine, tmp_path):
    result = await simulate(small(engine=engine, max_steps=45, record=BOTH))
    assert result.history.step.tolist() == [0, 10, 20, 30, 40, 45]
    np.testing.assert_allclose(result.history.x[2], (await simulate(small(max_steps=20))).states)
    np.testing.assert_array_equal(result.history.y[0], -result.scenario.b)
    assert [result.links[key].sum() for key in ("sent", "delivered", "dropped")] == [
        *result.messages[:3]
    ]
    save_result(result, tmp_path, formats=())
    loaded = load_result(tmp_path)
    assert loaded == result
    assert loaded.links.tolist() == result.links.tolist()
    assert loaded.message_log.tolist() == result.message_log.tolist()


def test_a_long_history_stays_bounded_and_even():
    steps = result_of(run={"max_steps": 100_000, "tolerance": 0, "record": "states"}).history.step
    assert 1_000 < len(steps) <= 2_049
    assert len(set(np.diff(steps[:-1]))) == 1


def send_b(me):
    me.outbox.b[:] = me.b


def keep_inbox(me):
    me.x[:] = me.inbox.b[0]


@on_each_engine
def test_noise_and_a_quantum_reach_the_receiver(engine):
    law = Law(name="copy", message={"b": "m"}, send=send_b, step=keep_inbox)

    def received(**network):
        run = {"engine": engine, "max_steps": 1}
        return result_of(Problem.average([1.3] * 500), "ring", law, network=network, run=run).states

    assert set(received(quantum=0.5).flat) == {1.5}
    assert received(noise=0.1).std() == pytest.approx(0.1, rel=0.1)


def test_links_csv_names_the_sender_first(tmp_path):
    network = {"links": [{"sender": 1, "receiver": 0, "drop": 1}]}
    save_result(
        result_of(Problem.random(3, 3), "ring", network=network, run={"max_steps": 5}),
        tmp_path,
        formats=[],
    )
    rows = csv.DictReader((tmp_path / "links.csv").read_text().splitlines())
    assert [(row["sender"], row["receiver"]) for row in rows if row["dropped"] == "5"] == [
        ("1", "0")
    ]


async def test_a_verb_reads_no_table_and_solves_no_earlier_system_again(tmp_path, monkeypatch):
    (file := tmp_path / "t.csv").write_text("agent,x,y\na,1,3\nb,2,5\nc,4,8\n")
    built = Scenario({"file": file}, "ring", algorithm="krylov")
    solved = []
    monkeypatch.setattr(Pipeline, "run", pytest.fail)
    monkeypatch.setattr(
        Form, "target", lambda *given, own=Form.target: solved.append(0) or own(*given)
    )
    async with open_simulation(built) as sim:
        for k in range(30):
            sim.update("a", b=[k])
            sim.cut("a", "c") if k % 2 == 0 else sim.repair("a", "c")
            await sim.run_for(steps=2)
        assert len(solved) <= 31
        result = await sim.finish()
    replay = await simulate(result.scenario.replace({"title": "from its events alone"}))
    np.testing.assert_array_equal(replay.trace["relative_error"], result.trace["relative_error"])


async def test_a_verb_at_the_wrong_time_is_refused():
    built = Scenario(Problem.average([1, 2, 6]), "ring", algorithm="robust")
    async with open_simulation(built) as sim:
        with pytest.raises(InputError, match="run_for takes a duration"):
            await sim.run_for()
        with pytest.raises(InputError, match="agent 0 is present already"):
            sim.join(0)
        assert not sim.ended
        result = await sim.finish()
        assert sim.ended
        await sim.run_for(steps=5)
        assert sim.step == result.steps
        assert [passage async for passage in sim.messages()] == []
        with pytest.raises(SepleqError, match="takes no more events"):
            sim.restart(0)


def calls_in(work):
    """A measure of work that doesn't depend on the machine."""
    with cProfile.Profile() as profile:
        work()
    return pstats.Stats(profile).total_calls


VERBS = {
    "set_link": lambda sim, k: sim.set_link(k % 4, (k + 1) % 4, drop=k % 7 / 10),
    "bandwidth": lambda sim, k: sim.set_link(bandwidth=1e9 + k, duration=2 * H),
    "update": lambda sim, k: sim.update(k % 4, b=[k, 1, 2]),
    "cut": lambda sim, k: sim.repair(0, 1) if k % 2 else sim.cut(0, 1),
    "leave": lambda sim, k: sim.join(0) if k % 2 else sim.leave(0),
}


@pytest.mark.slow
@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("steps", [0, 1])
def test_a_verb_costs_the_same_however_many_came_before(verb, steps):
    late = [{"kind": "update", "agent": 1, "at": 100, "b": [0, 0, 1]}]
    built = Scenario(Problem.random(4, 3), "complete", algorithm="gdac", events=late)

    async def steer(calls):
        async with open_simulation(built) as sim:
            for k in range(calls):
                VERBS[verb](sim, k)
                await sim.run_for(steps=steps)

    asyncio.run(steer(2))
    few, many = (calls_in(lambda n=n: asyncio.run(steer(n))) for n in (30, 300))
    assert many < 11 * few


def test_building_a_scenario_is_linear_in_its_events():
    def build(count):
        events = [{"kind": "link", "at": k * H, "bandwidth": 1e9 + k} for k in range(count)]
        built = Scenario(Problem.random(4, 3), "ring", algorithm="robust", events=events)
        return calls_in(lambda: built.replace({}))

    assert build(400) < 11 * build(40)


async def test_verbs_mix_with_a_scenarios_own_events_as_its_replay_does():
    events = [
        {"kind": "update", "agent": 1, "at": 20 * H, "A": np.eye(3)},
        {"kind": "join", "agent": 3, "at": 12 * H},
        {"kind": "link", "at": 3 * H, "until": 40 * H, "drop": 0.5},
        {"kind": "pause", "agent": 2, "at": 4 * H},
    ]
    built = small(max_steps=60, record=BOTH).replace({"events": events})
    async with open_simulation(built) as sim:
        await sim.run_for(steps=6)
        sim.update(1, b=[1, 2, 3])
        sim.set_link(drop=0.1, duration=5 * H)
        sim.resume(2)
        sim.leave(0)
        await sim.run_for(steps=14)
        sim.update(1, b=[3, 2, 1])
        sim.set_link(drop=0.9)
        sim.join(0)
        result = await sim.finish()
    assert await simulate(result.scenario) == result
