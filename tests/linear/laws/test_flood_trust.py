"""What masks hide, what flood costs, and what a peer can't do to it."""

import asyncio
import itertools
import json
import random
import struct
import subprocess
from contextlib import AsyncExitStack, suppress
from fractions import Fraction

import msgpack
import numpy as np
import pytest
import releases
from groups import SOLUTION, flood, problems, shares_of, sites
from support import SEPLEQ, virtually

from sepleq_actors import (
    FaultyTransport,
    InputError,
    MemoryTransport,
    Problem,
    Scenario,
    SepleqError,
    open_agent,
    open_group,
    open_nats,
    simulate_blocking,
)
from sepleq_actors.linear.laws.flood import fixed_point, items

HEAD = 64
"""The bytes before a message's MessagePack."""


class Wire(MemoryTransport):
    """Shows each of flood's messages to `tap`, which may change it."""

    def __init__(self, tap=None):
        super().__init__()
        self.tap, self.bytes = tap, 0

    def send(self, sender, to, data):
        self.bytes += len(data)
        if self.tap and data[4] == 3:
            kind, offer = msgpack.unpackb(data[HEAD:])
            self.tap(sender, to.agent, offer)
            data = data[:HEAD] + msgpack.packb([kind, offer])
        super().send(sender, to, data)


async def first_entry_of_the_sum(shares):
    """As a listener gets it from the traffic, in units of 2⁻²⁵⁶."""

    def listen(sender, receiver, offer):
        for item in map(items.Item.of, offer["items"]):
            if item.slot[0] == items.RECORD:
                seen[item.slot[1]] = int.from_bytes(item.body[16:64], "little")

    seen = {}
    async with open_group(shares, Wire(listen)) as agents:
        await agents["a"].wait_solved(timeout=10)
    return sum(seen.values()) % fixed_point.MODULUS


@pytest.mark.parametrize("dithered", [False, True])
@virtually
async def test_the_low_bits_of_a_sum_give_away_no_count(dithered, monkeypatch):
    """The first entry is Σ fl(√nᵢ)². A listener tries each split of the total, to the last bit."""
    if not dithered:
        monkeypatch.setattr(fixed_point, "_dithered", lambda v, *_: int(Fraction(v) * 2**256))
    rng, right = np.random.default_rng(0), 0
    roots = {n: np.linalg.qr(np.ones((n, 1)), mode="r")[0, 0] for n in range(20, 400)}
    errors = {n: int((Fraction(root) ** 2 - n) * 2**256) for n, root in roots.items()}
    for _ in range(20):
        counts = sorted(rng.choice([n for n in range(20, 120) if errors[n]], 3).tolist())
        shares = [
            sites(rng.integers(0, 9, (3 * n, 1)), rng.normal(size=3 * n), True, intercept=True)[k]
            for k, n in enumerate(counts)
        ]
        total = sum(counts)
        excess = await first_entry_of_the_sum(shares) - (total << 256)
        pairs = itertools.combinations_with_replacement(range(20, 120), 2)
        splits = [[i, j, total - i - j] for i, j in pairs if total - i - j >= j]
        right += counts == min(splits, key=lambda s: abs(sum(errors[n] for n in s) - excess))
    assert right in (range(3) if dithered else range(19, 21))


@virtually
async def test_a_plain_matrix_is_dithered_once_for_each_value():
    def listen(sender, receiver, offer):
        for item in map(items.Item.of, offer["items"]):
            if item.slot[0] in (items.RECORD, items.ODD_RECORD):
                entry = int.from_bytes(item.body[16:64], "little")
                rounds.setdefault(bytes(item.body[:16]), {})[item.slot[1]] = entry

    rounds = {}
    async with open_group(shares_of("flood", params={"masked": 1}), Wire(listen)) as agents:
        for k in range(3):
            agents["0"].update(b=[k, 1])
            await agents["0"].wait_solved(timeout=10)
    (total,) = {sum(entries.values()) % fixed_point.MODULUS for entries in rounds.values()}
    exact = sum(int(agent.data[0][0, 0]) for agent in agents.values()) << 256
    assert (len(rounds), 0 < abs(total - exact) < exact >> 48, total % 2**64 > 0) == (3, True, True)


