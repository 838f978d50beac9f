"""A live agent that is left running: it rests, keeps its data to itself, and never gets stuck."""

import asyncio
import json
import logging
import subprocess

import numpy as np
import pytest
import releases
import schedules
from groups import SOLUTION, changed, lossy, problems, shares_of
from support import FOUR_AGENTS, SEPLEQ, virtually

from sepleq_actors import (
    Address,
    InputError,
    MemoryTransport,
    Problem,
    Scenario,
    Share,
    load_laws,
    monitor_live,
    open_agent,
    open_group,
    open_nats,
    run_in_virtual_time,
)

pytestmark = pytest.mark.usefixtures("compiled_laws")

VERIFYING = pytest.mark.parametrize("law", ["krylov", "flood"])
COMPLETE = {"graph": "complete"}


class Counting(MemoryTransport):
    sent = 0

    def send(self, sender, to, data):
        self.sent += 1
        super().send(sender, to, data)


@pytest.mark.parametrize(
    ("size", "condition"), [(40, 1e3), (40, 1e11), (300, 1e6), (40, np.inf), (300, np.inf)]
)
@virtually
async def test_krylovs_error_is_never_far_too_low(size, condition):
    rng = np.random.default_rng(0)
    # Few distinct eigenvalues, and a b that misses the least, let GMRES finish without meeting it.
    basis, values = np.linalg.qr(rng.normal(size=(size, size)))[0], np.resize([1.0, 2, 3], size)
    values[0] /= condition
    A, x = basis * values @ basis.T, basis[:, 1:] @ rng.normal(size=size - 1)
    built = Scenario(
        Problem([A / 2] * 2, [A @ x / 2] * 2), "ring", algorithm="krylov", run={"compile": True}
    )
    async with open_group(built) as agents:
        answer = await agents["1"].wait_solved(timeout=60)
    if condition == np.inf:
        assert answer.error > 0.1
    else:
        assert (
            max(np.linalg.norm(answer.x - x) / np.linalg.norm(x), condition * 1e-16) / 30
            < answer.error
            < condition * 1e-12
        )


@VERIFYING
@virtually
async def test_a_group_rests_and_wakes_at_once(law):
    transport, loop = Counting(), asyncio.get_running_loop()
    async with open_group(shares_of(law), transport) as agents:
        await agents["0"].wait_solved()
        await asyncio.sleep(3)
        before = transport.sent
        await asyncio.sleep(20)
        # Each heartbeat sends a note on each of five links, and a report from each agent.
        assert transport.sent - before <= 20 / 0.8 * 10
        assert all(agent.settled and agent.health().ok for agent in agents.values())
        assert 20 < agents["2"].answer.age < 24
        agents["3"].update(b=agents["3"].data[1] + [6, 0])
        assert not agents["3"].settled
        await asyncio.sleep(0.3)
        assert agents["1"].answer.x == pytest.approx([2, -2])
        await asyncio.sleep(5)
        began, answer = loop.time(), await agents["2"].wait_solved()
        assert (loop.time() - began < 0.2, answer.age) == (True, 0)


@VERIFYING
@virtually
async def test_no_member_of_the_first_answer_is_called_missing(law):
    async with open_group(shares_of(law)) as agents:
        await agents["0"].wait_solved()
        for _ in range(100):
            assert agents["0"].health().problems == ()
            await asyncio.sleep(0.005)


@VERIFYING
@virtually
async def test_a_resting_group_notices_a_death_within_ten_seconds_and_a_return_at_once(law):
    *shares, last = shares_of(law, COMPLETE)
    async with open_group(shares, transport := lossy()) as agents:
        async with open_agent(last, transport):
            await asyncio.sleep(5)
            assert agents["0"].health().ok
        await asyncio.sleep(10)
        assert "Agent 3 is missing" in problems(agents["0"])
        async with open_agent(changed(last, b=last.b + np.array([6, 0])), transport):
            await asyncio.sleep(1)
            assert (agents["0"].answer.x, agents["0"].health().ok) == (pytest.approx([2, -2]), True)


@virtually
async def test_waiters_sleep_until_something_changes(monkeypatch):
    async with open_group(shares_of("krylov")[:3], MemoryTransport()) as agents:
        looks, answers = [], agents["0"]._runner.answers
        monkeypatch.setattr(answers, "since", lambda moment: looks.append(moment))
        with pytest.raises(TimeoutError):
            await agents["0"].wait_solved(timeout=5)
    assert len(looks) < 5


