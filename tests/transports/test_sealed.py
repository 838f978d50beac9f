"""Under a key, the server can neither read nor change what agents say."""

import asyncio
import base64
import logging

import pytest
from groups import SOLUTION, problems, shares_of
from support import FOUR_AGENTS, sepleq, virtually

from sepleq_actors import (
    Address,
    FaultyTransport,
    InputError,
    MemoryTransport,
    Scenario,
    SealedTransport,
    monitor_live,
    open_agent,
    open_group,
)

KEY = base64.urlsafe_b64encode(bytes(range(32))).decode() + "\n"
OTHER_KEY = bytes(32)


class Tapped(MemoryTransport):
    def __init__(self):
        super().__init__()
        self.heard = []

    def send(self, sender, to, data):
        self.heard.append(data)
        super().send(sender, to, data)


@pytest.mark.parametrize("law", ["robust", "krylov", "flood"])
@virtually
async def test_every_law_works_sealed_and_nothing_shows(law):
    wire = Tapped()
    transport = FaultyTransport(SealedTransport(wire, KEY), {"drop": 0.1})
    async with open_group(shares_of(law), transport) as agents:
        assert await agents["0"].wait_settled() == pytest.approx(SOLUTION)
        assert agents["0"].statistics().rejected == {}
    assert not any(b"cards" in data or KEY[:8].encode() in data for data in wire.heard)
    assert len({data[8:32] for data in wire.heard}) == len(wire.heard)


async def test_a_message_opens_only_as_it_was_sent():
    wire, opened = Tapped(), []
    sealed, at, elsewhere = SealedTransport(wire, KEY), Address("run", "b"), Address("other", "b")
    async with (
        sealed.listen(at, lambda *message: opened.append(message)),
        sealed.listen(elsewhere, lambda *message: opened.append(message)),
    ):
        sealed.send("a", at, b"hello")
        (data,) = wire.heard
        wire.send("c", at, data)
        wire.send("a", elsewhere, data)
        for k in range(len(data)):
            wire.send("a", at, data[:k])
            wire.send("a", at, data[:k] + bytes([data[k] ^ 1]) + data[k + 1 :])
    assert opened == [("a", b"hello")]
    assert sealed.refused(at).total() == 1 + 2 * len(data)
    assert len(data) - len(b"hello") == wire.max_payload - sealed.max_payload


@pytest.mark.parametrize(
    ("key", "kind", "ours", "theirs"),
    [
        (OTHER_KEY, "other_key", "under another key", "under another key"),
        (None, "not_sealed", "has no key", "seals its messages under a key"),
    ],
)
@virtually
async def test_health_tells_of_another_key_or_none(key, kind, ours, theirs, caplog):
    odd, *rest = shares_of("flood", {"graph": "complete"})
    wire = MemoryTransport()
    with caplog.at_level(logging.DEBUG):
        async with open_group(rest, FaultyTransport(SealedTransport(wire, KEY), {})) as agents:
            async with open_agent(odd, SealedTransport(wire, key) if key else wire) as outsider:
                with pytest.raises(TimeoutError, match=f"Agent 0 .*{ours}"):
                    await agents["1"].wait_solved(timeout=3)
                assert theirs in problems(outsider)
                assert agents["1"].statistics().rejected[kind] > 0
            async with open_agent(odd, SealedTransport(wire, KEY)):
                await asyncio.sleep(1)
                wire.send("0", Address("test", "1"), b"noise")
                await asyncio.sleep(1)
                assert agents["1"].health().ok
    assert KEY[:8] not in caplog.text


@virtually
async def test_a_monitor_needs_the_key():
    scenario, wire = Scenario.load(FOUR_AGENTS, {"algorithm.name": "flood"}), MemoryTransport()
    async with open_group(scenario, SealedTransport(wire, KEY)):
        blind = await monitor_live(scenario, wire, duration=2)
        seeing = await monitor_live(scenario, SealedTransport(wire, KEY), duration=5)
    assert ("SEPLEQ_KEY" in blind.warnings[-1], seeing.status) == (True, "converged")


@pytest.mark.parametrize("key", ["", "hunter2", KEY[:-3], "é" * 44, None])
def test_a_bad_key_is_refused_and_not_shown(key, monkeypatch):
    with pytest.raises(InputError, match="sepleq key"):
        SealedTransport(MemoryTransport(), key)
    if key is not None:
        monkeypatch.setenv("SEPLEQ_KEY", key)
        ran = sepleq("agent", FOUR_AGENTS, "--id", 0, "--nats", "nats://127.0.0.1:1")
        assert (ran.exit_code, ran.stderr[:17]) == (2, "error: SEPLEQ_KEY")
        assert not key or key not in ran.stderr


def test_each_new_key_is_one_line_that_works():
    first, second = (sepleq("key").stdout for _ in range(2))
    assert (first != second, first.count("\n")) == (True, 1)
    assert SealedTransport(MemoryTransport(), first).max_payload > 0
