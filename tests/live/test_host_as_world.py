"""Readings, actions, timers and rehearsals of live agents."""

import asyncio
import json
import threading

import live_platoon
import numpy as np
import pytest
from groups import SOLUTION, changed, problems, shares_of
from platoon import growth, platoon
from pydantic import BaseModel
from support import virtually
from worlds import Clear, Gather, robots

from sepleq_actors import (
    AgentError,
    Behaviour,
    InputError,
    Law,
    MemoryTransport,
    Problem,
    Scenario,
    Share,
    World,
    open_agent,
    open_group,
    run_in_virtual_time,
    simulate_blocking,
)


def remember(me):
    me.state.first[:] = me.sensed.place


def steer(me):
    me.action.push[:] = me.sensed.gain[0] * me.sensed.place
    me.action.first[:] = me.state.first


STEER = Law(
    name="steer",
    senses={"place": 2, "gain": 1},
    acts={"push": 2, "first": 2},
    state={"first": 2},
    message={"x": 1},
    start=remember,
    step=steer,
)


def alone(law):
    share = Share(
        "a", [[1]], [0], members=["a"], sends_to=[], listens_to=[], algorithm=law, step="10ms"
    )
    return open_agent(share, MemoryTransport())


@virtually
async def test_a_law_waits_for_every_field_and_starts_on_its_first_readings():
    async with alone(STEER) as agent:
        agent.sense(gain=2)
        await asyncio.sleep(1)
        assert "no reading of place" in problems(agent)
        assert not agent.action.push.any()
        await asyncio.to_thread(agent.sense, place=[1, 2])
        actions = agent.actions()
        assert (await anext(actions)).push.tolist() == [2, 4]
        agent.sense(place=[3, 4])
        action = await anext(actions)
        assert (action.push.tolist(), action.first.tolist()) == ([6, 8], [1, 2])
        action.push[:] = 0
        assert agent.action.push.tolist() == [6, 8]
        assert agent.health().ok


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"place": [1, np.nan]}, "finite"),
        ({"place": [1, 2, 3]}, r"give \(2,\)"),
        ({"place": 1}, r"give \(2,\)"),
        ({"place": "far"}, "numbers"),
        ({"plaec": [1, 2]}, "did you mean 'place'"),
    ],
)
@virtually
async def test_bad_readings_change_nothing(bad, words):
    async with alone(STEER) as agent:
        agent.sense(gain=1, place=[1, 2])
        with pytest.raises(InputError, match=words):
            agent.sense(gain=5, **bad)
        assert (await anext(agent.actions())).push.tolist() == [1, 2]


@virtually
async def test_a_nan_never_reaches_the_host_and_health_gives_the_true_cause():
    def slip(me):
        me.action.push[:] = np.nan if me.tick == 3 else 1

    with pytest.raises(AgentError, match="its action is nan"):
        async with alone(Law(name="slip", acts={"push": 1}, message={"x": 1}, step=slip)) as agent:
            assert agent.running
            await asyncio.sleep(1)
    assert (agent.running, agent.action.push[0]) == (False, 0)
    assert "its action is nan" in problems(agent)


class Nothing(BaseModel):
    pass


def timed(fired):
    class Timed(Behaviour):
        messages = (Nothing,)

        def start(self):
            if self.index == 0:
                self.after("50ms", self.note, "once")
                self.after(0.03, self.note, "never").cancel()
                self.after(0.014, self.again)

        def note(self, word):
            fired.append((word, round(self.time, 6)))

        def again(self):
            self.note("again")
            if self.time < 0.035:
                self.after(0, self.again)

    run = {"max_steps": 20, "min_steps": 20}
    return Scenario(Problem.random(2, 1), "ring", algorithm=Timed, clock={"step": "10ms"}, run=run)


def test_timers_fire_at_the_same_times_simulated_and_live():
    async def live(scenario):
        async with open_group(scenario):
            await asyncio.sleep(0.2)

    simulated, real = [], []
    simulate_blocking(timed(simulated))
    run_in_virtual_time(live(timed(real)))
    assert simulated == real == [("again", 0.02), ("again", 0.03), ("again", 0.04), ("once", 0.05)]


def test_a_restart_cancels_timers():
    fired = []
    events = [{"kind": "restart", "agent": 0, "at": "40ms"}]
    simulate_blocking(timed(fired).replace({"events": events}))
    assert [time for word, time in fired if word == "once"] == [0.09]


def test_a_behaviour_that_waits_for_a_timer_is_not_called_biased():
    class Late(Behaviour):
        messages = (Nothing,)

        def start(self):
            self.after("30s", setattr, self, "x", np.ones(1))

    result = simulate_blocking(
        Scenario(Problem(np.ones((2, 1, 1)), np.ones((2, 1))), "ring", algorithm=Late)
    )
    assert (result.status, result.final.time) == ("converged", pytest.approx(30, abs=0.2))


