"""Thousands of short runs of a linear plant, the margins that they give, and many robots."""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import cont2discrete
from speed import rates, ratio

from sepleq_actors import Law, Scenario, World, margin, simulate_blocking, sweep

H, STEPS, DROP, SEEDS = 0.05, 1_000, 0.3, 2_000
# The batch reactor of Walsh and Ye (2001), under the discrete LQR with unit weights.
A = np.array(
    [
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ]
)
B = np.array([[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]])
K = np.array([[-0.0153, 0.8159, 0.2394, 0.7515], [-2.325, -0.0801, -1.6225, 1.0657]])
PHI, GAMMA, *_ = cont2discrete((A, B, np.eye(4), np.zeros((4, 2))), H)
START = np.ones(4)


def send(me):
    for i in range(2):
        me.outbox.u[0, i] = -(me.params.K[i] * me.sensed.x).sum()


def step(me):
    me.action.u[:] = me.inbox.u[0] * me.fresh[0]


SENSOR = Law(name="sensor", senses={"x": 4}, message={"u": 2}, params={"K": K}, send=send)
ACTUATOR = Law(name="actuator", hears={"u": 2}, acts={"u": 2}, step=step)
LINEAR = World.from_system(
    (A, B, np.eye(4)), senses={0: {"x": range(4)}}, acts={1: {"u": [0, 1]}}, start=START
)


class ByHand(World):
    def start(self):
        self.x = np.tile(START, (2, 1))

    def sense(self):
        return {"x": self.x}

    def advance(self, action):
        self.x[0] = PHI @ self.x[0] + GAMMA @ action.u[1]

    def measure(self):
        return {"size": float(np.sqrt(self.x[0] @ self.x[0]))}


def reactor(world=LINEAR):
    return Scenario(
        graph={"edges": [[0, 1]]},
        agents={0: {"law": SENSOR}, 1: {"law": ACTUATOR}},
        world=world,
        clock={"step": H},
        network={"drop": DROP},
        run={"max_steps": STEPS, "engine": "compiled"},
    )


def one_at_a_time(seeds, drop=DROP):
    """The loop that a user would write. It gives each run's peak."""
    peaks = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        x = START
        sizes = np.empty(STEPS)
        for k in range(STEPS):
            u = -K @ x if rng.random() >= drop else np.zeros(2)
            x = PHI @ x + GAMMA @ u
            sizes[k] = np.linalg.norm(x)
        peaks.append(sizes.max())
    return sizes


def all_at_once(seeds):
    rng = np.random.default_rng(0)
    x = np.tile(START, (seeds, 1))
    peaks = np.zeros(seeds)
    for _ in range(STEPS):
        u = -x @ K.T * (rng.random((seeds, 1)) >= DROP)
        x = x @ PHI.T + u @ GAMMA.T
        peaks = np.maximum(peaks, np.linalg.norm(x, axis=1))
    return peaks


def many_seeds():
    """A sweep's time includes starting its worker."""
    for world in (LINEAR, ByHand):
        sizes = simulate_blocking(reactor(world).replace({"network.drop": 0})).metrics["size"]
        np.testing.assert_allclose(sizes[1:20], one_at_a_time(1, 0)[9:190:10], rtol=1e-7)
    contenders = {
        "from_system": (SEEDS, partial(sweep, reactor(), {}, seeds=SEEDS, workers=1)),
        "a World in Python": (500, partial(sweep, reactor(ByHand), {}, seeds=500, workers=1)),
        "vectorised": (SEEDS, partial(all_at_once, SEEDS)),
        "loop": (200, partial(one_at_a_time, 200)),
    }
    rate = rates(contenders, rounds=3)
    for name in [*contenders][:-1]:
        print(f"{name}: speed ÷ the NumPy loop's: {ratio(rate[name], rate['loop'])}")


def margins():
    for name, world in (("from_system", LINEAR), ("a World in Python", ByHand)):
        short = reactor(world).replace({"run.max_steps": 200, "network.drop": 0})
        simulate_blocking(short)
        for key, between in (("network.latency", (0, 0.5)), ("network.drop", (0, 0.9))):
            began = time.perf_counter()
            found = margin(short, key, between=between, holds="stable", workers=2)
            print(f"{name}, {key}: {found.passes:.3g}, in {time.perf_counter() - began:.1f} s")


def every_step():
    each, tenth = (reactor(ByHand).replace({"run.sample_every": every}) for every in (None, 10))
    runs = {name: (1, partial(simulate_blocking, s)) for name, s in (("1", each), ("10", tenth))}
    rate = rates(runs, rounds=15)
    print(f"time measured at every step ÷ at every tenth: {ratio(rate['10'], rate['1'])}")


ROBOTS = """
import resource, loops
from sepleq_actors import simulate_blocking
simulate_blocking(loops.robots(1_000, 20, "compiled", **{"world.params.reach": 0.057}))
print(f"1,000 robots with links by range: {resource.getrusage(0).ru_maxrss / 1e3:,.0f} MB")
"""


def many_robots():
    subprocess.run([sys.executable, "-c", ROBOTS], cwd=Path(__file__).parent, check=True)
