"""Agents with no broker, on real sockets."""

import asyncio
import json
import os
import signal
import struct
import subprocess
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, suppress

import pytest
from groups import SOLUTION, problems, shares_of
from servers import free_addresses
from support import FOUR_AGENTS, SEPLEQ, sepleq

from sepleq_actors import Address, InputError, TransportError, open_agent, open_tcp
from sepleq_actors.transports import tcp, tcp_connections, tcp_wire
from sepleq_actors.transports.sealed import new_key

KEY = "k" * 43 + "="
B = Address("run", "b")


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


@asynccontextmanager
async def member(share, places, key=None):
    async with (
        open_tcp(places[share.name], places, key=key) as link,
        open_agent(share, link) as agent,
    ):
        yield agent


@asynccontextmanager
async def raw(place, greets=True):
    reader, writer = await asyncio.open_connection(*place.split(":"))
    try:
        if greets:
            await reader.readexactly(tcp_wire.HELLO_BYTES)
            writer.write(tcp_wire.GREETING + bytes(32))
        yield reader, writer
    finally:
        writer.transport.abort()


async def is_closed(reader):
    with suppress(ConnectionError):
        await asyncio.wait_for(reader.read(), 30)
    return True


@pytest.mark.parametrize(("law", "key"), [("krylov", None), ("flood", KEY)])
async def test_members_start_in_any_order_and_health_names_the_absent(law, key):
    *early, late = shares_of(law)
    places = free_addresses("0123")
    async with AsyncExitStack() as stack:
        agents = [await stack.enter_async_context(member(s, places, key)) for s in early]
        words = f"Agent 3 at {places['3']} can't be reached: connection refused"
        for _ in range(2):
            await until(lambda: words in problems(agents[0]))
            async with member(late, places, key):
                assert (await agents[0].wait_solved(60)).x == pytest.approx(SOLUTION)
                await until(lambda: agents[0].health().ok)


@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [(KEY, new_key(), "another key"), (None, KEY, "it has a key"), (KEY, None, "it has no key")],
    ids=["other", "none here", "none there"],
)
async def test_another_key_is_named_and_nothing_gets_in(ours, theirs, words):
    places, heard = free_addresses("ab"), []
    async with (
        open_tcp(places["b"], {}, key=theirs) as b,
        b.listen(B, lambda *mail: heard.append(mail)),
        open_tcp(places["a"], places, key=ours) as a,
    ):
        a.send("a", B, b"hello")
        await until(lambda: words in str(a.problems()))
    assert not heard


@pytest.mark.parametrize(
    "bad",
    [
        struct.pack("<IHHH", 2**32 - 1, 1, 1, 1),
        struct.pack("<IHHH", 0, 1, 1, 1) + b"\xff\xff\xff",
        tcp_wire.frame("a", B, b"cut short")[:-3],
        b"GET / HTTP/1.1\r\n" * 9,
    ],
    ids=["long", "no text", "cut", "garbage"],
)
@pytest.mark.parametrize("greets", [True, False])
async def test_bad_bytes_cost_one_connection(bad, greets, monkeypatch):
    monkeypatch.setattr(tcp_connections, "SILENCE", 0.3)
    place, heard = free_addresses("b")["b"], []
    async with open_tcp(place, {}) as b, b.listen(B, lambda *mail: heard.append(mail)):
        async with raw(place, greets) as (reader, writer):
            writer.write(bad)
            assert await is_closed(reader)
        async with raw(place) as (_, writer):
            writer.write(tcp_wire.frame("a", B, b"whole"))
            await until(lambda: heard)
    assert heard == [("a", b"whole")]


async def test_connections_are_bounded_and_idle_strangers_lock_no_one_out(monkeypatch):
    monkeypatch.setattr(tcp, "SPARE_CONNECTIONS", 1)
    monkeypatch.setattr(tcp_connections, "SILENCE", 600)
    places = free_addresses("ab")
    async with open_tcp(places["b"], {}), AsyncExitStack() as stack:
        idle = [
            await stack.enter_async_context(raw(places["b"], greets=False))
            for _ in range(tcp_connections.MOST_STRANGERS + 1)
        ]
        assert await is_closed(idle[0][0])
        async with open_tcp(places["a"], places) as a:
            await until(lambda: not a.problems())
            async with raw(places["b"]) as (reader, _):
                assert await reader.read() == bytes([tcp_wire.Reply.FULL])


@pytest.mark.slow
async def test_a_peer_that_stops_reading_holds_up_no_other():
    places, heard, frozen = free_addresses("abc"), [], []

    async def freeze(reader, writer):
        writer.write(tcp_wire.GREETING + bytes(33))
        frozen.append(writer)

    server = await asyncio.start_server(freeze, *places["c"].split(":"))
    async with (
        open_tcp(places["b"], {}) as b,
        b.listen(B, lambda *mail: heard.append(mail)),
        open_tcp(places["a"], places) as a,
    ):
        await until(lambda: not a.problems())
        for _ in range(100):
            for _ in range(100):
                a.send("a", Address("run", "c"), bytes(2_000))
            a.send("a", B, b"")
            await asyncio.sleep(0)
        await until(lambda: len(heard) == 100)
        assert max(len(out._queue) for out in a._outbound.values()) <= tcp_connections.MOST_QUEUED
        server.close()
        await until(lambda: "Agent c at" in str(a.problems()))
    for writer in frozen:
        writer.transport.abort()


