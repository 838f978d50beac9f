"""A sweep's rows are of the code that the user has now, or it refuses."""

import importlib
import os
import pickle
import subprocess
import sys

import pytest

from sepleq_actors import InputError, Sweep, sweep
from sepleq_actors.base import users_modules
from sepleq_actors.studies.parcels import Parcel

HELPER = """
import functools, threading
LOCK = threading.Lock()

@functools.cache
def cached(k=2):
    return {gain} if k == 0 else cached(k - 1)

def guarded():
    with LOCK:
        return {gain}
"""
WORK = {
    "cached": "from gains import cached\ndef work():\n    return cached()",
    "inside": "class Work:\n    def run(self):\n        from box import value\n"
    "        return value.GAIN\ndef work():\n    return Work().run()",
    "guarded": "from gains import guarded\ndef work():\n    return guarded()",
}
SEND = (
    "import pickle, sys, mine; from sepleq_actors.studies.parcels import Parcel\n"
    "sys.stdout.buffer.write(pickle.dumps(Parcel.of(mine.work)))"
)
OPEN = (
    "import pickle, sys, gains, box.value\n"
    "with pickle.load(sys.stdin.buffer).opened() as work:\n    answer = work()\nprint(answer)"
)


def checkout(folder, gain, work):
    (folder / "box").mkdir(parents=True)
    (folder / "box" / "__init__.py").touch()
    (folder / "box" / "value.py").write_text(f"GAIN = {gain}")
    (folder / "gains.py").write_text(HELPER.format(gain=gain))
    (folder / "mine.py").write_text(work)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("kind", WORK)
def test_a_worker_with_an_older_checkout_runs_the_new_code_or_refuses(tmp_path, kind):
    def python(code, folder, given=None):
        command = [sys.executable, "-c", code]
        return subprocess.run(command, cwd=folder, input=given, capture_output=True)

    parcel = python(SEND, checkout(tmp_path / "new", 2, WORK[kind])).stdout
    opened = python(OPEN, checkout(tmp_path / "old", 1, WORK[kind]), parcel)
    if kind == "guarded":
        assert b"gains.py differs from yours" in opened.stderr and not opened.stdout
        opened = python(OPEN, tmp_path / "new", parcel)
    assert opened.stdout.strip() == b"2", opened.stderr.decode()


def test_the_standard_library_is_not_the_users_through_a_link(tmp_path):
    (tmp_path / "lib").symlink_to(os.path.dirname(pickle.__file__))
    assert not users_modules.is_users_file(str(tmp_path / "lib" / "pickle.py"))
    assert "pickle" not in Parcel.of(len).texts


WORLD = """
from sepleq_actors import Law, Scenario, World

class Level(World):
    defaults = {{"k": 0.0}}

    def measure(self):
        k = self.params.k
        return {{{measured}}}

SCENARIO = Scenario(graph={{"edges": [[0, 1]]}}, algorithm=Law(name="idle"), world=Level,
                    run={{"max_steps": 3}})
"""


@pytest.fixture
def swept(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(measured):
        (tmp_path / "levels.py").write_text(WORLD.format(measured=measured))
        sys.modules.pop("levels", None)
        scenario = importlib.import_module("levels").SCENARIO
        vary = {"world.params.k": [0, 1, 2]}
        return sweep(scenario, vary, out=tmp_path / "out", engine="actors", workers=1, formats=())

    yield run
    sys.modules.pop("levels")


@pytest.mark.parametrize(
    ("edited", "words"),
    [("'y': k + k * (2 - k)", "its y is 2, and not 1"), ("'y': k, 'z': k", "new metric z")],
)
def test_an_edit_that_moves_the_middle_rows_or_adds_a_metric_is_refused(swept, edited, words):
    first = swept("'y': k")
    assert swept("'y': k  ").rows[1]["y"] == first.rows[1]["y"]
    with pytest.raises(InputError, match=words):
        swept(edited)


def test_results_that_are_cut_inside_their_header_are_played_again_whole(swept, tmp_path):
    swept("'y': k")
    whole = (path := tmp_path / "out" / "results.csv").read_bytes()
    path.write_bytes(whole[:40])
    swept("'y': k")
    assert (path.read_bytes(), Sweep.load(path.parent).format) == (whole, 6)