@pytest.mark.parametrize(
    ("kind", "spoil", "words"),
    [
        (items.KEY, lambda packed, keys: packed[:-33] + bytes(range(32)) + packed[-1:], ""),
        (items.KEY, lambda packed, keys: packed[:-33] + keys.get(2, packed)[-33:], "one key"),
        (
            items.RECORD,
            lambda packed, keys: packed[:60] + bytes([packed[60] ^ 1]) + packed[61:],
            "did not cancel",
        ),
    ],
)
@virtually
async def test_a_sum_whose_masks_dont_cancel_is_no_answer(kind, spoil, words):
    def meddle(sender, receiver, offer):
        for k, item in enumerate(map(items.Item.of, offer["items"])):
            if item.slot[0] == items.KEY:
                keys.setdefault(item.slot[1], item.packed)
            if item.slot == (kind, 1) and receiver == "a":
                offer["items"][k] = spoil(item.packed, keys)

    keys, rows = {}, np.random.default_rng(0).normal(size=(30, 3))
    shares = sites(rows[:, :2], rows[:, 2], True)
    wire = Wire(meddle)
    async with open_group([shares[0], shares[2]], wire) as agents:
        await asyncio.sleep(0.1)
        async with open_agent(shares[1], wire):
            with pytest.raises(TimeoutError, match=words or None):
                await agents["a"].wait_solved(timeout=3)
            assert agents["a"].answer is None


@virtually
async def test_a_tiny_column_is_as_exact_as_the_answer_claims():
    rng = np.random.default_rng(0)
    column, y = rng.normal(size=(30, 1)), rng.normal(size=30)
    slope, intercept = np.polyfit(column[:, 0], y, 1)
    async with open_group(sites(1e-18 * column, y, True, intercept=True)) as agents:
        answer = await agents["a"].wait_solved(timeout=5)
    np.testing.assert_allclose(answer.x, [intercept, 1e18 * slope], rtol=answer.error)
    assert answer.error < 1e-12
    with pytest.raises(InputError, match="too small"):
        sites(column * [1e-30, 1e15], y, True)


@virtually
async def test_masks_follow_a_matrix_that_stops_being_symmetric():
    built = Scenario(Problem([np.eye(2)] * 3, [[1, 1]] * 3), "ring", algorithm=flood(True))
    async with open_group(built) as agents:
        await agents["0"].wait_solved(timeout=5)
        agents["1"].update(A=[[1, 0], [3, 1]])
        assert (await agents["0"].wait_solved(timeout=5)).x == pytest.approx([1, 0])


@pytest.mark.slow
@pytest.mark.parametrize("masked", [0, 1])
@pytest.mark.parametrize("wait", [0.001, 0.02, 3])
@virtually
async def test_no_answer_misses_the_update_of_the_newer_of_two_processes(masked, wait):
    shares, transport = shares_of("flood", params={"masked": masked}), MemoryTransport()
    async with open_group(shares[1:], transport) as agents, AsyncExitStack() as older:
        await older.enter_async_context(open_agent(shares[0], transport))
        await asyncio.sleep(2)
        async with open_agent(shares[0], transport) as newer:
            await asyncio.sleep(wait)
            newer.update(b=newer.data[1] + [6, 0])
            for agent in (*agents.values(), newer):
                with suppress(TimeoutError):
                    assert (await agent.wait_solved(timeout=0.2)).x == pytest.approx([2, -2])
            await older.aclose()
            assert (await agents["2"].wait_solved(timeout=20)).x == pytest.approx([2, -2])


def at_a_bound(rng, bits):
    return rng.choice(
        [0, 1, 2**bits - 1, 2**bits - 2, 2 ** rng.randrange(bits), 2**56 + 2**50 & 2**bits - 1]
    )


