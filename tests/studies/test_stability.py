"""Rates and edges of stability, against eigenvalues and closed forms."""

import math

import numpy as np
import pytest
from known_loops import Plant, loop, reactor, scalar
from platoon import platoon
from pydantic import BaseModel
from scipy.linalg import expm
from stability_map import consensus
from support import ROOT, sepleq, strict_json

from sepleq_actors import Behaviour, Graph, Law, Scenario, World, check, margin, stability

slow = pytest.mark.slow


def is_near(found, rate):
    return abs(found.rate - rate) <= max(0.02 * abs(rate), found.uncertainty)


@pytest.mark.parametrize("noise", [0, 1e-2])
@pytest.mark.parametrize(
    ("delay", "rate"), [(1, -0.3081), (1.54, -0.00611), (1.58, 0.00545), (2, 0.0878)]
)
def test_the_rate_of_a_late_integrator(delay, rate, noise):
    found = stability(loop({"network.latency": delay}, noise=noise))
    assert found.rate == found.mean_square_rate == pytest.approx(rate, rel=0.002)
    assert (found.verdict, found.runs) == ("stable" if rate < 0 else "unstable", 1)
    assert f"{'fades' if rate < 0 else 'grows'} at {abs(found.rate):.3g}" in str(found)


@pytest.mark.parametrize(
    ("delay", "verdict"), [(1, "stable"), (1.56, "stable"), (1.58, "marginal"), (2, "marginal")]
)
def test_saturation_keeps_the_edge_and_cycles_beyond_it(delay, verdict):
    assert stability(loop({"network.latency": delay}, start=3.0, limit=1.0)).verdict == verdict


@pytest.mark.parametrize(
    ("changes", "params", "verdict", "words"),
    [
        ({"network.latency": 2}, {"start": 0.0, "limit": 1.0}, "unstable", "grows at 0.0878"),
        ({"network.latency": 2}, {"start": 0.0, "quantum": 0.01}, "unstable", "were hidden"),
        ({"network.latency": 1}, {"quantum": 0.01}, "stable", "were hidden"),
        ({"algorithm.params.k": 0}, {}, "marginal", "No law answered"),
        ({"algorithm.params.k": 0}, {"a": 0.99}, "stable", "No law answered"),
        ({}, {"b": 0.0}, "unclear", "reaches no reading"),
        ({}, {"a": 3.0}, "unstable", "grows without bound by itself"),
    ],
    ids=["at rest", "hidden", "quantised", "open", "open and damped", "unreached", "blows up"],
)
def test_loops_that_need_care(changes, params, verdict, words):
    found = stability(loop(changes, **params))
    assert (found.verdict, words in found.reason) == (verdict, True), found


def test_a_run_that_fails_by_itself_is_unstable():
    class Falling(Plant):
        def measure(self):
            if self.time > 3:
                self.fail("it fell")
            return super().measure()

    assert "it fell" in stability(loop(world=Falling)).reason


def test_a_world_that_does_not_repeat_is_unclear_and_told_why():
    class Unseeded(Plant):
        def advance(self, action):
            super().advance(action)
            self.x += np.random.default_rng().normal()

    found = stability(loop({"run.duration": 4}, Unseeded))
    assert (found.verdict, "self.random" in found.reason) == ("unclear", True)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_deadbeat_loop_has_no_finite_rate(noise):
    found = stability(scalar(1.2, 1.2, noise=noise))
    assert (found.verdict, found.rate) == ("stable", -math.inf)


@slow
@pytest.mark.parametrize(("steps", "rate"), enumerate([-3.125, -4.524, -3.183, -0.921]))
def test_the_reactors_rates(steps, rate):
    found = stability(reactor({"network.latency": 0.05 * steps}))
    assert found.rate == pytest.approx(rate, rel=0.002)


