"""Laws that decide what they send, and links on which that costs something."""

import asyncio
import dataclasses
import struct

import numpy as np
import pytest
from choco_gossip import CHOCO
from event_triggered import EVENT
from pairwise_gossip import Gossip
from pydantic import BaseModel
from support import H, on_each_engine, sepleq, strict_json, virtually

from sepleq_actors import (
    Address,
    AgentError,
    Behaviour,
    FaultyTransport,
    Graph,
    Law,
    MemoryTransport,
    Problem,
    Scenario,
    Share,
    Vector,
    check,
    open_group,
    open_nats,
    open_simulation,
    run_in_virtual_time,
    simulate_blocking,
    sweep,
    tune,
)

JUMBLED = {"duplicate": 0.3, "drop": 0.2, "latency": {"kind": "uniform", "high": 5 * H}}


def toss(me):
    for link in range(me.n - 1):
        me.sending[link] = me.random.random() < me.params.chance
    me.bits[:] = 12
    me.outbox.one[:] = 1


def count(me, link, message):
    me.state.received += message.one[0]


def show(me):
    me.x[0] = me.state.received


COUNTER = Law(
    name="counter",
    params={"chance": 0.25},
    state={"received": ()},
    message={"one": 1},
    send=toss,
    receive=count,
    step=show,
)


def counted(engine, steps=400, chance=0.25, agents=3, **sections):
    run = {"engine": engine, "max_steps": steps, "tolerance": 0, "record": ["messages", "received"]}
    law = {"name": COUNTER, "params": {"chance": chance}}
    return simulate_blocking(
        Scenario(Problem.average([1] * agents), "complete", algorithm=law, run=run, **sections)
    )


@pytest.mark.slow
def test_a_law_sees_every_message_and_pays_only_for_those_it_sends():
    result, compiled = (counted(engine, network=JUMBLED) for engine in ("actors", "compiled"))
    counts = result.messages
    assert result.states.sum() == counts.delivered == result.history.fields["received"][-1].sum()
    assert counts.sent == len(result.message_log) == pytest.approx(6 * 400 * 0.25 * 1.24, rel=0.1)
    assert (counts.bits_sent, counts.bytes_sent) == (12 * counts.sent, (48 + 2) * counts.sent)
    for part in ("states", "trace", "links", "message_log"):
        assert getattr(compiled, part).tobytes() == getattr(result, part).tobytes()
    assert counted("actors", network=JUMBLED, seed=1).messages.sent != counts.sent


@on_each_engine
def test_a_saturated_link_carries_its_bandwidth_and_its_queue_adds_a_known_wait(engine):
    # A message of 100 bits takes four steps.
    network = {"bandwidth": "10kbit/s", "header": 11, "queue": 5}
    result = counted(engine, chance=1, agents=2, network=network)
    assert result.links["delivered"].tolist() == [99, 99]
    assert (
        result.links["overflowed"].tolist() == result.links["dropped"].tolist() == [400 - 105] * 2
    )
    delays = result.message_log[(result.message_log["sender"] == 0) & ~result.message_log["lost"]][
        "delay"
    ]
    assert delays[:7].tolist() == [4, 7, 10, 13, 16, 19, 22]
    assert set(delays[8:]) == {(5 + 1) * 4}
    assert "bandwidth is 10 kbit/s" in " ".join(result.warnings)


@on_each_engine
def test_an_event_narrows_one_link_for_a_while(engine):
    narrow = {
        "kind": "link",
        "sender": 0,
        "receiver": 1,
        "bandwidth": 10_000,
        "queue": 0,
        "header": 11,
    }
    result = counted(
        engine, chance=1, agents=2, events=[narrow | {"at": 100 * H, "until": 200 * H}]
    )
    assert result.links["overflowed"].tolist() == [75, 0]


def test_check_warns_of_a_link_that_is_offered_too_much():
    def advice(rate):
        built = Scenario(
            Problem.random(3, 1), "ring", algorithm="gdac", network={"bandwidth": rate}
        )
        return " ".join(check(built)["advice"])

    assert "204.8 kbit/s" in advice("200kbit/s")
    assert "bandwidth" not in advice("205kbit/s")


def test_a_faulty_transport_queues_as_a_simulated_link_does():
    async def arrivals():
        transport = FaultyTransport(
            MemoryTransport(), {"bandwidth": 800, "queue": 3, "header": 10, "latency": 5}
        )
        loop, at, times = asyncio.get_running_loop(), Address("run", "b"), []
        async with transport.listen(at, lambda *_: times.append(loop.time())):
            for _ in range(10):
                transport.send("a", at, bytes(90))
            await asyncio.sleep(60)
        return times

    assert run_in_virtual_time(arrivals()) == pytest.approx([6, 7, 8, 9])


def test_silence_is_no_dead_link_and_a_frozen_law_is_biased():
    built = Scenario(
        Problem.average([0, 1, 5, 9]),
        "path",
        algorithm=EVENT,
        clock={"step": "10ms"},
        run={"tolerance": 1e-3},
    )
    assert simulate_blocking(built).status == "converged"

    def once(me):
        me.sending[:] = me.x[0] == 0

    def stay(me):
        me.x[:] = me.b

    law = Law(name="frozen", message={"x": "m"}, send=once, step=stay)
    result = simulate_blocking(Scenario(Problem.average([1, 5]), "ring", algorithm=law))
    assert (result.status, result.messages.sent) == ("biased", 2)
    assert "krylov" not in result.advice


