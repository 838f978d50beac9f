"""A live agent's data on disk."""

import errno
import os
import shutil

import numpy as np
import pytest
from support import ROOT, virtually
from test_live_trust import changed, problems, shares_of

from sepleq_actors import (
    InputError,
    MemoryTransport,
    SepleqError,
    Share,
    open_agent,
)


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
