"""A world that agents sense and act on, against plain loops and known answers."""

import asyncio

import kalman
import numpy as np
import platoon
import pytest
import target_tracking
from rendezvous import GATHER, Field, rendezvous
from support import ROOT, on_each_engine, sepleq, strict_json
from worlds import IDLE, Clear, Gather, robots

from sepleq_actors import (
    Graph,
    InputError,
    Law,
    Problem,
    Scenario,
    World,
    check,
    describe,
    open_simulation,
    simulate_blocking,
)

ENGINES = ["actors", "compiled"]
EVENTS = [
    {"kind": "pause", "at": 0.1, "until": 0.2, "agent": 1},
    {"kind": "restart", "at": 0.3, "agent": 2},
    {"kind": "partition", "at": 0.4, "until": 0.5, "groups": [[0, 1]]},
    {"kind": "link", "at": 0.5, "until": 0.6, "latency": "30ms", "duplicate": 0.5},
    {"kind": "leave", "at": 0.6, "agent": 3},
    {"kind": "join", "at": 0.8, "agent": 3},
]


def plain_loop(places, steps):
    sent = 0
    for _ in range(steps):
        offsets = places[None] - places[:, None]
        up = (np.linalg.norm(offsets, axis=2) < 0.45) & ~np.eye(len(places), dtype=bool)
        sent += up.sum()
        pull = (up[:, :, None] * offsets).sum(axis=1)
        places = places + 0.01 * pull / (1 + up.sum(axis=1, keepdims=True))
    return places, sent


@pytest.mark.parametrize(
    ("law", "engine"), [(GATHER, "actors"), (GATHER, "compiled"), (Gather, "actors")]
)
def test_a_run_is_the_plain_loop_and_sends_only_on_links_that_are_up(law, engine):
    result = simulate_blocking(robots(law=law, run={"engine": engine}))
    places, sent = plain_loop(result.positions[0], 100)
    np.testing.assert_allclose(result.positions[-1], places, atol=1e-13)
    assert (result.messages.sent, result.messages.dropped) == (sent, 0)
    assert sent < 100 * 30
    assert result.metrics["spread"][-1] == pytest.approx(np.ptp(places, axis=0).max())


@pytest.mark.parametrize(
    "sections",
    [
        {"events": EVENTS},
        {"network": {"drop": 0.2, "duplicate": 0.1, "latency": {"kind": "uniform", "high": 0.05}}},
        {"network": {"bandwidth": "40kbit/s", "noise": 0.01}},
        {"clock": {"step": "10ms", "awake": 0.7}},
        {
            "graph": {
                "kind": "switching",
                "graphs": [{"kind": "ring"}, {"kind": "complete"}],
                "dwell": 7,
            }
        },
    ],
    ids=["events", "faults", "queues", "clocks", "switching"],
)
def test_both_engines_give_one_run_which_the_seed_fixes(sections):
    scenario = robots(Field, **sections)
    actors, compiled = (simulate_blocking(scenario.replace({"run.engine": e})) for e in ENGINES)
    np.testing.assert_allclose(actors.positions, compiled.positions, atol=1e-12)
    assert actors.messages == compiled.messages
    assert simulate_blocking(scenario) == actors != simulate_blocking(scenario.with_seed(1))


def test_a_steered_world_replays():
    async def steered():
        async with open_simulation(robots(Field)) as sim:
            await sim.run_for("100ms")
            sim.pause(1, duration="100ms")
            sim.set_link(drop=0.5, duration="200ms")
            await sim.run_for("300ms")
            sim.restart(2)
            return await sim.finish()

    result = asyncio.run(steered())
    np.testing.assert_array_equal(simulate_blocking(result.scenario).positions, result.positions)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_worlds_loss_and_latency_come_on_top_of_the_networks(engine):
    class Far(Field):
        def links(self, sender, receiver):
            return {"drop": 0.5 * (sender == 0), "latency": 0.03}

    network = {"drop": 0.2, "latency": "20ms"}
    run = {"engine": engine, "duration": "5s"}
    links = simulate_blocking(robots(Far, network=network, run=run)).links
    lost = links["dropped"] / links["sent"]
    assert lost[links["sender"] == 0].mean() == pytest.approx(0.6, abs=0.03)
    assert lost[links["sender"] != 0].mean() == pytest.approx(0.2, abs=0.02)
    assert set(links["mean_delay"]) == {5}