@virtually
async def test_a_behaviours_code_runs_only_on_the_loop():
    calls = []

    class Watched(Behaviour):
        messages = (Nothing,)

        def start(self):
            calls.append(("start", threading.get_ident()))

        def changed(self):
            calls.append((self.b[0], threading.get_ident()))

    async with alone(Watched) as agent:
        await asyncio.to_thread(agent.update, b=[7])
        await asyncio.to_thread(agent.reset)
        assert not agent.settled
        await asyncio.sleep(0.02)
    assert calls == [(what, threading.get_ident()) for what in ("start", 7, "start")]


def rehearsed(scenario, seconds):
    made = []

    class Kept(scenario.world.kind):
        def start(self):
            super().start()
            made.append(self)

    async def rehearse():
        async with open_group(scenario.replace({"world": {"name": Kept}})) as agents:
            await asyncio.sleep(seconds)
            return [agent.estimate for agent in agents.values()], [*map(problems, agents.values())]

    return *run_in_virtual_time(rehearse()), made[-1]


@pytest.mark.parametrize("keys", [{}, {"law": Gather}])
def test_a_rehearsal_gathers_robots_as_the_simulation_does(keys):
    scenario = robots(n=12, run={"duration": "3s"}, **keys)
    simulated = simulate_blocking(scenario).positions
    _, _, world = rehearsed(scenario, 3.007)
    np.testing.assert_allclose(world.positions, simulated[-1], rtol=1e-12)


@pytest.mark.parametrize("links", [{"up": False}, {"drop": 1}, {"latency": 5}])
def test_a_rehearsal_plays_the_worlds_links(links):
    class Cut(Clear):
        def links(self, sender, receiver):
            return links

    first = simulate_blocking(robots(Cut)).positions[0]
    assert np.array_equal(rehearsed(robots(Cut), 1)[2].positions, first)


def test_a_rehearsal_gives_built_in_laws_the_worlds_data():
    class Jump(World):
        def data(self):
            return {"b": np.full((3, 1), 4.0)} if 1 <= self.time < 1.005 else None

    problem = Problem(np.ones((3, 1, 1)), np.ones((3, 1)))
    scenario = Scenario(problem, "ring", algorithm="krylov", world=Jump, run={"duration": "2s"})
    assert rehearsed(scenario, 2)[0] == pytest.approx(np.full((3, 1), 4))


def test_a_chain_is_healthy():
    assert rehearsed(platoon(3), 3)[1] == ["", "", ""]


@pytest.mark.slow
@pytest.mark.parametrize("delay", ["20ms", "300ms"])
def test_the_live_platoon_swings_as_the_simulated_one(delay):
    simulated = growth(simulate_blocking(platoon(5).replace({"network.latency": delay})))
    assert run_in_virtual_time(live_platoon.growth(delay)) == pytest.approx(simulated, abs=0.015)


@virtually
async def test_answers_come_once_each_and_leave_the_group_at_rest():
    async with open_group(shares_of("flood")) as agents:
        answers = agents["0"].answers()
        assert (await anext(answers)).x == pytest.approx(SOLUTION)
        await agents["0"].wait_solved()
        await asyncio.sleep(5)
        sent = agents["0"].statistics().sent
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(answers), 60)
        assert agents["0"].statistics().sent == sent
        assert agents["2"].add_measurements([[1, 0]], [8], batch="one") is True
        assert agents["2"].add_measurements([[1, 0]], [8], batch="one") is False
        answer = await anext(answers)
        assert answer.x == pytest.approx([2, -2])
        assert (await anext(agents["0"].answers())).x == pytest.approx([2, -2])
        for record in (answer, agents["0"].health(), agents["0"].statistics()):
            assert json.loads(json.dumps(record.to_dict(), allow_nan=False)) == record.to_dict()
    assert [answer async for answer in answers] == []


@pytest.mark.parametrize("law", ["robust", "krylov"])
@virtually
async def test_wait_settled_times_out_with_the_reasons(law):
    async with open_group(shares_of(law)[:3]) as agents:
        with pytest.raises(TimeoutError, match="The link 3 → 0 is silent"):
            await agents["0"].wait_settled(timeout="2s")


class Moody(MemoryTransport):
    is_failing = True

    def __len__(self):
        return 0

    def send(self, sender, to, data):
        if self.is_failing:
            raise BlockingIOError
        super().send(sender, to, data)


@virtually
async def test_a_send_that_raises_is_a_loss_even_from_a_falsy_transport():
    async with open_group(shares_of("krylov"), transport := Moody()) as agents:
        await asyncio.sleep(1)
        assert "BlockingIOError" in problems(agents["0"])
        assert agents["0"].statistics().failed_sends > 100
        transport.is_failing = False
        assert (await agents["0"].wait_solved(5)).x == pytest.approx(SOLUTION)
        await asyncio.sleep(3)
        assert agents["0"].health().ok


@virtually
async def test_health_tells_of_a_limit_that_has_fallen():
    shares = [changed(share) for share in shares_of("krylov")]
    async with open_group(shares, transport := MemoryTransport()) as agents:
        await agents["0"].wait_solved()
        transport.max_payload = 100
        assert "can't send: a message takes" in problems(agents["0"])
