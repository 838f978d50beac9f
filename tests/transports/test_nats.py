"""Agents over a real NATS server, on loopback."""

import asyncio
import json
import logging
import os
import re
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack
from importlib import metadata

import numpy as np
import pytest
import trustme
from servers import free_addresses
from support import FOUR_AGENTS, ROOT, SEPLEQ, sepleq, strict_json

from sepleq_actors import (
    InputError,
    Problem,
    Scenario,
    Share,
    TransportError,
    load_result,
    monitor_live,
    open_agent,
    open_group,
    open_nats,
)
from sepleq_actors.transports.transport import Address


@pytest.mark.slow
async def test_processes_converge_and_again_after_a_kill_and_a_server_restart(
    nats_server, tmp_path
):
    server, scenario = nats_server(), Scenario.load(FOUR_AGENTS)
    sepleq("split", FOUR_AGENTS, "--out", tmp_path)

    def start(agent):
        source = (
            [tmp_path / f"agent-{agent}.toml"] if agent % 2 else [FOUR_AGENTS, "--id", str(agent)]
        )
        command = [*SEPLEQ, "agent", *source, "--nats", server.url, "--json"]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    async def converges():
        async with open_nats(server.url) as nats:
            return (await monitor_live(scenario, nats, duration=60)).status == "converged"

    with ExitStack() as stack:
        agents = [start(0), start(1)]
        assert b"has joined" in agents[1].stderr.readline()
        agents += [start(2), start(3)]
        assert await converges()
        agents[2].kill()
        agents[2].wait()
        agents[2] = start(2)
        assert await converges()
        server.stop()
        agents[1].kill()
        await asyncio.sleep(0.5)
        server.start()
        agents[1] = start(1)
        assert await converges()
        watch = [*SEPLEQ, "monitor", FOUR_AGENTS, "--nats", server.url, "--out", tmp_path / "seen"]
        assert subprocess.run([*watch, "--duration", "60s"]).returncode == 0
        assert load_result(tmp_path / "seen").relative_error <= 1e-6
        for agent in agents:
            agent.terminate()
        reports = [strict_json(agent.communicate()[0]) for agent in agents]
    assert [agent.returncode for agent in agents] == [0] * 4
    np.testing.assert_allclose([report["estimate"] for report in reports], [[1, -2]] * 4, rtol=1e-6)
    link = reports[1]["links"]["0"]
    assert link["missed"] / (link["missed"] + link["received"]) == pytest.approx(0.2, abs=0.08)


def sockets():
    paths = [f"/proc/self/fd/{number}" for number in os.listdir("/proc/self/fd")]
    return {
        link for path in paths if os.path.exists(path) and "socket" in (link := os.readlink(path))
    }


@pytest.mark.skipif(not os.path.exists("/proc/self/fd"), reason="counts sockets through /proc")
@pytest.mark.parametrize("server_lives", [True, False])
async def test_any_names_work_and_cancelling_leaves_no_task_or_socket(nats_server, server_lives):
    server, settled = nats_server(), asyncio.Event()
    problem = Problem(
        np.ones((4, 1, 1)), [[1], [2], [3], [6]], names=["a.b", "* >", "_monitor", "é\r\n"]
    )
    before = asyncio.all_tasks(), sockets()

    async def host():
        async with (
            open_nats(server.url) as nats,
            open_group(Scenario(problem, "ring"), nats) as agents,
        ):
            assert await agents["a.b"].wait_settled() == pytest.approx([3])
            settled.set()
            await asyncio.sleep(60)

    task = asyncio.create_task(host())
    await asyncio.wait_for(settled.wait(), 60)
    if not server_lives:
        server.stop()
        await asyncio.sleep(0.1)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert asyncio.all_tasks() == before[0]
    assert sockets() <= before[1]


async def test_tokens_pass_through_and_stay_secret(nats_server, caplog):
    server, before = nats_server("--auth", "right-secret"), asyncio.all_tasks()
    async with open_nats(server.url, token="right-secret") as nats:
        assert nats.max_payload == 1 << 20
    with (
        caplog.at_level(logging.DEBUG),
        pytest.raises(TransportError, match="Authorization") as caught,
    ):
        async with open_nats(server.url.replace("//", "//wrong-secret@")):
            pass
    assert "secret" not in str(caught.value) + caplog.text
    assert asyncio.all_tasks() == before


