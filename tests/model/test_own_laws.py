"""A user's law goes wherever a built-in one does, and an edit of it is never missed."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from support import FOUR_AGENTS, SEPLEQ, H, on_each_engine, result_of, scenario, sepleq, strict_json

from sepleq_actors import (
    Graph,
    InputError,
    Law,
    Problem,
    Scenario,
    Share,
    Sweep,
    open_simulation,
    simulate_blocking,
    tune,
)

SOURCE = """
from sepleq_actors import Law

def start(me):
    me.x[:] = me.b

def send(me):
    me.outbox.x[:] = me.x

def step(me):
    pull = (me.in_weight * me.heard) @ (me.inbox.x - me.x)
    me.state.move[:] = me.params.momentum * me.state.move + me.params.eta * pull
    me.x[:] += me.state.move

law = Law(name="heavy_ball", params={"eta": 0.1, "momentum": 0.0},
          state={"move": "m"}, message={"x": "m"}, start=start, send=send, step=step)
"""
SCENARIO = """
problem.b = [[1, 2], [3, 4], [5, 9], [3, 1]]
graph.kind = "ring"
algorithm.name = "heavy_ball"
algorithms.robust.beta = 3
run.max_steps = 5000
"""
MEANS = Problem.average([[1, 2], [3, 4], [5, 9], [3, 1]])


def heavy_ball():
    exec(SOURCE, names := {})
    return names["law"]


@pytest.fixture
def files(tmp_path):
    (tmp_path / "law.py").write_text(SOURCE)
    (tmp_path / "s.toml").write_text(SCENARIO)
    return tmp_path / "s.toml", "--law", tmp_path / "law.py"


@pytest.mark.parametrize(
    "run",
    [
        {"engine": "actors"},
        pytest.param({"engine": "actors", "compile": True}, marks=pytest.mark.slow),
        pytest.param({"engine": "compiled"}, marks=pytest.mark.slow),
    ],
)
def test_named_fields_and_a_negative_parameter_follow_the_dense_recursion(run):
    law = {"name": heavy_ball(), "params": {"momentum": -0.2}}
    result = result_of(MEANS, "ring", law, run={**run, "max_steps": 20, "tolerance": 0})
    x, move = MEANS.b, 0
    for _ in range(20):
        move = -0.2 * move + 0.1 * (np.roll(x, -1, axis=0) - x)
        x = x + move
    np.testing.assert_allclose(result.states, x, rtol=1e-13)


@on_each_engine
def test_an_agent_sees_its_index_its_tick_and_what_is_fresh(engine):
    def step(me):
        me.x[0], me.x[1] = me.index, me.tick
        me.x[2] += me.fresh[0]

    law = Law(name="look", message={"each": "n"}, send=lambda me: None, step=step)
    run = {"engine": engine, "max_steps": 10, "tolerance": 0}
    result = result_of(Problem.random(2, 3), "ring", law, network={"latency": 3 * H}, run=run)
    assert result.states.tolist() == [[0, 9, 7], [1, 9, 7]]
    assert result.messages.bytes_sent == 20 * (48 + 2 * 8)


async def test_a_laws_fields_make_its_frozen_message():
    async with open_simulation(scenario(MEANS, "ring", heavy_ball())) as sim:
        passages = sim.messages()
        await sim.run_for(steps=1)
    message = (await anext(passages)).message
    assert (type(message).__name__, message.x.tolist()) == ("HeavyBallMessage", [1, 2])
    with pytest.raises(ValueError, match="read-only"):
        message.x[0] = 0


def test_the_command_line_loads_a_law_only_when_asked(files, tmp_path):
    ran = sepleq("run", *files, "--set", "algorithm.params.eta=0.5", "--json")
    assert strict_json(ran.stdout)["params"] == {"eta": 0.5, "momentum": 0}
    assert strict_json(ran.stdout)["solution"] == pytest.approx([3, 4])
    assert sepleq("check", *files).exit_code == 0
    assert sepleq("split", *files, "--out", tmp_path / "shares").exit_code == 0
    assert "--law FILE.py" in sepleq("run", files[0]).stderr
    assert "did you mean 'eta'" in sepleq("run", *files, "--set", "algorithm.params.etta=1").stderr
    files[2].write_text("\n1 / 0")
    assert "law.py: line 2: ZeroDivisionError" in sepleq("run", *files).stderr


@pytest.mark.slow
def test_a_sweep_compares_laws_with_their_own_settings_and_notices_an_edit(files, tmp_path):
    command = "sweep", *files, "--vary", "algorithm.name=heavy_ball,robust", "--workers", 1
    assert sepleq(*command, "--out", tmp_path / "plain").exit_code == 0
    own, robust = Sweep.load(tmp_path / "plain").rows
    assert (own["status"], own["params.eta"], robust["beta"]) == ("converged", 0.1, 3)
    assert sepleq(*command, "--out", tmp_path / "tuned", "--tune").exit_code == 0
    assert Sweep.load(tmp_path / "tuned").rows[0]["steps"] < own["steps"] / 2
    files[2].write_text(SOURCE.replace("me.x[:] += me.state.move", "pass"))
    assert (
        "the code of heavy_ball has changed" in sepleq(*command, "--out", tmp_path / "plain").stderr
    )


@pytest.mark.slow
def test_tuning_finds_its_way_from_a_diverging_start():
    diverging = scenario(MEANS, "ring", {"name": heavy_ball(), "params": {"eta": 500}})
    assert simulate_blocking(diverging).status == "diverged"
    tuning = tune(diverging)
    assert tuning.confirmed
    assert tuning.results[0].steps < 100


LEVEL = 1.0


def hold_level(me):
    me.x[:] = LEVEL


@pytest.mark.slow
def test_compiled_code_follows_a_global_that_changes(monkeypatch):
    law = Law(name="level", message={"x": 1}, send=hold_level, step=hold_level)
    for level in (1.0, 2.0):
        monkeypatch.setattr(sys.modules[__name__], "LEVEL", level)
        assert result_of(MEANS, "ring", law, run={"max_steps": 1}).states[0, 0] == level


@pytest.mark.slow
def test_compiling_is_announced_done_once_and_redone_for_a_damaged_cache(files, tmp_path):
    def compiles():
        command = [*SEPLEQ, "run", *files, "--set", "run.compile=true"]
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        ran = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
        return "Compiling the law" in ran.stderr

    assert (compiles(), compiles()) == (True, False)
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(b"")
    assert compiles()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"message": {"x": "k"}}, "size of the field x"),
        ({"params": {"eta": float("nan")}}, "finite"),
        ({"state": {"class": 1}}, "rename"),
    ],
)
def test_a_bad_declaration_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        replace(heavy_ball(), **changes)


def test_things_pickle_and_compare_by_content():
    def things(seed):
        built = Scenario.load(FOUR_AGENTS, {"seed": seed, "run.max_steps": 50})
        own = scenario(MEANS, "ring", heavy_ball(), seed=seed)
        made = Problem.random(seed=seed), Graph.random(9, seed=seed)
        return built, own, simulate_blocking(built), Share.of(built, 0), *made

    for first, again, other in zip(things(1), things(1), things(2), strict=True):
        assert pickle.loads(pickle.dumps(first)) == first == again != other


@pytest.mark.slow
def test_a_process_pool_runs_a_scenario_with_a_users_law():
    own = scenario(MEANS, "ring", heavy_ball(), run={"engine": "actors"})
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert pool.submit(simulate_blocking, own).result() == simulate_blocking(own)


WITH_A_HELPER = """
from pydantic import BaseModel
from sepleq_actors import Behaviour, Vector

