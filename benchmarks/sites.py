"""flood's cost beside krylov's, a masked fit over NATS, and the search for faults on every law."""

import asyncio
import tempfile
import time
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import numpy as np
from exact_sums import DATA, published
from servers import NatsServer

from sepleq_actors import (
    Graph,
    Problem,
    Scenario,
    Share,
    open_agent,
    open_group,
    open_nats,
    simulate_blocking,
    stress,
)
from sepleq_actors.linear.laws.flood.masks import record_bytes
from sepleq_actors.scenario.registry import built_in_laws

RNG = np.random.default_rng(0)
FIT = Problem.from_measurements(6, RNG.normal(size=(60, 3)), RNG.normal(size=60))


def costs():
    rows = RNG.normal(size=(4_000, 301))
    systems = (
        [each[:3] for each in published() if "bus" in each[0] or each[0] == "Longley"]
        if DATA.exists()
        else []
    )
    systems += [
        ("G1, five unknowns", Problem.random(), "g1"),
        ("300 features", Problem.from_measurements(8, rows[:, 1:], rows[:, 0]), "ring"),
    ]
    for name, problem, graph in systems:
        found = []
        for law, engine, drop in (
            ("flood", "actors", 0),
            ("flood", "actors", 0.3),
            ("krylov", "compiled", 0.3),
        ):
            run = {"engine": engine, "sample_every": 1}
            built = Scenario(problem, graph, algorithm=law, network={"drop": drop}, run=run)
            runs = [simulate_blocking(built.with_seed(seed)) for seed in range(5 if drop else 1)]
            assert all(run.status == "converged" for run in runs)
            steps, size = np.median([[run.steps, run.messages.bytes_sent] for run in runs], axis=0)
            found.append(f"{law} at {drop:.0%} loss {steps:,.0f} steps, {size / 1e3:,.0f} kB")
        print(f"{name}:", "; ".join(found))


async def _masked_fit(url, sites=10, rows=100_000, columns=30):
    names, tables = [*map(str, range(sites))], RNG.normal(size=(sites, rows, columns + 1))
    common = {"members": names, "algorithm": "flood", "params": {"masked": True}}
    began, shares = time.perf_counter(), []
    for name, table in zip(names, tables, strict=True):
        others = [other for other in names if other != name]
        shares.append(
            Share.from_measurements(
                name, table[:, 1:], table[:, 0], sends_to=others, listens_to=others, **common
            )
        )
    factored = time.perf_counter()
    async with open_nats(url) as nats, open_group(shares, nats) as agents:
        answer = await agents["0"].wait_solved()
        solved = time.perf_counter()
    pooled = tables.reshape(-1, columns + 1)
    direct = np.linalg.lstsq(pooled[:, 1:], pooled[:, 0], rcond=None)[0]
    np.testing.assert_allclose(answer.x, direct, rtol=1e-9)
    print(
        f"{answer.fit.rows:,} rows: {factored - began:.1f} s to factor them and "
        f"{solved - factored:.1f} s to the masked answer; "
        f"{(solved - began) / (time.perf_counter() - solved):.1f} × a pooled lstsq"
    )


def masked_fit():
    with tempfile.TemporaryDirectory() as folder:
        server = NatsServer(Path(folder)).start()
        try:
            asyncio.run(_masked_fit(server.url))
        finally:
            server.stop()


def search():
    for law in (*built_in_laws(), {"name": "flood", "params": {"masked": True}}):
        problem, began = Problem.average(FIT.b) if law == "dac" else FIT, time.perf_counter()
        tries = 200 if "flood" in str(law) else 50
        scenario = Scenario(problem, Graph.ring(6).undirected(), algorithm=law)
        report = stress(scenario, tries=tries, lasting=True)
        print(
            f"{law}, {time.perf_counter() - began:.0f} s:",
            *report.lines()[:-1],
            sep="\n",
            flush=True,
        )


def _masked_shares(sites, columns, rows):
    names = [*map(str, range(sites))]
    tables = RNG.normal(size=(sites, rows, columns + 1))
    common = {"members": names, "algorithm": "flood", "params": {"masked": True}}
    others = [[other for other in names if other != name] for name in names]
    return [
        Share.from_measurements(name, t[:, 1:], t[:, 0], sends_to=rest, listens_to=rest, **common)
        for name, t, rest in zip(names, tables, others, strict=True)
    ]


async def _slow_proxy(port, bytes_a_second):
    """On loopback, with that rate in each direction of each connection."""

    async def pump(reader, writer):
        free_at = 0.0
        with suppress(OSError):
            while data := await reader.read(4_096):
                free_at = max(free_at, time.monotonic() - 0.02) + len(data) / bytes_a_second
                await asyncio.sleep(free_at - time.monotonic())
                writer.write(data)
        writer.close()

    async def serve(reader, writer):
        theirs, to_server = await asyncio.open_connection("127.0.0.1", port)
        with suppress(asyncio.CancelledError):
            await asyncio.gather(pump(reader, to_server), pump(theirs, writer))

    return await asyncio.start_server(serve, "127.0.0.1", 0)


async def over_slow_links(port, columns=150, bytes_a_second=250_000):
    """The seconds until all three have an answer, and those that their records take."""
    async with await _slow_proxy(port, bytes_a_second) as proxy, AsyncExitStack() as stack:
        url = f"nats://127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        shares = _masked_shares(3, columns, 2 * columns)
        links = [await stack.enter_async_context(open_nats(url)) for _ in shares]
        began = time.perf_counter()
        agents = [
            await stack.enter_async_context(open_agent(*own))
            for own in zip(shares, links, strict=True)
        ]
        await asyncio.gather(*(agent.wait_solved(timeout=90) for agent in agents))
        return time.perf_counter() - began, 2 * record_bytes(columns, True) / bytes_a_second


async def _longest_hold(sites, columns):
    shares, longest = _masked_shares(sites, columns, 2 * columns), 0.0
    async with open_group(shares) as agents:
        waiting = asyncio.gather(*(agent.wait_solved() for agent in agents.values()))
        while not waiting.done():
            began = time.perf_counter()
            await asyncio.sleep(0)
            longest = max(longest, time.perf_counter() - began)
    return longest


def large_and_slow():
    with tempfile.TemporaryDirectory() as folder:
        server = NatsServer(Path(folder)).start()
        try:
            took, transfer = asyncio.run(over_slow_links(server.port))
        finally:
            server.stop()
    print(f"150 unknowns at 2 Mbit/s: {took:.1f} s, {took / transfer:.2f} × the records' transfer")
    held = asyncio.run(_longest_hold(3, 258))
    print(f"three sites with 258 unknowns on one loop hold it for {held:.3f} s")
    rows = RNG.normal(size=(2_000, 11))
    fifty = Problem.from_measurements(50, rows[:, 1:], rows[:, 0])
    masked = {"name": "flood", "params": {"masked": True}}
    for drop in (0, 0.3):
        result = simulate_blocking(
            Scenario(fifty, "complete", algorithm=masked, network={"drop": drop})
        )
        print(f"fifty sites at {drop:.0%} loss: {result.messages.bytes_sent / 1e6:.1f} MB")