def test_choco_follows_its_papers_matrix_form():
    inputs, steps = np.random.default_rng(0).normal(size=(4, 8)), 30
    run, law = {"max_steps": steps, "tolerance": 0}, {"name": CHOCO, "params": {"k": 2}}
    result = simulate_blocking(
        Scenario(Problem.average(inputs), Graph.ring(4).undirected(), algorithm=law, run=run)
    )
    W = (np.eye(4) + np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)) / 3
    X, public = inputs.copy(), np.zeros_like(inputs)
    for _ in range(steps):
        change = X - public
        public += change * (np.abs(change) >= np.sort(np.abs(change))[:, [-2]])
        X += 0.15 * (W - np.eye(4)) @ public
    np.testing.assert_allclose(result.states, X, atol=1e-12)
    assert result.messages.bits_sent == steps * 8 * 2 * (64 + 3)


class Part(BaseModel):
    total: Vector
    weight: float


class PushSum(Behaviour):
    name = "push_sum"
    messages = (Part,)
    defaults = {"give": 0.5}

    def start(self):
        self.total, self.weight = self.b.copy(), 1.0

    def tick(self):
        part = Part(total=self.params.give * self.total, weight=self.params.give * self.weight)
        self.send(self.random.choice(self.sends_to), part)
        self.total, self.weight = self.total - part.total, self.weight - part.weight
        part.total[:] = np.nan

    def receive(self, sender, message):
        self.total, self.weight = self.total + message.total, self.weight + message.weight
        self.x = self.total / self.weight


AVERAGE = Scenario(Problem.average([1, 2, 6, 7]), "grid", algorithm=PushSum)


@pytest.mark.slow
def test_a_behaviour_converges_under_delay_and_is_biased_under_loss():
    result = simulate_blocking(AVERAGE.replace({"network.latency": 3 * H}))
    assert (result.status, result.solution) == ("converged", pytest.approx([4]))
    assert result.messages.bits_sent == 128 * result.messages.sent == 128 * 4 * result.steps
    lossy = simulate_blocking(AVERAGE.replace({"network.drop": 0.2}))
    assert (lossy.status, "sepleq stress" in lossy.advice) == ("biased", True)


def test_a_behaviours_exception_names_the_agent_and_the_step():
    class Brittle(PushSum):
        def changed(self):
            raise KeyError("oh")

    update = {"kind": "update", "agent": 2, "at": 7 * H, "b": [0]}
    with pytest.raises(AgentError, match="agent 2 failed at step 7: KeyError"):
        simulate_blocking(AVERAGE.replace({"algorithm": Brittle, "events": [update]}))


async def test_a_behaviour_is_steered_and_watched():
    async with open_simulation(AVERAGE) as sim:
        passages = sim.messages()
        sim.pause(1, duration=10 * H)
        await sim.run_for(steps=2)
        result = await sim.finish()
    assert (await anext(passages)).message.weight == 0.5
    assert result.status == "converged"


@pytest.mark.slow
def test_a_behaviour_works_in_every_study(tmp_path):
    rows = sweep(AVERAGE, {"algorithm.params.give": [0.1, 0.5]}, out=tmp_path / "s", workers=2).rows
    assert [row["status"] for row in rows] == ["converged"] * 2
    assert rows[0]["steps"] > rows[1]["steps"]
    assert (
        tune(AVERAGE.replace({"algorithm.params.give": 0.1, "run.tolerance": 1e-3})).params["give"]
        > 0.2
    )
    (file := tmp_path / "s.toml").write_text(
        'problem.b = [1, 2, 6]\ngraph.kind = "path"\nalgorithm.name = "pairwise_gossip"'
    )
    law = ("--law", Gossip.start.__code__.co_filename)
    ran = sepleq("run", file, *law, "--json", "--out", tmp_path / "r", "--report")
    assert strict_json(ran.stdout)["solution"] == pytest.approx([3])
    for x in ("messages", "bits", "bytes"):
        assert (
            sepleq("plot", tmp_path / "r", "--x", x, "--out", tmp_path / f"{x}.png").exit_code == 0
        )


async def test_a_behaviour_runs_over_nats(nats_server):
    async with (
        open_nats(nats_server().url) as nats,
        open_group(AVERAGE, nats) as agents,
        asyncio.timeout(30),
    ):
        assert await agents["0"].wait_settled() == pytest.approx([4])
        assert agents["0"].health().ok


@virtually
async def test_a_peers_bad_message_never_reaches_a_behaviour():
    transport, frames = MemoryTransport(), []
    at = Address(Share.of(AVERAGE, 1).run, "1")
    async with open_group(AVERAGE, transport) as agents:
        async with transport.listen(at, lambda sender, data: frames.append((sender, data))):
            await asyncio.sleep(0.1)
        sender, frame = next(each for each in frames if b"weight" in each[1])
        for bad in (
            frame.replace(b"weight", b"height"),
            frame[:-3],
            frame[:-8] + struct.pack(">d", np.nan),
            frame[:50],
        ):
            transport.send(sender, at, bad)
        assert await agents["1"].wait_settled() == pytest.approx([4])
        assert agents["1"].statistics().rejected == {"invalid": 2, "non_finite": 1, "malformed": 1}


@virtually
async def test_a_live_law_may_be_silent_and_sees_every_message():
    quiet = dataclasses.replace(COUNTER, params={"chance": 0.005})
    async with open_group(
        Scenario(Problem.average([1] * 3), "complete", algorithm=quiet)
    ) as agents:
        await asyncio.sleep(10)
        counts = [agent.statistics() for agent in agents.values()]
        assert sum(each.sent for each in counts) == pytest.approx(6 * 4_000 * 0.005, rel=0.3)
        links = counts[0].links.values()
        assert agents["0"].estimate[0] == sum(link.received for link in links)
        assert not any(link.missed for link in links)
        assert "silent" not in " ".join(agents["0"].health().problems)
