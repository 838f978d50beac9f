"""A live agent's data on disk."""

import asyncio
import errno
import hashlib
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import releases
from groups import changed, problems, shares_of
from support import ROOT, virtually

from sepleq_actors import (
    InputError,
    MemoryTransport,
    SepleqError,
    Share,
    open_agent,
)
from sepleq_actors.live.solving import state as state_module


@virtually
async def test_a_state_file_is_private_and_keeps_its_mode_and_its_link(tmp_path):
    share, real, link = shares_of("krylov")[0], tmp_path / "real.json", tmp_path / "link.json"
    link.symlink_to(real)
    async with open_agent(share, MemoryTransport(), state=link) as agent:
        agent.update(b=[1, 1])
        assert real.stat().st_mode & 0o777 == 0o600
        real.chmod(0o640)
        agent.update(b=[2, 2])
    assert (link.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o640)
    async with open_agent(changed(share, b=[5, 5]), MemoryTransport(), state=link) as agent:
        assert (agent.data[1].tolist(), "share's data has changed" in problems(agent)) == (
            [2, 2],
            True,
        )


@virtually
async def test_a_failed_write_changes_nothing_and_shows_in_health(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    async with open_agent(
        share := shares_of("krylov")[0], MemoryTransport(), state=tmp_path / "s.json"
    ) as agent:
        with monkeypatch.context() as patch, pytest.raises(SepleqError, match="No space") as raised:
            patch.setattr(os, "fsync", full)
            agent.update(b=[1, 1])
        assert not isinstance(raised.value, InputError)
        assert (agent.data[1] is share.b, "No space" in problems(agent)) == (True, True)
        agent.update(b=[1, 1])
        assert "No space" not in problems(agent)


@virtually
async def test_a_large_state_and_one_of_the_last_release_are_read_back(tmp_path):
    def share(size):
        return Share(
            "a",
            np.eye(size),
            np.ones(size),
            members=["a"],
            sends_to={},
            listens_to={},
            algorithm="krylov",
        )

    A = np.random.default_rng(0).normal(size=(60, 60))
    async with open_agent(share(60), MemoryTransport(), state=tmp_path / "s.json") as agent:
        agent.update(A)
    async with open_agent(share(60), MemoryTransport(), state=tmp_path / "s.json") as agent:
        np.testing.assert_array_equal(agent.data[0], A)
    for version in (1, 2):
        state = shutil.copy(ROOT / "tests" / "stored" / f"state-{version}.json", tmp_path)
        async with open_agent(share(2), MemoryTransport(), state=state) as agent:
            assert (await agent.wait_solved(timeout=5)).x == pytest.approx([3, 4])


def lone_site(first_y=1.0):
    links = {"members": ["a"], "sends_to": [], "listens_to": [], "algorithm": "flood"}
    return Share.from_measurements("a", [[1]], [first_y], **links)


async def rows_of(agent):
    return (await agent.wait_solved(timeout=5)).fit.rows


@virtually
async def test_a_stored_state_of_format_3_keeps_its_rows_and_its_batch(tmp_path):
    state = shutil.copy(ROOT / "tests" / "stored" / "state-3.json", tmp_path)
    async with open_agent(lone_site(), MemoryTransport(), state=state) as agent:
        agent.add_measurements([[1]], [2], batch="monday")
        answer = await agent.wait_solved(timeout=5)
    assert answer.fit.rows == 2
    assert answer.x == pytest.approx([1.5])


@virtually
async def test_a_batch_counts_once_also_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(state_module, "REMEMBERED_BATCHES", 3)
    for batches, rows in ("aab", 3), ("bac", 4), ("dcba", 6):
        async with open_agent(lone_site(), MemoryTransport(), state=tmp_path / "s") as agent:
            for batch in batches:
                agent.add_measurements([[1]], [2], batch=batch)
            assert await rows_of(agent) == rows
            with pytest.raises(InputError, match="batch"):
                agent.add_measurements([[1]], [2], batch="")


@virtually
async def test_a_changed_share_is_told_of_until_someone_accepts_it(tmp_path):
    told = []
    for first_y, accepts in (1, False), (2, False), (2, False), (2, True), (2, False):
        async with open_agent(lone_site(first_y), MemoryTransport(), state=tmp_path / "s") as agent:
            agent.add_measurements([[1]], [2])
            if accepts:
                agent.accept_share()
            told.append("accept_share()" in problems(agent))
    assert told == [False, True, True, False, False]


@virtually
async def test_a_failed_write_leaves_health_once_one_would_succeed(tmp_path):
    async with open_agent(lone_site(), MemoryTransport(), state=tmp_path / "s") as agent:
        (tmp_path / "s").mkdir()
        with pytest.raises(SepleqError, match="can't be written"):
            agent.add_measurements([[1]], [2], batch="x")
        await asyncio.sleep(3)
        assert not agent.health().ok
        (tmp_path / "s").rmdir()
        await asyncio.sleep(2)
        assert agent.health().ok
        agent.add_measurements([[1]], [2], batch="x")
        assert await rows_of(agent) == 2


OLD_READER = """
import pathlib, sys
from sepleq_actors import Share
from sepleq_actors.live.state import StateFile
print(StateFile(pathlib.Path(sys.argv[2]), Share.load(sys.argv[1])).load()[1].tolist())
"""


@virtually
async def test_a_state_file_has_the_oldest_format_that_holds_it(tmp_path):
    def stored_format(name):
        return json.loads((tmp_path / name).read_text())["format"]

    async with open_agent(lone_site(), MemoryTransport(), state=tmp_path / "rows") as agent:
        agent.add_measurements([[1]], [2])
        assert stored_format("rows") == 2
        agent.add_measurements([[1]], [2], batch="x")
        assert stored_format("rows") == 3
    share = shares_of("krylov")[0]
    async with open_agent(share, MemoryTransport(), state=tmp_path / "plain") as agent:
        agent.update(b=[7, 8])
    assert stored_format("plain") == 1
    (tmp_path / "share.toml").write_text(share.toml())
    if old := releases.checked_out(tmp_path / "old", "0.1.0"):
        command = [sys.executable, "-c", OLD_READER, tmp_path / "share.toml", tmp_path / "plain"]
        assert subprocess.check_output(command, cwd=old, text=True) == "[7.0, 8.0]\n"


def resealed(content, **changes):
    """With a checksum that fits, so that what is checked after it is reached."""
    content = {key: value for key, value in (content | changes).items() if value is not None}
    del content["checksum"]
    checksum = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    return content | {"checksum": checksum}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 99}, "has format 99; upgrade"),
        ({"format": None}, "lacks a key"),
        ({"added": None}, "lacks a key"),
        ({"added": {"table": [[1, 2, 3]], "rows": 1}}, "another size.*2 columns"),
        ({"agent": "z"}, "belongs to agent 'z'"),
    ],
)
@virtually
async def test_a_state_file_that_does_not_fit_is_refused_and_kept(tmp_path, changes, message):
    stored = json.loads((ROOT / "tests" / "stored" / "state-3.json").read_text())
    text = json.dumps(resealed(stored, **changes))
    (tmp_path / "s").write_text(text)
    with pytest.raises(InputError, match=message):
        async with open_agent(lone_site(), MemoryTransport(), state=tmp_path / "s"):
            pass
    assert (tmp_path / "s").read_text() == text


@virtually
async def test_rows_added_after_an_update_join_its_normal_equations(tmp_path):
    async with open_agent(lone_site(), MemoryTransport(), state=tmp_path / "s") as agent:
        agent.update([[2]], [6])
        agent.add_measurements([[3]], [5], batch="x")
    async with open_agent(lone_site(), MemoryTransport(), state=tmp_path / "s") as agent:
        agent.add_measurements([[3]], [5], batch="x")
        answer = await agent.wait_solved(timeout=5)
    assert answer.x == pytest.approx([(6 + 3 * 5) / (2 + 3 * 3)])