@pytest.mark.slow
def test_no_server_is_a_clear_error():
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        url = f"nats://me:secret@127.0.0.1:{unanswered.getsockname()[1]}"
        ran = sepleq("agent", FOUR_AGENTS, "--id", 0, "--nats", url)
    assert ran.exit_code == 2
    assert "nats-server is running" in ran.stderr
    assert "secret" not in ran.stderr


def test_tls_and_a_password_from_the_command_line(nats_server, tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "s.pem"
    )
    server = nats_server("--tls", "--tlscert", pem, "--tlskey", pem, "--user", "me", "--pass", "pw")
    monkeypatch.setenv("NATS_USER", "me")
    monkeypatch.setenv("NATS_PASSWORD", "pw")
    command = (
        "agent",
        FOUR_AGENTS,
        "--id",
        0,
        "--nats",
        server.url,
        "--duration",
        "50ms",
        "--json",
    )
    assert len(strict_json(sepleq(*command, "--tls-ca", ca).stdout)["estimate"]) == 2
    assert "certificate" in sepleq(*command).stderr


async def test_a_message_too_large_for_the_server_is_refused_at_the_start(nats_server, tmp_path):
    (tmp_path / "server.conf").write_text("max_payload: 1000")
    share = Share.of(Scenario(Problem.random(2, 20), "ring", algorithm="elementwise"), 0)
    async with open_nats(nats_server("-c", tmp_path / "server.conf").url) as nats:
        with pytest.raises(InputError, match="max_payload"):
            async with open_agent(share, nats):
                pass


async def test_the_documented_permissions_stop_one_agent_speaking_as_another(nats_server, tmp_path):
    config = re.search(
        r"```conf\n(.*?)```", (ROOT / "docs" / "guides" / "transports.md").read_text(), re.S
    )[1]
    (tmp_path / "server.conf").write_text(re.sub(r"\$\w+", '"pw"', config))
    url, heard = nats_server("-c", tmp_path / "server.conf").url, asyncio.Queue()
    at = Address("plant", "south")
    async with (
        open_nats(url, user="north", password="pw") as north,
        open_nats(url, user="south", password="pw") as south,
        south.listen(at, lambda *message: heard.put_nowait(message)),
    ):
        north.send("east", at, b"forged")
        north.send("north", at, b"true")
        assert await asyncio.wait_for(heard.get(), 30) == ("north", b"true")
        with pytest.raises(TransportError, match="forbids subscribing"):
            async with north.listen(at, print):
                pass


@pytest.mark.parametrize("by_context", [False, True])
async def test_asking_for_tls_never_logs_in_without_it(by_context, monkeypatch):
    heard = bytearray()

    async def plain_server(reader, writer):
        writer.write(b'INFO {"server_id": "x", "max_payload": 1000, "auth_required": true}\r\n')
        heard.extend(await reader.read())
        writer.close()

    async def refusal():
        with pytest.raises(TransportError) as caught:
            async with open_nats(url, user="me", password="hunter2", **options):
                pass
        return str(caught.value)

    async with await asyncio.start_server(plain_server, "127.0.0.1", 0) as server:
        url = f"{'nats' if by_context else 'tls'}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        options = {"tls": ssl.create_default_context()} if by_context else {}
        assert "the server offers none" in await refusal()
        if not by_context:  # The first is down, and the second names no scheme.
            url = f"tls://{free_addresses('a')['a']},{url.removeprefix('tls://')}"
            assert "can't connect" in await refusal()
        monkeypatch.setattr(metadata, "version", lambda name: "2.16.0")
        assert "nats-py>=2.17" in await refusal()
        await asyncio.sleep(0.05)
    assert b"hunter2" not in heard


async def test_agents_talk_over_websockets(nats_server, tmp_path, monkeypatch):
    (tmp_path / "ws.conf").write_text('websocket { listen: "127.0.0.1:-1", no_tls: true }')
    nats_server("-c", tmp_path / "ws.conf")
    url = json.loads(next(tmp_path.glob("*.ports")).read_text())["websocket"][0]
    scenario = Scenario.load(FOUR_AGENTS, {"algorithm.name": "flood"})
    async with open_nats(url) as nats, open_group(scenario, nats) as agents:
        assert (await agents["0"].wait_solved(timeout=30)).x == pytest.approx([1, -2])
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    with pytest.raises(InputError, match="needs the extra 'nats'"):
        async with open_nats(url):
            pass
