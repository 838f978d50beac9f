"""What an actuator is told when a sensor, a neighbour, the host or the law fails."""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from sepleq_actors import (
    AgentError,
    FaultyTransport,
    Law,
    MemoryTransport,
    Scenario,
    Share,
    World,
    open_agent,
    open_group,
    run_in_virtual_time,
    simulate_blocking,
)
from sepleq_actors.live import links


def push(me):
    me.action.u[0] = 1 / me.sensed.y[0].item()


PUSH = Law(name="push", senses={"y": 1}, acts={"u": 1}, step=push)
CAREFUL = replace(PUSH, safe={"u": -1.0}, reading_timeout="50ms")


def alone(law):
    return open_agent(Share("a", algorithm=law, step="10ms"), MemoryTransport())


def in_virtual_time(test):
    def run():
        run_in_virtual_time(test())

    return run


@in_virtual_time
async def test_old_readings_give_the_safe_action_until_new_ones_come():
    async with alone(CAREFUL) as agent:
        for _ in range(2):
            agent.sense(y=0.5)
            await asyncio.sleep(0.035)
            assert (agent.action.u[0], agent.health().codes) == (2, ())
            await asyncio.sleep(10)
            assert (agent.action.u[0], agent.health().codes) == (-1, ("stale_reading",))
            assert not agent.settled


@in_virtual_time
async def test_a_controller_is_settled_only_on_fresh_readings_that_stand_still():
    async with alone(PUSH) as agent:
        for readings, is_settled in (([1.0] * 300, True), ([1.0, 2.0] * 150, False)):
            for y in readings:
                agent.sense(y=y)
                await asyncio.sleep(0.01)
            assert agent.settled is is_settled
        await asyncio.sleep(120)
        assert not agent.settled


async def test_the_action_falls_safe_while_the_loop_is_stalled():
    async with alone(replace(CAREFUL, reading_timeout=0.3)) as agent:
        agent.sense(y=0.5)
        assert (await anext(agent.actions())).u[0] == 2
        time.sleep(0.4)
        agent.sense(y=0.5)
        assert agent.action.u[0] == -1
        await asyncio.sleep(0.03)
        assert "skipped_ticks" in agent.health().codes


@pytest.mark.parametrize(
    ("law", "ending", "left"),
    [(PUSH, "close", 2), (CAREFUL, "close", -1), (PUSH, "law", 0), (PUSH, "host", 0)],
)
def test_what_is_left_once_an_agent_has_stopped(law, ending, left):
    async def main():
        with suppress(AgentError, KeyError):
            async with alone(law) as agent:
                actions = agent.actions(newest=True)
                agent.sense(y=0.5)
                await asyncio.sleep(0.025)
                if ending == "host":
                    raise KeyError
                agent.sense(y=0.0 if ending == "law" else 0.5)
                await asyncio.sleep(0.02)
        return agent.action.u[0], [action.u[0] async for action in actions]

    assert run_in_virtual_time(main()) == (left, [left])


@pytest.mark.parametrize("newest", [False, True])
def test_health_tells_of_a_reader_that_falls_behind(newest):
    async def main():
        async with alone(PUSH) as agent:
            agent.sense(y=1.0)
            actions = agent.actions(newest=newest)
            for _ in range(10):
                await anext(actions)
                await asyncio.sleep(0.05)
            return agent.health().codes

    assert run_in_virtual_time(main()) == (() if newest else ("slow_reader",))


def tell(me):
    me.outbox.p[:], me.outbox.v[:] = 1 + me.params.day, 2


def copy(me):
    me.action.seen[:] = me.inbox.p[0, 0], min(me.age[0], 99)


def teller(fields="pv", day=0):
    law = Law(name="pv", message=dict.fromkeys(fields, 1), send=tell, params={"day": day})
    return Share("a", sends_to=["b"], algorithm=law, step="10ms")


def hearer(message=None):
    law = Law(name="pv", message=message or {"v": 1, "p": 1}, acts={"seen": 2}, step=copy)
    return Share("b", listens_to=["a"], algorithm=law, step="10ms")


