"""Agents on the wall clock, in one event loop."""

import asyncio
import gc
import logging
import struct
import time

import numpy as np
import pytest
from support import FOUR_AGENTS

from sepleq_actors import (
    AgentError,
    FaultyTransport,
    InputError,
    Law,
    MemoryTransport,
    Scenario,
    Share,
    monitor_live,
    open_agent,
    open_group,
    run_in_virtual_time,
)
from sepleq_actors.live.wall_clock import WallClock
from sepleq_actors.transports.transport import Address
from sepleq_actors.transports.wire import Codec

pytestmark = pytest.mark.usefixtures("compiled_laws")

FAST = Scenario.load(FOUR_AGENTS, {"clock.step": "1ms"})


async def reaches(agent, solution):
    async with asyncio.timeout(60):
        async for estimate in agent.estimates(buffer=1):
            if np.allclose(estimate.x, solution, rtol=0, atol=1e-7):
                return True
    return False


async def test_a_group_converges_settles_and_follows_an_update():
    async with open_group(FAST) as agents, asyncio.timeout(60):
        assert not agents["0"].settled
        np.testing.assert_allclose(await agents["0"].wait_settled(), [1, -2], atol=1e-6)
        with pytest.raises(InputError, match="nan"):
            agents["0"].update(A=np.eye(2), b=[np.nan, 0])
        agents["0"].update(b=[7, 2])
        assert not agents["0"].settled
        assert await reaches(agents["3"], [2, -2])
        link = agents["1"].statistics().links["0"]
    assert link.missed / (link.missed + link.received) == pytest.approx(0.2, abs=0.08)


@pytest.mark.parametrize("name", ["robust", "elementwise"])
async def test_an_agent_that_leaves_and_returns_is_taken_back(name):
    scenario = FAST.replace({"algorithm.name": name})
    shares = [Share.of(scenario, i) for i in range(4)]
    transport = FaultyTransport(MemoryTransport(), {"latency": {"kind": "uniform", "high": "3ms"}})
    async with open_group(shares[1:], transport) as others:
        for _ in range(2):
            async with open_agent(shares[0], transport) as agent:
                assert await reaches(agent, [1, -2])
        assert others["1"].statistics().epoch >= 1


async def test_live_least_squares():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(3, 3, 2)), rng.normal(size=(3, 3))
    problem = {"A": A, "b": b, "least_squares": True}
    async with open_group(Scenario(problem, "ring", algorithm="elementwise")) as agents:
        assert await reaches(agents["1"], np.linalg.lstsq(A.sum(0), b.sum(0), rcond=None)[0])


async def test_a_monitor_joins_and_records():
    transport = MemoryTransport()
    async with open_group(FAST, transport):
        result = await monitor_live(FAST, transport, duration=60)
    assert result.status == "converged"
    assert result.trace["relative_error"][0] == 1
    np.testing.assert_allclose(result.states, [[1, -2]] * 4, atol=1e-5)
    alone = await monitor_live(FAST, transport, duration="50ms")
    assert alone.status == "max_steps"
    assert "No report came from agent 0, 1, 2, 3" in alone.warnings[-1]


def test_the_wall_clock_neither_drifts_nor_bursts():
    async def ticks():
        loop, clock, times = asyncio.get_running_loop(), WallClock(1.0), []
        for work in (0.25, 0.25, 3.5, 0.25, 0.25):
            await clock.tick()
            times.append(loop.time())
            loop._virtual_clock.now += work
        return times, clock.ticks, clock.skipped

    assert run_in_virtual_time(ticks()) == ([1, 2, 3, 6.5, 7], 5, 2)


@pytest.mark.parametrize("ordered", [False, True])
def test_faults_around_a_transport_have_their_statistics(ordered):
    async def arrivals():
        network = {"drop": 0.3, "latency": {"kind": "uniform", "low": 1, "high": 3}}
        transport = FaultyTransport(MemoryTransport(), {**network, "ordered": ordered})
        loop, at, found = asyncio.get_running_loop(), Address("run", "b"), []
        async with transport.listen(at, lambda _, data: found.append((int(data), loop.time()))):
            for number in range(4_000):
                transport.send("a", at, b"%d" % number)
            await asyncio.sleep(5)
            transport.send("a", at, b"-1")
        await asyncio.sleep(5)
        return np.transpose(found)

    numbers, times = run_in_virtual_time(arrivals())
    assert len(numbers) == pytest.approx(2_800, abs=100)
    assert numbers.min() >= 0
    assert np.all(np.diff(numbers) > 0) == ordered
    assert times.mean() == pytest.approx(3 if ordered else 2, abs=0.05)