@VERIFYING
@virtually
async def test_a_neighbour_with_other_members_is_forgotten_once_it_has_died(law):
    first, *rest = shares_of(law, COMPLETE, params={"forget_after": 0.5})
    async with open_group(rest, transport := lossy()) as agents:
        async with open_agent(changed(first, members=["0", "2", "1", "3"]), transport):
            await asyncio.sleep(2)
            assert "another list of members" in problems(agents["1"])
        assert (await agents["1"].wait_solved(timeout=10)).missing == ("0",)


@pytest.mark.slow
@VERIFYING
@pytest.mark.parametrize("who", [0, 2])
@pytest.mark.parametrize(("up", "down"), [(0.05, 0.05), (0.05, 0.6), (0.15, 0.3), (0.3, 1.2)])
@virtually
async def test_a_member_that_comes_and_goes_starves_no_one(law, who, up, down):
    shares, transport = (
        shares_of(law, COMPLETE, params={"forget_after": 0.5}),
        lossy(latency="10ms"),
    )
    flapping = shares.pop(who)

    async def flap():
        while True:
            async with open_agent(flapping, transport):
                await asyncio.sleep(up)
            await asyncio.sleep(down)

    async with open_group(shares, transport) as agents:
        task = asyncio.create_task(flap())
        for _ in range(5):
            assert {"1", "3"} <= {*(await agents["3"].wait_solved(timeout=6)).members}
        task.cancel()
        await asyncio.wait([task])


@VERIFYING
@virtually
async def test_a_dead_member_costs_one_wait_and_no_more(law):
    shares, loop = shares_of(law, COMPLETE, params={"forget_after": 2}), asyncio.get_running_loop()
    async with open_group(shares[:3], lossy()) as agents:
        await agents["1"].wait_solved(timeout=10)
        began = loop.time()
        while loop.time() < began + 6:
            assert (await agents["1"].wait_solved(timeout=0.5)).missing == ("3",)


@VERIFYING
@virtually
async def test_unequal_values_of_forget_after_are_told_of(law):
    shares = shares_of(law, params={"forget_after": 2})
    shares[3] = changed(shares[3], params={"forget_after": 5})
    async with open_group(shares, lossy()) as agents:
        await asyncio.sleep(2)
        assert "forget_after is 2 here, but 5 at agent 3" in problems(agents["1"])


@pytest.mark.slow
@VERIFYING
@pytest.mark.parametrize("who", [0, 2])
@pytest.mark.parametrize("overlap", [0.1, 4])
@virtually
async def test_a_rolling_deploy_leaves_a_working_group(law, who, overlap):
    shares, transport = shares_of(law), lossy()
    old = shares.pop(who)

    async def old_self():
        async with open_agent(old, transport):
            await asyncio.sleep(3 + overlap)

    async with open_group(shares, transport) as agents:
        task = asyncio.create_task(old_self())
        await asyncio.sleep(3)
        async with open_agent(changed(old, b=old.b + np.array([6, 0])), transport):
            await task
            assert (await agents["1"].wait_solved(timeout=4)).x == pytest.approx([2, -2])
            await asyncio.sleep(2)
            assert agents["1"].health().ok


@pytest.mark.parametrize("seed", [*range(9), 299])  # In the last, one-way links need many repeats.
@pytest.mark.slow
def test_random_live_schedules(seed):
    tally = run_in_virtual_time(schedules.run(seed))
    assert tally["answers"] > 0
    assert tally["wrong"] == tally["stale"] == tally["stuck"] == 0


@pytest.mark.parametrize("settle", [0, -1, 2, np.nan, "soon"])
@virtually
async def test_settle_is_checked(settle):
    with pytest.raises(InputError, match="settle"):
        async with open_group(shares_of("robust"), settle=settle):
            pass


@pytest.mark.parametrize(
    ("law", "report", "sends"),
    [
        ("krylov", None, True),
        ("krylov", "estimates", False),
        ("flood", None, False),
        ("flood", True, True),
    ],
)
@virtually
async def test_a_monitor_gets_data_only_by_consent_and_never_shows_a_false_error(
    law, report, sends, caplog
):
    built, transport, heard = (
        Scenario.load(FOUR_AGENTS, {"algorithm.name": law}),
        MemoryTransport(),
        [],
    )
    with caplog.at_level(logging.WARNING, "sepleq_actors"):
        async with open_group(built, transport, report=report) as agents:
            assert (await monitor_live(built, transport, duration=5)).status == "converged"
            async with transport.listen(
                Address(agents["0"].share.run, None), lambda _, data: heard.append(data)
            ):
                agents["0"].update(b=[7.125, 2])
                await asyncio.sleep(2)
                result = await monitor_live(built, transport, duration=3)
    assert any(b"7.125" in data for data in heard) == sends
    assert sum('report="estimates"' in record.getMessage() for record in caplog.records) == (
        sends and report is None
    )
    if sends:
        assert result.status == "converged"
    else:
        assert (np.isnan(result.relative_error), "can't judge" in result.advice) == (True, True)