@in_virtual_time
async def test_fields_go_by_name_and_ages_are_exact_whenever_the_agents_opened():
    network = FaultyTransport(MemoryTransport(), {"latency": "30ms"}, step="10ms")
    async with open_agent(teller(), network):
        await asyncio.sleep(5)
        async with open_agent(hearer(), network) as agent:
            await asyncio.sleep(1.005)
            np.testing.assert_allclose(agent.action.seen, [1, 0.03])
            assert agent.statistics().links["a"].age == pytest.approx({"median": 0.03, "p99": 0.03})
            assert agent.health().ok


@pytest.mark.parametrize(
    ("message", "words"), [({"p": 3}, "sends p with shape"), ({"p": 1, "q": 1}, "hears q")]
)
def test_health_tells_of_layouts_that_do_not_fit(message, words):
    async def main():
        async with open_group([teller(), hearer(message)]) as agents:
            await asyncio.sleep(1)
            return agents["b"].health().problems

    assert words in " ".join(run_in_virtual_time(main()))


@pytest.mark.parametrize("code", ["clock_ahead", "no_age"])
def test_health_tells_of_ages_that_cannot_be_trusted(code, monkeypatch):
    if code == "no_age":
        monkeypatch.setattr(links, "with_time", lambda epoch, now: epoch)
    else:
        true_time = links.microseconds
        monkeypatch.setattr(links, "microseconds", lambda loop: true_time(loop) + 7_200 * 10**6)

    async def main():
        async with open_group([teller("vp"), hearer()]) as agents:
            await asyncio.sleep(1)
            return agents["b"].health().codes

    assert run_in_virtual_time(main()) == (code,)


@in_virtual_time
async def test_an_old_message_displaces_no_sender_living_or_silent():
    class Tapped(MemoryTransport):
        said = []

        def send(self, sender, to, data):
            self.said.append((sender, to, data))
            super().send(sender, to, data)

    network = Tapped()
    async with open_agent(teller(day=100), network):
        await asyncio.sleep(0.015)
    yesterday = [*network.said]
    await asyncio.sleep(86_400)
    async with open_agent(hearer(), network) as agent:
        actions = agent.actions(buffer=10_000)
        async with open_agent(teller(), network):
            await asyncio.sleep(0.1)
            for _ in range(5):
                [network.send(*message) for message in yesterday]
                await asyncio.sleep(0.1)
        await asyncio.sleep(5)
        [network.send(*message) for message in yesterday * 5]
        await asyncio.sleep(1)
    assert max([action.seen[0] async for action in actions]) == 1


class Ramp(World):
    def sense(self):
        return {"y": np.full(self.n, 1 + round(self.time / self.h))}


def simulated(**changes):
    run = {"max_steps": 12, "sample_every": 1, "record": ["sensed", "action"]}
    law = replace(CAREFUL, reading_timeout="20ms")
    scenario = Scenario(
        graph={"edges": [[0, 1]]}, algorithm=law, world=Ramp, clock={"step": "10ms"}, run=run
    )
    history = simulate_blocking(scenario.replace(changes)).history
    return history.sensed["y"][1:, 0, 0].tolist(), history.action["u"][1:, 0, 0]


@pytest.mark.parametrize(
    ("kind", "safe_in"), [("blind", [5, 6, 7]), ("pause", [5, 6, 7]), ("leave", range(3, 12))]
)
def test_a_simulated_agent_fails_safe_too(kind, safe_in):
    until = {} if kind == "leave" else {"until": "80ms"}
    sensed, actions = simulated(events=[{"kind": kind, "at": "30ms", "agent": 0, **until}])
    assert np.flatnonzero(actions == -1).tolist() == [*safe_in]
    assert sensed[2:9] == ([3] * 6 + [9] if kind == "blind" else [*range(3, 10)])


def test_a_late_sensor_holds_the_first_reading_until_the_next_has_come():
    assert simulated(sensors={"latency": "20ms"})[0] == [1, 1, 1, *range(2, 11)]
