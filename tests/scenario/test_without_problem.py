"""Agents that hold no A and b."""

import asyncio
import subprocess
import sys

import pytest
from rendezvous import GATHER, Field, rendezvous
from support import ROOT, on_each_engine, sepleq, strict_json, virtually

from sepleq_actors import (
    AgentError,
    Graph,
    InputError,
    Law,
    Problem,
    Scenario,
    Share,
    describe,
    load_result,
    open_group,
    simulate_blocking,
)

FILE = """
graph = { kind = "complete", agents = 5 }
algorithm.name = "gather"
world.name = "field"
goal.metric = "spread"
run.duration = "250ms"
"""


def count(me):
    me.x[:] += 1 + me.index


COUNT = Law(name="count", step=count)


def test_the_agents_are_the_graphs_in_its_own_order():
    graph = Graph(3, [0, 1], [1, 2], names=["valve", "gauge", "brain"])
    result = simulate_blocking(Scenario(graph=graph, algorithm=COUNT, run={"max_steps": 2}))
    assert (result.status, result.names) == ("finished", ("valve", "gauge", "brain"))
    assert result.states[:, 0].tolist() == [2, 4, 6]
    assert "mean x" in describe(result)


@on_each_engine
def test_a_law_without_a_message_sends_nothing(engine):
    run = {"max_steps": 5, "engine": engine}
    result = simulate_blocking(Scenario(graph=Graph.ring(3), algorithm=COUNT, run=run))
    assert (result.messages.sent, result.states[2, 0]) == (0, 15)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"graph": Graph.ring(3)}, "problem: is missing"),
        ({"graph": Graph.ring(3), "algorithm": "robust"}, "problem: is missing"),
        ({"graph": "ring", "algorithm": COUNT}, "graph.agents: is missing"),
        ({"algorithm": COUNT}, "graph: is missing"),
    ],
)
def test_what_is_missing_is_named(sections, words):
    with pytest.raises(InputError, match=words):
        Scenario(**sections)


def test_the_short_form_is_the_released_run():
    short = rendezvous(5).replace({"run.duration": 1})
    keys = {"goal": {"metric": "spread"}, "clock": {"step": "10ms"}, "run": {"duration": 1}}
    released = Scenario(Problem.without_data(5), "complete", algorithm=GATHER, world=Field, **keys)
    assert (simulate_blocking(short).positions == simulate_blocking(released).positions).all()


def test_a_controllers_file_runs_again_from_its_folder_and_tells_of_no_x(tmp_path):
    (tmp_path / "s.toml").write_text(FILE)
    law = "--law", ROOT / "scenarios" / "rendezvous.py"
    first = sepleq("run", tmp_path / "s.toml", *law, "--out", tmp_path / "out")
    assert "mean x" not in first.stdout
    assert "problem" not in (tmp_path / "out" / "scenario.toml").read_text()
    again = strict_json(sepleq("run", tmp_path / "out" / "scenario.toml", *law, "--json").stdout)
    assert again["disagreement"] is None
    assert again["measures"]["spread"] == load_result(tmp_path / "out").measures["spread"]


def test_a_controllers_run_loads_no_solver_table_reader_scipy_or_cryptography():
    program = """
import asyncio, sys
from sepleq_actors import Graph, Law, Scenario, World, open_group
from sepleq_actors import describe, run_in_virtual_time, simulate_blocking
law = Law(name="idle", acts={"u": 1}, message={"u": 1})
gone = [{"kind": "leave", "at": 0.1, "agent": 1}]
loop = Scenario(graph=Graph.path(3), algorithm=law, world=World, events=gone, run={"duration": 1})
describe(simulate_blocking(loop))
async def live():
    async with open_group(loop):
        await asyncio.sleep(1)
run_in_virtual_time(live())
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    unwanted = ("scipy", "cryptography", "linear.laws.", "readers.table", "matlab", "pipeline")
    assert [name for name in loaded if any(word in name for word in unwanted)] == []


def tell(me):
    me.outbox.u[:] = 3


def copy(me):
    me.action.u[:] = me.inbox.u.sum()


@virtually
async def test_shares_need_no_data_and_no_count():
    law = Law(name="relay", message={"u": 1}, acts={"u": 1}, send=tell, step=copy)
    shares = [
        Share("a", sends_to=["b"], algorithm=law),
        Share("b", listens_to=["a"], algorithm=law),
    ]
    async with open_group(shares) as agents:
        await asyncio.sleep(5)
        assert (agents["b"].action.u[0], agents["b"].health().ok) == (3, True)
    with pytest.raises(InputError, match="A: is missing"):
        Share("a", sends_to=["b"], listens_to=["b"], agents=2)


@virtually
async def test_a_count_that_was_not_given_is_not_guessed():
    law = Law(name="counts", step=lambda me: me.x.fill(me.n))
    with pytest.raises(AgentError, match="agents: is missing"):
        async with open_group([Share("a", algorithm=law)]):
            await asyncio.sleep(1)
