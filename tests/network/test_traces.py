"""Measured networks, replayed in order."""

import asyncio

import numpy as np
import pytest

from sepleq_actors import (
    InputError,
    Law,
    Scenario,
    Share,
    open_group,
    run_in_virtual_time,
    save_result,
    simulate_blocking,
)
from sepleq_actors.network.traces import TraceSettings, replays_of
from sepleq_actors.readers.files import Files

LOST = np.nan
REPLY = "64 bytes from 192.0.2.7: icmp_seq={} ttl=60 time={} ms\n".format
WINDOWS = "Reply from 192.0.2.7: bytes=32 time={}ms TTL=60\r\n".format
GERMAN = "Antwort von 192.0.2.7: Bytes=32 Zeit={}ms TTL=60\r\n".format
FILES = {
    "linux": "PING h (192.0.2.7) 56(84) bytes of data.\n"
    + (REPLY(2, 20) + REPLY(2, 90).replace("\n", " (DUP!)\n") + REPLY(4, 50))
    + "\n--- h ping statistics ---\n5 packets transmitted, 2 received, 60% packet loss, time 4ms\n",
    "macos": "PING h (192.0.2.7): 56 data bytes\nRequest timeout for icmp_seq 0\n"
    + ("Request timeout for icmp_seq 1\n" + REPLY(1, 20) + REPLY(3, 50))
    + "Request timeout for icmp_seq 4\n",
    "wrapped": "no answer yet for icmp_seq=65534\n"
    + (REPLY(65535, 20) + REPLY(1, 50))
    + "From 192.0.2.1 icmp_seq=2 Destination Host Unreachable\n",
    "windows": "\r\nPinging h with 32 bytes of data:\r\nRequest timed out.\r\n"
    + (WINDOWS(20) + "Reply from 192.0.2.1: Destination host unreachable.\r\n" + WINDOWS(50))
    + "General failure.\r\n\r\nPing statistics for h:\r\n    Minimum = 20ms, Maximum = 50ms\r\n",
    "german": "Ping wird ausgeführt für h mit 32 Bytes Daten:\r\nZeitüberschreitung.\r\n"
    + (GERMAN(20) + "Zeitüberschreitung.\r\n" + GERMAN(50) + "Zeitüberschreitung.\r\n\r\n"),
    "fping": "h : [1], 64 bytes, 20.0 ms (20.0 avg, 50% loss)\nh : [3], 64 bytes, 50 ms (1 avg)\n"
    "h : [4], timed out (35 avg, 60% loss)\n",
    "fping -C": "h : - 20.0 - 50.0 -\n",
    "empty cells": "time,latency (ms)\n0,\n1,10\n2,NA\n3,25\n4,timeout\n",
    "lost column": "ts;rtt_ms;lost\n"
    + "".join(f"171000000{k}000;{v};{int(not v)}\n" for k, v in enumerate([0, "20,0", 0, 50, 0])),
    "dates": "timestamp,seq,RTT (ms),received\n2024-03-14 09:00:00,7,0,false\n"
    "2024-03-14 09:00:01,8,20,true\n2024-03-14 09:00:03,10,50,true\n2024-03-14 09:00:04,11,0,no\n"
    "Total,,70,\n",
}


def replay(folder, text, **keys):
    (folder / "trace.txt").write_bytes(text.encode())
    return replays_of(TraceSettings(file="trace.txt", **keys), Files(folder))


@pytest.mark.parametrize("kind", FILES)
def test_each_spelling_gives_the_same_probes(tmp_path, kind):
    found = replay(tmp_path, FILES[kind])
    np.testing.assert_allclose(found.delays, [LOST, 0.01, LOST, 0.025, LOST])
    np.testing.assert_allclose(found.times, range(5))


def test_printed_times_are_those_of_the_replies(tmp_path):
    text = f"[1710000000.020] {REPLY(1, 20)}[1710000000.500] {REPLY(3, 100)}"
    np.testing.assert_allclose(replay(tmp_path, text).times, [0, 0.2, 0.4], atol=1e-6)
    np.testing.assert_allclose(replay(tmp_path, text, interval="2s").times, [0, 2, 4])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\n".join(map(str, range(0, 600, 12))), "only rise"),
        ("a : [0], 64 bytes, 2 ms\nb : [0], 64 bytes, 3 ms\n", "one host"),
        ("time,latency\n45365.375,1\n45365.37501,2\n", "spreadsheet's dates"),
        ("time,latency\nnoon:x,1\n", "line 2, column time"),
        (REPLY(1, 2) + REPLY(999_999_999, 2), "probes in a trace"),
    ],
)
def test_what_is_no_trace_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        replay(tmp_path, text)


def tell(me):
    me.outbox.tick[:] = me.tick + 1


def note(me):
    if len(me.heard):
        me.action.newest[0] = me.inbox.tick[0, 0]


ECHO = Law(name="echo", message={"tick": 1}, acts={"newest": 1}, send=tell, step=note)


def traced(folder, engine="actors"):
    (folder / "ping.txt").write_text(REPLY(1, 1) + REPLY(3, 1_000))
    return Scenario(
        graph={"edges": [[0, 1]]},
        algorithm=ECHO,
        clock={"step": "500ms"},
        network={"trace": folder / "ping.txt"},
        run={"duration": "5s", "record": "messages", "engine": engine},
    )


@pytest.mark.parametrize("engine", ["actors", pytest.param("compiled", marks=pytest.mark.slow)])
def test_messages_take_the_latest_probe_and_a_short_trace_repeats(tmp_path, engine):
    result = simulate_blocking(traced(tmp_path, engine))
    assert result.message_log["delay"].tolist() == [0, 0, -1, -1, 1, 1, 0, 0, -1, -1]
    assert "so the trace repeats" in " ".join(result.warnings)
    save_result(result, tmp_path / "out", formats=())
    assert (tmp_path / "out" / "inputs" / "ping.txt").exists()


def test_live_agents_meet_the_same_losses_and_a_share_holds_them(tmp_path):
    scenario = traced(tmp_path).replace({"clock.step": "100ms"})

    async def main():
        async with open_group(scenario) as agents:
            await asyncio.sleep(1.95)
            return agents["1"].action.newest[0]

    assert run_in_virtual_time(main()) == 10
    assert Share.of(scenario, 1).settings.network.links[0].trace.probes[1] == [1, -1]


def test_a_trace_does_not_go_with_a_latency(tmp_path):
    with pytest.raises(InputError, match="trace: gives the delay and the loss"):
        traced(tmp_path).replace({"network.latency": "1s"})