@slow
@pytest.mark.parametrize("seconds", [2, 10, 60])
def test_a_platoon_is_stable_though_the_kick_grows_down_the_line(seconds):
    found = stability(platoon().replace({"run.duration": seconds, "network.latency": 0.3}))
    assert found.verdict == "stable"
    assert is_near(found, -0.366), found


@slow
def test_the_papers_rate_is_the_one_that_check_gives():
    paper = Scenario.load(ROOT / "scenarios" / "paper.toml")
    assert is_near(stability(paper), -check(paper)["rate"])


def tell(me):
    me.outbox.v[:] = me.sensed.state[1]


def align(me):
    me.action.push[:] = me.heard @ (me.inbox.v - me.sensed.state[1])


class Flock(World):
    def start(self):
        self.state = np.column_stack([np.zeros(self.n), np.arange(self.n)])

    def sense(self):
        return {"state": self.state}

    def advance(self, action):
        self.state = self.state + self.h * np.column_stack([self.state[:, 1], action.push])


def test_a_flock_is_stable_though_it_keeps_a_common_velocity():
    keys = {"senses": {"state": 2}, "acts": {"push": 1}, "message": {"v": 1}}
    law = Law(name="align", send=tell, step=align, **keys)
    timing = {"clock": {"step": 0.1}, "run": {"duration": 20}}
    flock = Scenario(graph=Graph.path(3), algorithm=law, world=Flock, **timing)
    found = stability(flock, engine="actors")
    assert found.verdict == "stable"
    assert found.rate == pytest.approx(math.log(0.9) / 0.1, rel=0.02)


class Word(BaseModel):
    x: float


class Averaging(Behaviour):
    messages = (Word,)

    def tick(self):
        for other in self.sends_to:
            self.send(other, Word(x=float(self.x[0])))

    def receive(self, sender, message):
        self.x = self.x + 0.1 * (message.x - self.x)


def test_a_behaviour_with_no_world_is_kicked_in_x():
    pair = Scenario(graph=Graph.ring(2), algorithm=Averaging, clock={"step": 1})
    found = stability(pair)
    assert found.rate == pytest.approx(math.log(0.8), rel=1e-3)
    assert "to x" in found.reason
    assert "offset" in found.reason


def test_both_engines_give_one_rate():
    late = loop({"network.latency": 0.4, "run.duration": 5})
    actors, compiled = (stability(late, engine=engine) for engine in ("actors", "compiled"))
    assert actors == compiled


def test_a_typical_run_can_fade_while_the_variance_does_not():
    found = stability(scalar(1.25, 0.75, drop=0.68, noise=1.0))
    assert found.verdict == "unstable"
    assert is_near(found, 0.68 * math.log(1.25) + 0.32 * math.log(0.5))
    assert found.mean_square_rate == pytest.approx(math.log(0.68 * 1.5625 + 0.08) / 2, abs=0.01)
    assert "variance is unbounded" in found.reason


@slow
def test_workers_change_nothing():
    lossy = scalar(1.25, 0.75, drop=0.3)
    assert stability(lossy, runs=40, workers=2) == stability(lossy, runs=40, workers=1)


@slow
@pytest.mark.parametrize(
    ("scenario", "edge"),
    [
        (scalar(1.25, 0.75, noise=1.0), 0.571),
        (scalar(1.25, 0.75, hold=1), 0.401),
        (scalar(1.2, 1.2, noise=1.0), 0.694),
        (reactor(), 0.570),
        (reactor({"algorithm.params.hold": 1}), 0.679),
    ],
    ids=["zeroed", "held", "deadbeat", "reactor zeroed", "reactor held"],
)
def test_critical_losses(scenario, edge):
    found = margin(scenario, "network.drop", between=(0.3, 0.9), workers=1)
    assert found.passes == pytest.approx(edge, abs=0.04)


@slow
@pytest.mark.parametrize("drop", [0, 0.3])
def test_consensus_is_stable_though_a_kick_shifts_it(drop):
    found = stability(consensus().replace({"network.drop": drop}))
    assert found.verdict == "stable"
    assert drop or found.rate == pytest.approx(100 * math.log(0.9), rel=1e-3)