def test_the_wire_round_trips_floats_exactly_in_version_1():
    codec = Codec("robust", "a", Address("run", "b"), 4)
    values = np.array([np.pi, -0.0, 5e-324, 1e150])
    data = codec.encode(2**52, 3, 4, values)
    assert data[:8] + data[24:] == b"SQAC\1\0\0\0" + struct.pack("<3Q4d", 2**52, 3, 4, *values)
    assert codec.decode(data).payload.tobytes() == values.tobytes()


async def test_bad_messages_are_counted_logged_sparingly_and_dropped(caplog):
    transport, share = MemoryTransport(), Share.of(FAST, 1)
    at = Address(share.run, "1")

    def message(sender="0", to=at, payload=(1.0,) * 6):
        return Codec("robust", sender, to, 6).encode(1, 99, 1, np.array(payload))

    bad = {
        "malformed": ("0", b"\x80\x04pickle"),
        "other_version": ("0", message()[:4] + b"\2" + message()[5:]),
        "other_run": ("0", message(to=Address("other", "1"))),
        "wrong_sender": ("0", message(sender="2")),
        "not_a_neighbour": ("2", message(sender="2")),
        "oversized": ("0", message() + bytes(10**6)),
        "wrong_shape": ("0", message()[:-8]),
        "non_finite": ("0", message(payload=(np.nan,) * 6)),
    }
    with caplog.at_level(logging.WARNING, "sepleq_actors"):
        async with open_group(FAST, transport) as agents:
            for sender, data in list(bad.values()) * 50:
                transport.send(sender, at, data)
            assert await reaches(agents["1"], [1, -2])
    assert agents["1"].statistics().rejected == dict.fromkeys(bad, 50)
    assert agents["1"].statistics().epoch == 0
    assert len(caplog.records) == len(bad)


async def test_a_slow_reader_loses_old_samples_and_an_abandoned_stream_goes():
    before = asyncio.all_tasks()
    async with open_group(FAST) as agents:
        slow = agents["0"].estimates(buffer=3)
        async for estimate in agents["0"].estimates():
            if estimate.tick >= 30:
                break
        gc.collect()
        assert len(agents["0"]._runner._streams) == 1
    ticks = agents["0"].statistics().ticks
    assert [estimate.tick async for estimate in slow] == [ticks - 2, ticks - 1, ticks]
    assert slow.lost == ticks - 3
    assert asyncio.all_tasks() == before


async def test_a_stalled_loop_costs_skipped_ticks():
    async with open_group(FAST) as agents:
        await anext(agents["0"].estimates())
        time.sleep(0.1)
        await anext(agents["0"].estimates())
    assert agents["0"].statistics().skipped_ticks >= 90


async def test_the_hosts_exception_and_a_laws_arrive_as_themselves():
    before = asyncio.all_tasks()
    with pytest.raises(KeyError):
        async with open_group(FAST):
            raise KeyError
    law = Law(name="bad", message_size=lambda m: 1, send=lambda me: 1 / 0, step=print, gains=())
    with pytest.raises(AgentError, match=r"agent \d failed: ZeroDivisionError"):
        async with open_group(FAST.replace({"algorithm": law})):
            await asyncio.sleep(60)
    assert asyncio.all_tasks() == before


def test_a_share_file_holds_only_its_own_part(tmp_path):
    share = Share.of(FAST, 2)
    (tmp_path / "share.toml").write_text(share.toml())
    loaded = Share.load(tmp_path / "share.toml")
    assert (loaded.A.tolist(), loaded.b.tolist()) == ([[2, -1], [0, 1]], [2, -3])
    assert (loaded.settings.sends_to, loaded.settings.listens_to) == ({"3": 1}, {"0": 1, "1": 1})
    assert (loaded.gains, loaded.run, loaded.toml()) == (FAST.gains, share.run, share.toml())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta": None}, "beta: is missing"),
        ({"algorithm": "grad"}, "centralised"),
        ({"b": [1, 2]}, "shape"),
        ({"sends_to": {"a": 1}}, "its own neighbour"),
        ({"listens_to": {"b": -1}}, r"listens_to\.b: must be above 0"),
        ({"format": 7}, "format"),
    ],
)
def test_a_bad_share_is_refused(changes, message):
    keys = {"name": "a", "A": [[1]], "b": [1], "agents": 2, "alpha": 1, "beta": 1, "gamma": 1}
    with pytest.raises(InputError, match=message):
        Share(**{**keys, "sends_to": {"b": 1}, "listens_to": {"b": 1}, **changes})