def test_a_world_is_asked_in_the_order_of_a_step():
    asked = []

    def noting(name):
        return lambda self, *given: asked.append((name, round(self.time, 6)))

    names = ("links", "sense", "advance", "measure")
    noted = type("Noted", (World,), {name: noting(name) for name in names})
    simulate_blocking(robots(noted, IDLE, goal=None, run={"duration": 0.02, "sample_every": 1}))
    assert [item for item in asked if item[0] != "measure"] == [
        (name, time) for time in (0, 0.01) for name in names[:3]
    ]
    assert [time for name, time in asked if name == "measure"] == [0, 0.01, 0.02]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("method", "later", "words"),
    [
        ("sense", lambda: {"place": np.zeros((6, 3))}, r"place has shape \(6, 3\)"),
        ("sense", dict, "gives no 'place'"),
        ("sense", lambda: {"place": np.full((6, 2), np.nan)}, "is NaN"),
        ("links", lambda: {"dorp": 0}, "did you mean 'drop'"),
        ("links", lambda: {"drop": 2}, "give values from 0 to 1"),
        ("advance", lambda: 1 / 0, "ZeroDivisionError"),
        ("measure", lambda: {"spread": np.nan}, "is NaN"),
    ],
)
def test_a_worlds_mistake_names_the_method_and_the_time(method, later, words, engine):
    def spoilt(self, *given):
        return later() if self.time >= 0.5 else getattr(Clear, method)(self, *given)

    world = type("Spoilt", (Clear,), {method: spoilt})
    with pytest.raises(InputError, match=rf"{method} at 0\.5 s: .*{words}"):
        simulate_blocking(robots(world, run={"engine": engine}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"world": None}, "world: is missing|goal"),
        ({"run.duration": None}, "run.duration: is missing"),
        ({"world.params.raech": 1}, "did you mean 'reach'"),
        ({"world": Clear()}, "world"),
    ],
)
def test_a_scenario_that_cant_have_its_world_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        robots().replace(changes)


@pytest.mark.parametrize("problem", [Problem.random(3, 2), Problem.without_data(3)])
def test_a_law_that_senses_needs_a_world(problem):
    with pytest.raises(InputError, match="the law gather senses one"):
        Scenario(problem, "ring", algorithm=GATHER)


def test_an_instance_of_a_world_is_refused():
    with pytest.raises(InputError, match="give the class, and not an instance"):
        robots(Field())


def test_a_chain_is_for_a_users_law_alone():
    chain = Graph(3, [0, 1], [1, 2])
    assert check(robots(n=3, graph=chain))["graph"]["strongly_connected"] is False
    with pytest.raises(InputError, match="not strongly connected"):
        Scenario(Problem.random(3, 2), chain)


def test_a_world_runs_from_a_file_and_again_from_its_folder(tmp_path):
    (tmp_path / "s.toml").write_text(
        'problem = { kind = "none", agents = 5 }\ngraph.kind = "complete"\n'
        'algorithm.name = "gather"\nworld = { name = "field", params.reach = 2 }\n'
        'goal.metric = "spread"\nrun.duration = "250ms"\n'
    )
    law = "--law", ROOT / "scenarios" / "rendezvous.py"
    first = sepleq("run", tmp_path / "s.toml", *law, "--json", "--out", tmp_path / "out")
    again = sepleq("run", tmp_path / "out" / "scenario.toml", *law, "--json")
    assert (first.exit_code, strict_json(first.stdout)["status"]) == (0, "finished")
    assert strict_json(again.stdout)["measures"] == strict_json(first.stdout)["measures"]
    assert "--law" in sepleq("run", tmp_path / "s.toml").stderr


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "growth"), [("20ms", 0.967), ("150ms", 1.026), ("300ms", 1.092)])
def test_a_platoons_swing_grows_as_its_transfer_function_says(delay, growth):
    scenario = platoon.platoon().replace({"network.latency": delay, "run.engine": "compiled"})
    result = simulate_blocking(scenario)
    assert result.status == "finished"
    assert platoon.growth(result) == pytest.approx(growth, rel=0.002)


def test_bearings_give_the_targets_true_place():
    still = {"world.params.speed": 0, "run.duration": "15s"}
    robust, gdac = (
        simulate_blocking(target_tracking.tracking(law).replace(still))
        for law in ("robust", "gdac")
    )
    np.testing.assert_allclose(robust.true_solution, [4, 0], atol=1e-12)
    assert robust.measures["miss"] < 1e-4 < 0.01 < gdac.measures["miss"]


@pytest.mark.slow
def test_the_pooled_filter_has_the_known_error_and_no_distributed_one_beats_it():
    def error(*network):
        scenario = kalman.filtering(*network).replace({"run.duration": "400s"})
        return simulate_blocking(scenario).measures["squared_error.mean"]

    pooled = error("complete")
    assert pooled == pytest.approx(0.162, rel=0.1)
    assert error("ring") > 1.2 * pooled


def test_robots_that_split_do_not_read_as_a_success():
    scenario = rendezvous().replace({"run.engine": "compiled"})
    met = simulate_blocking(scenario)
    assert met.status == "converged"
    assert (met.metrics["spread"][met.trace["time"] >= met.settling_time] <= 0.01).all()
    split = simulate_blocking(scenario.replace({"world.params.reach": 0.25}))
    assert (split.status, split.settling_time) == ("finished", None)
    assert "did not reach the tolerance: spread ended at 0.8" in describe(split)


def tell_index(me):
    me.outbox.who[:] = me.index + 1


def add_up_links(me):
    me.x[:] = me.in_weight @ np.arange(1.0, 1 + len(me.heard)) + 100 * me.fresh @ me.inbox.who[:, 0]


@on_each_engine
def test_each_listener_learns_which_of_its_own_one_way_links_are_up(engine):
    class Uphill(World):
        def links(self, sender, receiver):
            return {"up": sender < receiver}

    law = Law(name="uphill", message={"who": 1}, send=tell_index, step=add_up_links)
    result = simulate_blocking(robots(Uphill, law, 4, goal=None, run={"engine": engine}))
    assert result.states[:, 0].tolist() == [0, 101, 303, 606]