@pytest.mark.parametrize("report", [True, "estimates"])
@pytest.mark.slow
@virtually
async def test_estimates_alone_hold_no_agents_own_residual(report):
    transport, heard = MemoryTransport(), {}
    built = Scenario.load(FOUR_AGENTS, {"algorithm.name": "gdac", "graph.balance": True})
    async with open_group(built, transport, report=report) as agents:
        agent = agents["0"]
        async with transport.listen(Address(agent.share.run, None), heard.__setitem__):
            await asyncio.sleep(40)
            x = agent.estimate
    last_numbers, (A, b) = np.frombuffer(heard["0"][-16:]), agent.data
    assert np.allclose(np.abs(last_numbers), np.abs(A @ x - b), atol=1e-6) == (report is True)


@pytest.mark.parametrize(
    ("law", "release"),
    [
        ("robust", "0.1.0"),
        ("krylov", "0.1.0"),
        ("flood", "0.3.0"),
        ("flood", "0.4.0"),
        ("robust", "0.5.0"),
        ("krylov", "0.5.0"),
    ],
)
@pytest.mark.slow
async def test_an_agent_of_an_earlier_release_solves_with_ours(law, release, nats_server, tmp_path):
    if (old := releases.checked_out(tmp_path / "old", release)) is None:
        pytest.skip("that release is not in this clone's history")
    url, (theirs, *ours) = nats_server().url, shares_of(law)
    (file := tmp_path / "share.toml").write_text(theirs.toml())
    process = subprocess.Popen(
        [*SEPLEQ, "agent", file, "--nats", url, "--json"],
        cwd=old,
        stdout=subprocess.PIPE,
    )
    try:
        async with open_nats(url) as nats, open_group(ours, nats) as agents, asyncio.timeout(300):
            assert await agents["1"].wait_settled() == pytest.approx(SOLUTION)
            await asyncio.sleep(2)
            process.terminate()
            last = json.loads((await asyncio.to_thread(process.communicate))[0])
    finally:
        process.kill()
    assert (last["estimate"], last["health"]["ok"], last["rejected"]) == (
        pytest.approx(SOLUTION),
        True,
        {},
    )


RELEASED_LAW = """
from sepleq_actors import Law

def send(me):
    me.outbox.p[:], me.outbox.v[:] = me.b[0], -1

def step(me):
    me.x[:] = me.inbox.p[0, 0]

ECHO = Law(name="echo", message={"p": 1, "v": 1}, send=send, step=step)
"""


@pytest.mark.slow
async def test_an_agent_of_the_last_release_runs_a_users_law_beside_ours(nats_server, tmp_path):
    if (old := releases.checked_out(tmp_path / "old", "0.5.0")) is None:
        pytest.skip("that release is not in this clone's history")
    (tmp_path / "echo.py").write_text(RELEASED_LAW)
    load_laws(tmp_path / "echo.py")
    scenario = Scenario(Problem.average([3, 4]), "ring", algorithm="echo", goal={"solution": [0]})
    (tmp_path / "share.toml").write_text(Share.of(scenario, 0).toml())
    url = nats_server().url
    command = ["agent", tmp_path / "share.toml", "--law", tmp_path / "echo.py", "--nats", url]
    process = subprocess.Popen([*SEPLEQ, *command, "--json"], cwd=old, stdout=subprocess.PIPE)
    try:
        async with open_nats(url) as nats, open_agent(Share.of(scenario, 1), nats) as ours:
            assert (await ours.wait_settled(120))[0] == 3
            await asyncio.sleep(1)
            assert ours.health().ok
            process.terminate()
            last = json.loads((await asyncio.to_thread(process.communicate))[0])
    finally:
        process.kill()
    assert (last["estimate"], last["health"]["ok"], last["rejected"]) == ([4], True, {})


@pytest.mark.slow
def test_commands_log_json_lines(nats_server):
    url = nats_server().url
    for command, event in (
        (["run"], "run_ended"),
        (
            ["agent", "--id", "0", "--nats", url, "--duration", "0.1", "--report", "none"],
            "agent_started",
        ),
    ):
        ran = subprocess.run(
            [*SEPLEQ, *command, FOUR_AGENTS, "--log-format", "json"],
            capture_output=True,
            text=True,
            check=True,
        )
        assert event in [json.loads(line)["event"] for line in ran.stderr.splitlines()]
