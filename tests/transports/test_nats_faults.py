"""A real NATS server that changes its mind, freezes, or forbids things."""

import asyncio
import json
import re
import signal
import ssl
from contextlib import asynccontextmanager

import numpy as np
import pytest
import trustme
from groups import shares_of
from support import FOUR_AGENTS

from sepleq_actors import (
    Address,
    InputError,
    Problem,
    Scenario,
    Share,
    TransportError,
    open_agent,
    open_group,
    open_nats,
)

pytestmark = pytest.mark.slow

AT = Address("run", "b")


@pytest.fixture
def configured(nats_server, tmp_path):
    """Starts a server with one user, or changes that user on the running one."""
    servers = []

    def configure(password="pw", permissions=""):
        user = f'{{user: me, password: "{password}", permissions: {{{permissions}}}}}'
        (tmp_path / "server.conf").write_text(f"authorization {{ users = [{user}] }}")
        if servers:
            servers[0].process.send_signal(signal.SIGHUP)
        else:
            servers.append(nats_server("-c", tmp_path / "server.conf"))
        return servers[0].url

    return configure


@asynccontextmanager
async def echoing(url, size=10, **options):
    """Gives the transport, and a function that waits until a new message has come back."""
    heard = asyncio.Event()

    async def send():
        while True:
            nats.send("a", AT, bytes(size))
            await asyncio.sleep(0.005)

    async def delivers():
        heard.clear()
        return await asyncio.wait_for(heard.wait(), 20)

    async with open_nats(url, **options) as nats, nats.listen(AT, lambda *_: heard.set()):
        sender = asyncio.create_task(send())
        try:
            yield nats, delivers
        finally:
            sender.cancel()


async def until(holds):
    async with asyncio.timeout(20):
        while not holds():
            await asyncio.sleep(0.02)


async def test_it_reconnects_after_brief_password_changes_and_calls_the_host(configured):
    errors, closed = [], []

    async def on_close():
        closed.append(True)

    options = {"user": "me", "password": "pw", "error_cb": errors.append, "closed_cb": on_close}
    async with echoing(configured(), **options) as (nats, delivers):
        for _ in range(4):
            configured("other")
            await until(nats.problems)
            await asyncio.sleep(0.4)
            assert "lost" in nats.problems()[0]
            configured("pw")
            assert await delivers()
    assert "Authorization" in str(errors)
    assert closed == [True]


async def test_a_password_that_stays_changed_raises(configured, monkeypatch):
    monkeypatch.setattr("sepleq_actors.transports.nats._REFUSED_FOR_GOOD", 1)
    with pytest.raises(TransportError, match="for good"):
        async with echoing(configured(), user="me", password="pw"):
            configured("other")
            await asyncio.sleep(20)


async def test_it_fails_over_from_a_frozen_server_with_large_messages_unsent(nats_server):
    frozen, spare = nats_server(), nats_server()
    servers = f"127.0.0.1:{frozen.port},127.0.0.1:{spare.port}"
    async with echoing(servers, size=8 * 100**2) as (_, delivers):
        assert await delivers()
        frozen.process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(0.5)
        assert await delivers()


async def test_a_forbidden_publish_is_refused_at_the_start(configured):
    url = configured(permissions='publish: {deny: "sepleq.*.0.2"}')
    async with open_nats(url, user="me", password="pw") as nats:
        with pytest.raises(TransportError, match=re.escape("publishing to sepleq.r.0.2;")):
            async with open_agent(Share.of(Scenario.load(FOUR_AGENTS), 0, run="r"), nats):
                pass


async def test_a_subscription_that_was_withdrawn_is_renewed(configured):
    async with echoing(configured(), user="me", password="pw") as (_, delivers):
        configured(permissions='subscribe: {deny: ">"}')
        await asyncio.sleep(1)
        configured()
        assert await delivers()


async def test_the_longest_names_fit_a_subject(nats_server):
    names = ["🐧" * 200, "€" * 200]
    built = Scenario(
        Problem(np.ones((2, 1, 1)), [[1], [5]], names=names), "ring", algorithm="krylov"
    )
    shares = [Share.of(built, name, run="🌍" * 200) for name in names]
    async with open_nats(nats_server().url) as nats, open_group(shares, nats) as agents:
        assert (await agents[names[1]].wait_solved(timeout=30)).x == pytest.approx([3])


async def test_no_cancel_is_swallowed_while_an_agent_opens(nats_server):
    url, share = nats_server().url, shares_of("krylov")[0]

    async def serve():
        async with open_nats(url) as nats, open_agent(share, nats):
            await asyncio.sleep(60)

    for turns in range(120):
        task = asyncio.create_task(serve())
        for _ in range(turns):
            await asyncio.sleep(0.0001 * (turns % 2))
        task.cancel()
        await asyncio.wait([task], timeout=10)
        assert task.cancelled()


async def test_each_tls_server_is_checked_against_its_own_name(nats_server, tmp_path):
    authority, servers = trustme.CA(), {}
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for host in ("localhost", "127.0.0.1"):
        authority.issue_cert(host).private_key_and_cert_chain_pem.write_to_path(
            pem := tmp_path / f"{host}.pem"
        )
        servers[host] = nats_server(
            "--tls",
            "--tlscert",
            pem,
            "--tlskey",
            pem,
            "--cluster",
            "nats://127.0.0.1:-1",
            "--cluster_name",
            "c",
            "--client_advertise",
            "127.0.0.1:1",
        )
    urls = ",".join(f"tls://{host}:{server.port}" for host, server in servers.items())
    context, at, heard = (
        ssl.create_default_context(cafile=tmp_path / "ca.pem"),
        Address("r", "b"),
        asyncio.Event(),
    )
    async with (
        open_nats(urls, tls=context) as nats,
        nats.listen(at, lambda *_: heard.set()),
        asyncio.timeout(30),
    ):
        await asyncio.sleep(0.3)
        servers["localhost"].stop()
        while not heard.is_set():
            nats.send("a", at, b"x")
            await asyncio.sleep(0.05)


async def test_it_moves_to_a_server_that_the_cluster_named(nats_server, tmp_path):
    cluster = ("--cluster_name", "pair", "--cluster", "nats://127.0.0.1:-1")
    first = nats_server(*cluster)
    ports = json.loads((tmp_path / f"nats-server_{first.process.pid}.ports").read_text())
    second = nats_server(*cluster, "--routes", ports["cluster"][0])
    async with echoing(second.url) as (_, joined), open_nats(first.url) as other:
        await joined()
        crossed = asyncio.Event()
        async with other.listen(AT, lambda *_: crossed.set()):
            await asyncio.wait_for(crossed.wait(), 20)

    async with echoing(first.url) as (_, delivers):
        assert await delivers()
        first.stop()
        await asyncio.sleep(0.1)
        assert await delivers()


async def test_a_callback_that_raises_ends_no_delivery(nats_server, caplog):
    def fail():
        raise RuntimeError("a fault of the host")

    server = nats_server()
    async with echoing(server.url, reconnected_cb=fail) as (_, delivers):
        await delivers()
        server.stop()
        server.start()
        await until(lambda: "a fault of the host" in caplog.text)
        assert await delivers()


async def test_an_option_that_the_client_lacks_is_named(nats_server):
    with pytest.raises(InputError, match="pasword"):
        async with open_nats(nats_server().url, pasword="pw"):
            pass