class Value(BaseModel):
    x: Vector

class Mixer:
    def mix(self, own, other):
        return own + 0.25 * (other - own)

class Mixing(Behaviour):
    name, messages = "mixing", (Value,)

    def start(self):
        self.x, self.mixer = self.b.copy(), Mixer()

    def tick(self):
        self.send(self.sends_to[0], Value(x=self.x))

    def receive(self, sender, message):
        self.x = self.mixer.mix(self.x, message.x)
"""


@pytest.mark.slow
def test_a_sweep_of_a_behaviour_resumes_until_its_helper_class_is_edited(tmp_path):
    def swept(code):
        (tmp_path / "law.py").write_text(code)
        own = ("--law", "law.py", "--seeds", "2", "--workers", "2", "--out", "sweep")
        return subprocess.run(
            [*SEPLEQ, "sweep", "s.toml", *own], cwd=tmp_path, capture_output=True, text=True
        )

    (tmp_path / "s.toml").write_text(
        'graph = "ring"\nalgorithm = "mixing"\n[problem]\nA = [[[1]], [[1]], [[1]]]\n'
        "b = [[1], [2], [6]]"
    )
    assert [swept(WITH_A_HELPER).returncode for _ in range(2)] == [0, 0]
    assert [row["status"] for row in Sweep.load(tmp_path / "sweep").rows] == ["converged"] * 2
    edited = swept(WITH_A_HELPER.replace("0.25", "0.5"))
    assert (edited.returncode, "code" in edited.stderr) == (2, True)