def send_reading(me):
    me.outbox.y[:] = me.sensed.y


def pass_on(me):
    if len(me.heard):
        me.action.u[:] = me.inbox.y[0]


RELAY = Law(
    name="relay", senses={"y": 4}, acts={"u": 4}, message={"y": 4}, send=send_reading, step=pass_on
)
H = 0.05


class Linear(World):
    """Three states under late feedback, and a fourth that may add up the first for good."""

    defaults = dict.fromkeys(["plant", "gain", "units", "start", "noise", "forcing"])

    def start(self):
        self.x = np.array(self.params.start)

    def sense(self):
        return {"y": np.array([self.params.units * self.x, np.zeros(4)])}

    def advance(self, action):
        told = self.params
        self.x = told.plant @ self.x + told.gain @ (action.u[1] / told.units)
        self.x[:3] += told.noise * self.random.standard_normal(3)
        self.x[0] += told.forcing * math.sin(1.3 * self.time)


def random_loop(seed):
    """With its rate, by the eigenvalues."""
    rng = np.random.default_rng(seed)
    late = int(rng.integers(0, 9))
    plant, gain = np.zeros((2, 4, 4))
    plant[:3, :3] = expm(H * (rng.normal(size=(3, 3)) - rng.uniform(0, 2) * np.eye(3)))
    gain[:3, :3] = H * (rng.normal(size=(3, 3)) * 0.7 - rng.uniform(0, 1) * np.eye(3))
    plant[3, [0, 3]] = rng.integers(2) * np.array([H, 1])
    whole = np.eye(3 * late + 3, k=-3)
    whole[:3, :3] += plant[:3, :3]
    whole[:3, -3:] += gain[:3, :3]
    params = {
        "plant": plant,
        "gain": gain,
        "units": 10.0 ** rng.integers(-6, 7, 4),
        "start": rng.integers(2) * rng.normal(size=4),
        "noise": rng.choice([0, 1e-2]),
        "forcing": rng.choice([0, 0.1]),
    }
    scenario = Scenario(
        graph=Graph(2, [0], [1]),
        algorithm=RELAY,
        world={"name": Linear, "params": params},
        clock={"step": H},
        network={"latency": late * H},
        run={"duration": int(rng.choice([5, 20]))},
    )
    return scenario, math.log(np.abs(np.linalg.eigvals(whole)).max()) / H


@slow
def test_random_linear_loops_against_their_eigenvalues():
    verdicts = []
    for seed in range(80):
        scenario, rate = random_loop(seed)
        found = stability(scenario)
        assert found.verdict != ("stable" if rate > 0 else "unstable"), (seed, rate, found)
        if abs(rate) > 0.01:
            verdicts.append(found.verdict)
    assert min(verdicts.count("stable"), verdicts.count("unstable")) > 20
    assert verdicts.count("unclear") + verdicts.count("marginal") <= len(verdicts) / 10


def test_the_command_exits_with_0_only_for_stable(tmp_path):
    (tmp_path / "s.toml").write_text(
        'graph.edges = [[0, 1]]\nalgorithm.name = "remote"\nworld.name = "plant"\n'
        'clock.step = "20ms"\nrun.duration = "10s"\n'
    )
    file = tmp_path / "s.toml", "--law", ROOT / "tests" / "known_loops.py"
    calm = sepleq("stability", *file)
    assert (calm.exit_code, calm.stdout.split(":")[0]) == (0, "Stable")
    late = sepleq("stability", *file, "--set", "network.latency=2", "--json")
    assert (late.exit_code, strict_json(late.stdout)["verdict"]) == (1, "unstable")
    search = "--margin", "network.latency", "--between", "1,2", "--holds", "stable"
    assert "network.latency = 1.56" in sepleq("tune", *file, *search).stdout
