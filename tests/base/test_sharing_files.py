"""Files that several writers want, and a law's function that would never run."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from filelock import SoftFileLock

from sepleq_actors import InputError, Law
from sepleq_actors.base import writing


def test_writers_of_one_file_each_leave_it_whole(tmp_path):
    contents = [bytes([k]) * 100_000 for k in range(40)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda content: writing.replace_file(tmp_path / "f", content), contents))
    assert [path.name for path in tmp_path.iterdir()] == ["f"]
    assert (tmp_path / "f").read_bytes() in contents


def test_without_flock_a_refusal_names_the_file_to_delete(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "FileLock", SoftFileLock)
    taken = (tmp_path, tmp_path / ".lock", "is busy")
    refused = pytest.raises(InputError, match=r"delete .*\.lock")
    with writing.locked(*taken), refused, writing.locked(*taken):
        pass


def test_a_lambda_that_gives_a_coroutine_is_refused():
    async def step(me):
        pass

    with pytest.raises(InputError, match="would never run"):
        Law(name="late", step=lambda me: step(me))