async def test_a_neighbour_without_an_address_is_named():
    share = shares_of("krylov")[0]
    async with member(share, free_addresses("0")) as agent:
        assert f"Agent {min(share.settings.sends_to)} has no address" in problems(agent)


@pytest.mark.parametrize(
    ("listen", "peers", "words"),
    [
        ("0.0.0.0:7000", {}, "not on loopback"),
        ("127.0.0.1:7000", {"b": "b.invalid:7000"}, "not on loopback"),
        ("7000", {}, "listen: .* HOST:PORT"),
        ("127.0.0.1:7000", {"b": "127.0.0.1:70000"}, "peer b"),
        ("127.0.0.1:7000", ["127.0.0.1:7001"], "by name"),
    ],
)
async def test_bad_addresses_are_refused_before_any_socket_opens(listen, peers, words):
    with pytest.raises(InputError, match=words):
        await open_tcp(listen, peers).__aenter__()


async def test_a_port_in_use_is_named():
    place = free_addresses("a")["a"]
    async with open_tcp(place, {}):
        with pytest.raises(TransportError, match="address already in use"):
            await open_tcp(place, {}).__aenter__()


@pytest.mark.parametrize("flags", [(), ("--peer", "1=127.0.0.1:1")])
def test_the_command_asks_for_a_way_to_the_others(flags, monkeypatch):
    monkeypatch.delenv("NATS_URL", raising=False)
    ran = sepleq("agent", FOUR_AGENTS, "--id", 0, *flags)
    assert (ran.exit_code, "--listen HOST:PORT" in ran.output) == (2, True)


@pytest.mark.slow
async def test_processes_outlive_kills_and_freezes_and_report_to_a_monitor():
    places = free_addresses([*"0123", "monitor"])
    shared = [FOUR_AGENTS, "--run", "test", "--set", "algorithm.name=krylov"]
    peers = [word for name, place in places.items() for word in ("--peer", f"{name}={place}")]

    def start(*words):
        command = [*SEPLEQ, *words]
        process = subprocess.Popen(
            command, env=os.environ | {"SEPLEQ_KEY": KEY}, stdout=subprocess.PIPE
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    def start_agent(name):
        return start("agent", *shared, "--id", name, "--listen", places[name], *peers)

    with ExitStack() as stack:
        others = {name: start_agent(name) for name in "123"}
        async with member(shares_of("krylov")[0], places, KEY) as agent:
            assert (await agent.wait_solved(60)).x == pytest.approx(SOLUTION)
            others["2"].kill()
            others["1"].send_signal(signal.SIGSTOP)
            await until(lambda: "Agent 2 at" in problems(agent))
            await until(lambda: "it was silent for 5 s" in problems(agent))
            others["1"].send_signal(signal.SIGCONT)
            start_agent("2")
            agent.add_measurements([[1, 0]], [8])
            assert (await agent.wait_solved(60)).x == pytest.approx([2, -2])
            monitor = start(
                "monitor", *shared, "--listen", places["monitor"], "--json", "--duration", "40s"
            )
            printed, _ = await asyncio.to_thread(monitor.communicate)
    assert json.loads(printed)["status"] == "converged"


async def test_a_frame_that_is_too_long_is_refused_before_its_bytes_come(monkeypatch):
    monkeypatch.setattr(tcp_connections, "SILENCE", 600)
    place = free_addresses("b")["b"]
    async with open_tcp(place, {}) as b, raw(place) as (_, writer):
        writer.write(struct.pack("<IHHH", tcp_wire.MAX_PAYLOAD + 1, 1, 1, 1))
        await until(lambda: b.refused(B)["", "malformed"] == 1)


async def test_the_end_that_dialled_answers_each_heartbeat():
    places = free_addresses("ab")
    answers = asyncio.Queue()

    async def beat(reader, writer):
        writer.write(tcp_wire.GREETING + bytes(tcp_wire.CHALLENGE_BYTES))
        await reader.readexactly(tcp_wire.HELLO_BYTES)
        writer.write(bytes([tcp_wire.Reply.WELCOME]))
        await until(lambda: not a.problems())
        for _ in range(2):
            writer.write(bytes([tcp_wire.Reply.WELCOME]))
            answers.put_nowait(await reader.readexactly(len(tcp_wire.HEARTBEAT)))
        writer.close()

    async with (
        await asyncio.start_server(beat, *places["b"].split(":")),
        open_tcp(places["a"], places) as a,
        asyncio.timeout(20),
    ):
        assert [await answers.get() for _ in range(2)] == [tcp_wire.HEARTBEAT] * 2
