"""What a world costs, and the compiled engine beside a vectorised NumPy loop."""

import sys
import time
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from speed import rates, ratio

from sepleq_actors import Graph, Problem, Scenario, World, simulate_blocking, sweep

sys.path.append(str(Path(__file__).parents[1] / "scenarios"))
from platoon import platoon
from rendezvous import GATHER, Field, rendezvous
from stability_map import Nudged

H, DROP, LATE = 0.01, 0.1, 5
NETWORK = {"network.drop": DROP, "network.latency": LATE * H}
# With this range, each of 100 robots in the unit square hears about six.
REACH = 0.15


def platoon_loop(steps, drop, cars=10, gap=0.5):
    rng = np.random.default_rng(0)
    place, speed, acceleration, command, wanted = np.zeros((5, cars))
    heard = np.zeros(cars - 1)
    on_the_way = np.zeros((LATE + 1, cars - 1))
    arrives = np.zeros((LATE + 1, cars - 1), bool)
    samples = []
    for k in range(steps):
        on_the_way[(k + LATE) % (LATE + 1)] = command[:-1]
        arrives[(k + LATE) % (LATE + 1)] = rng.random(cars - 1) >= drop
        heard = np.where(arrives[k % (LATE + 1)], on_the_way[k % (LATE + 1)], heard)
        error = place[:-1] - place[1:] - gap * speed[1:]
        rate = speed[:-1] - speed[1:] - gap * acceleration[1:]
        wanted[0] = np.cos(0.6 * k * H)
        wanted[1:] = 0.2 * error + 0.7 * rate + heard
        place = place + H * speed
        speed = speed + H * acceleration
        acceleration = acceleration + H * (command - acceleration) / 0.1
        command = command + H * (wanted - command) / gap
        if k % 5 == 4:
            samples.append((acceleration, np.abs(np.diff(speed)).max()))
    return samples[-1][0]


def robots_loop(places, steps, drop, fades=0.5):
    rng = np.random.default_rng(0)
    n = len(places)
    others = ~np.eye(n, dtype=bool)
    sent = np.zeros((LATE + 1, n, 2))
    arrives = np.zeros((LATE + 1, n, n), bool)
    samples = []
    for k in range(steps):
        x, y = places.T
        apart = np.sqrt((x[:, None] - x) ** 2 + (y[:, None] - y) ** 2)
        up = (apart < REACH) & others
        kept = rng.random((n, n)) < (1 - drop) * (1 - fades * np.minimum(apart, 1))
        sent[(k + LATE) % (LATE + 1)] = places
        arrives[(k + LATE) % (LATE + 1)] = up & kept
        weights = (arrives[k % (LATE + 1)] & up).astype(float)
        total = weights.sum(axis=1, keepdims=True)
        places = places + H * (weights @ sent[k % (LATE + 1)] - total * places) / (1 + total)
        if k % 10 == 9:
            samples.append(np.ptp(places, axis=0).max())
    return places


class Clear(Field):
    def links(self, sender, receiver):
        return {"up": super().links(sender, receiver)["up"]}


class Parked(Field):
    """Its robots stay where they are, so that each keeps about six links."""

    def advance(self, action):
        self.positions = self.positions + 0 * action.velocity


class Open(Field):
    """It leaves the graph's links as they are."""

    links = World.links


def robots(n, steps, engine, **changes):
    run = {"run.engine": engine, "run.max_steps": steps, "world.params.reach": REACH}
    return rendezvous(n).replace(run | changes)


def run(scenario):
    simulate_blocking(scenario.replace({"run.max_steps": 2}))
    return 1, partial(simulate_blocking, scenario)


def against_numpy():
    cars = platoon().replace({"run.engine": "compiled", **NETWORK})
    ours = simulate_blocking(cars.replace({"network.drop": 0})).metrics["acceleration"][-1]
    np.testing.assert_allclose(ours, platoon_loop(6_000, 0), atol=1e-9)
    swarm = robots(100, 1_000, "compiled", **NETWORK)
    calm = simulate_blocking(swarm.replace({"network.drop": 0, "world.name": Clear})).positions
    np.testing.assert_allclose(calm[-1], robots_loop(calm[0], 1_000, 0, fades=0), atol=1e-9)
    for name, scenario, loop in (
        ("a platoon of 10", cars, partial(platoon_loop, 6_000, DROP)),
        ("100 robots", swarm, partial(robots_loop, calm[0], 1_000, DROP)),
    ):
        rate = rates({"ours": run(scenario), "NumPy": (1, loop)}, rounds=7)
        print(f"{name}: compiled speed ÷ the NumPy loop's: {ratio(rate['ours'], rate['NumPy'])}")


def send_x(me):
    me.outbox.place[:] = me.x


def step_x(me):
    """`gather`, on x in place of what it senses."""
    weights = me.in_weight * me.fresh
    pull = weights @ (me.inbox.place - me.x)
    me.x[:] += me.h * pull / (1 + weights.sum())


def cost():
    blind = replace(GATHER, name="blind", senses={}, acts={}, send=send_x, step=step_x)
    for engine in ("actors", "compiled"):
        without = Scenario(
            Problem.random(10, 2),
            "complete",
            algorithm=blind,
            run={"max_steps": 1_000, "tolerance": 0, "engine": engine},
        )
        ten = robots(10, 1_000, engine, **{"world.params.reach": 2})
        rate = rates({"with": run(ten), "without": run(without)}, rounds=7)
        print(f"{engine}: time with a world ÷ without: {ratio(rate['without'], rate['with'])}")
        ranged = robots(100, 200, engine, **{"world.name": Parked})
        fixed = ranged.replace({"world.name": Open, "graph": Graph.random(100, 6)})
        rate = rates({"ranged": run(ranged), "fixed": run(fixed)}, rounds=7)
        print(f"{engine}: time by range ÷ on a fixed graph: {ratio(rate['fixed'], rate['ranged'])}")


def memory():
    peaks = []
    for steps in (2, 25_000, 100_000):
        tracemalloc.start()
        simulate_blocking(robots(10, steps, "compiled"))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print(f"peak memory for 100,000 steps ÷ for 25,000: {peaks[2] / peaks[1]:.2f}")


def platoon_map():
    cars = platoon(world=Nudged).replace({"run.duration": "30s"})
    vary = {
        "network.latency": np.arange(1, 21) / 50,
        "algorithm.params.time_gap": np.arange(2, 22) / 20,
    }
    began = time.perf_counter()
    sweep(cars, vary, workers=2)
    print(f"the platoon's map of 20 × 20 runs of 30 s: {time.perf_counter() - began:.0f} s")