def pushed_to_bounds(rng, offer):
    """A valid message, with one of its numbers as large or as small as it may be."""
    status = offer["status"]
    if offer["items"] and rng.random() < 0.6:
        item = items.Item.of(offer["items"][0])
        body = bytes(item.body)
        if item.slot[0] != items.KEY and len(body) > 24 and rng.random() < 0.5:
            number = rng.choice([1e150, -1e150, 1e-320, 2.0**53, 1e75])
            body = body[:-8] + struct.pack("<d", number)
        version = rng.choice([(at_a_bound(rng, 61), 0), (item.version[0], at_a_bound(rng, 32))])
        if version != item.version:
            offer["items"].append(
                items.Item.new((item.slot[0], rng.randrange(4)), version, body).packed
            )
    elif status:
        key = rng.choice([*status])
        if isinstance(status[key], bytes):
            status[key] = (
                b"\xff" * len(status[key])
                if key != "beats"
                else struct.pack("<q", 2**62 - 1) * (len(status[key]) // 8)
            )
        else:
            status[key] = not status[key] if key == "waiting" else at_a_bound(rng, 62)


@pytest.mark.slow
@pytest.mark.parametrize("params", [{}, {"masked": 1}, {"forget_after": 1}])
@pytest.mark.parametrize("seed", range(4))
@virtually
async def test_no_number_in_range_raises_or_wedges_flood(seed, params):
    rng = random.Random(seed)
    wire = Wire()
    shares = shares_of("flood", {"graph": rng.choice(["ring", "complete"])}, params=params)
    async with open_group(shares, wire) as agents:
        for _ in range(6):
            wire.tap = lambda _, __, offer: rng.random() < 0.3 and pushed_to_bounds(rng, offer)
            agents[rng.choice("0123")].update(b=[rng.random(), 1])
            with suppress(TimeoutError, SepleqError):
                await agents["0"].wait_solved(timeout=0.1)
            wire.tap = None
            await asyncio.sleep(1)
            A, b = (sum(agent.data[k] for agent in agents.values()) for k in (0, 1))
            answer = await agents[rng.choice("0123")].wait_solved(timeout=30)
            np.testing.assert_allclose(answer.x, np.linalg.solve(A, b), atol=1e-12)
        assert "AgentError" not in problems(agents["0"])


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return [path]
    keys = value if isinstance(value, dict) else range(len(value))
    return [leaf for key in keys for leaf in leaves(value[key], (*path, key))]


class Fuzzing(MemoryTransport):
    """Sends a second copy of some messages, with a stamp or a note's number at a bound, or cut."""

    rng = None

    def _spoilt(self, data):
        rng = self.rng
        if rng.random() < 0.3:
            at = rng.randrange(len(data))
            return (
                data[:at] + rng.choice([b"", b"\xff" + data[at + 1 :]])
                if at < 24 or data[4] == 2
                else data[:at]
            )
        if data[4] != 2:
            at = rng.choice([24, 32, 40])
            return data[:at] + struct.pack("<Q", at_a_bound(rng, 53)) + data[at + 8 :]
        note = parent = json.loads(data[8:])
        *path, last = rng.choice(leaves(note))
        for key in path:
            parent = parent[key]
        if type(parent[last]) in (int, float):
            parent[last] = at_a_bound(rng, 53 if type(parent[last]) is int else 39)
        return data[:8] + json.dumps(note).encode()

    def send(self, sender, to, data):
        super().send(sender, to, data)
        if self.rng and self.rng.random() < 0.2:
            super().send(sender, to, self._spoilt(data))


@pytest.mark.parametrize("law", ["flood", "krylov"])
@pytest.mark.parametrize("seed", range(4))
@virtually
async def test_no_stamp_or_note_in_range_raises_or_wedges_an_agent(seed, law):
    transport = Fuzzing()
    async with open_group(shares_of(law), transport) as agents:
        transport.rng = random.Random(seed)
        await asyncio.sleep(0.3)
        transport.rng = None
        agents["1"].reset()
        assert (await agents["2"].wait_solved(timeout=200)).x == pytest.approx(SOLUTION)
        async with asyncio.timeout(200):
            while not agents["3"].health().ok:
                await asyncio.sleep(1)


def fifty_sites():
    rows = np.random.default_rng(0).normal(size=(2_000, 11))
    problem = Problem.from_measurements(50, rows[:, 1:], rows[:, 0])
    return Scenario(problem, "complete", algorithm=flood(True))


@pytest.mark.slow
def test_fifty_masked_sites_send_under_30_megabytes():
    result = simulate_blocking(fifty_sites())
    assert (result.status, result.messages.bytes_sent < 30e6) == ("converged", True)


@pytest.mark.slow
@virtually
async def test_a_large_group_knows_its_members_where_few_links_work():
    def all_but_a_ring(rng, times, links):
        return np.broadcast_to((links[:, 1] - links[:, 0]) % 10 != 1, (len(times), len(links)))

    built = Scenario(Problem.random(10, 2), "complete", algorithm="flood")
    transport = FaultyTransport(MemoryTransport(), {"drop": all_but_a_ring}, names=built.names)
    async with open_group(built, transport) as agents:
        await agents["0"].wait_solved(timeout=10)
        await asyncio.sleep(40)
        assert "missing" not in problems(agents["0"])


@pytest.mark.slow
async def test_masked_agents_of_0_3_0_and_ours_both_say_why_they_give_no_answer(
    nats_server, tmp_path
):
    if (old := releases.checked_out(tmp_path / "old", "0.3.0")) is None:
        pytest.skip("that release is not in this clone's history")
    url = nats_server().url
    theirs, *ours = shares_of("flood", {"graph": "complete"}, params={"masked": 1})
    (file := tmp_path / "share.toml").write_text(theirs.toml())
    command = [*SEPLEQ, "agent", file, "--nats", url, "--json"]
    with subprocess.Popen(command, cwd=old, stdout=subprocess.PIPE) as process:
        try:
            async with (
                open_nats(url) as nats,
                open_group(ours, nats) as agents,
                asyncio.timeout(60),
            ):
                while "release 0.3.0" not in problems(agents["1"]):
                    await asyncio.sleep(0.1)
                await asyncio.sleep(1)
                process.terminate()
                last = json.loads((await asyncio.to_thread(process.communicate))[0])
        finally:
            process.kill()
    assert last["answer"] is agents["1"].answer is None
    assert "must be upgraded" in " ".join(last["health"]["problems"])
