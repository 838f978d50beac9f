"""krylov's steps and numbers sent, on generated and on published systems."""

import sys
import time
from pathlib import Path

import numpy as np
from generated import mixed_faults
from robustness import H
from scipy.io import mmread
from scipy.sparse import csgraph

from sepleq_actors import Problem, Scenario, simulate_blocking

sys.path.append(str(Path(__file__).parents[1] / "scenarios"))
from published import power_flow, read_matpower, read_nist

DATA = Path(__file__).parents[2] / "shared" / "data"
RUN = {"engine": "compiled", "sample_every": 1}
LOSSY = {"network": {"drop": 0.3}}
DYING = [
    {"kind": "cut", "at": 10 * H, "sender": i, "receiver": j} for i, j in ((9, 3), (5, 0), (7, 1))
]
NETWORKS = {
    "perfect": {},
    "50% loss": {"network": {"drop": 0.5}},
    "90% loss": {"network": {"drop": 0.9}},
    "20 steps late": {"network": {"latency": 20 * H}},
    "30% loss in bursts of 50": {"network": {"drop": 0.3, "burst": 50}},
    "alternate links in turn, dwell 200": {},
    "three links die for good": {"events": DYING},
}


def floor(scenario):
    """m products, each a round trip from the root to the furthest agent, with no message lost."""
    links = scenario.graphs.mean.with_weights(1 + scenario.lag.delay).adjacency()
    trips = csgraph.dijkstra(links, indices=0) + csgraph.dijkstra(links.T, indices=0)
    return scenario.problem.size * trips.max()


def in_turn(kind):
    links = Scenario(Problem.random(), kind).faults.ends.tolist()
    halves = [{"edges": links[first::2]} for first in (0, 1)]
    return {"kind": "switching", "graphs": halves, "dwell": 200, "order": "cyclic"}


def networks():
    for name, faults in NETWORKS.items():
        for kind in ("g2",) if "events" in faults else ("g1", "g2"):
            graph = in_turn(kind) if "in turn" in name else kind
            scenarios = [
                Scenario(
                    Problem.random(condition=None, seed=seed),
                    graph,
                    algorithm="krylov",
                    run=RUN,
                    seed=seed,
                    **faults,
                )
                for seed in range(5)
            ]
            runs = list(map(simulate_blocking, scenarios))
            assert all(run.status == "converged" for run in runs)
            steps = max(run.steps for run in runs)
            print(f"{name}, {kind}: {steps:,} steps, {steps / floor(scenarios[0]):.1f} × the floor")
    for kind in ("g1", "g2"):
        bursts = NETWORKS["30% loss in bursts of 50"]
        built = Scenario(
            Problem.random(condition=None), kind, algorithm="krylov", run=RUN, **bursts
        )
        steps = [simulate_blocking(built.with_seed(seed)).steps for seed in range(100)]
        print(f"bursts, {kind}, 100 seeds: deciles 1, 5 and 9:", np.percentile(steps, [10, 50, 90]))
    for name in ("perfect", "50% loss", "20 steps late"):
        for law in ("krylov", "robust", "elementwise"):
            built = Scenario(Problem.random(), "g1", algorithm=law, run=RUN, **NETWORKS[name])
            print(f"condition 2 on g1, {name}:", cost(simulate_blocking(built)))


def cost(result):
    numbers = result.messages.numbers_sent
    return f"{result.algorithm} {result.status}, {result.steps:,} steps, {numbers:,} numbers"


def published():
    """Each with its right answer."""
    for buses in (14, 30, 118):
        yield (
            f"{buses}-bus",
            *power_flow(*read_matpower(DATA / f"grid/pglib_opf_case{buses}_ieee.m")),
            None,
        )
    for name in ("Norris", "Pontius", "Longley"):
        rows, y, certified = read_nist(DATA / f"nist/{name}.dat")
        problem = Problem.from_measurements(np.arange(len(y)) % 4, rows, y)
        yield name, problem, "ring", list(certified.values())
    for name, agents in (("west0067", 8), ("LFAT5", 4)):
        A = mmread(DATA / f"suitesparse/{name}.mtx").toarray()
        yield name, Problem.from_rows(A, np.ones(len(A)), agents), "ring", None


def real_data():
    if not DATA.exists():
        return print("skipped: the published files are not in ../shared/data")
    for name, problem, graph, right in published():
        scenario = Scenario(problem, graph, run=RUN, **LOSSY)
        result = simulate_blocking(scenario)
        right = right or np.linalg.solve(problem.A.sum(axis=0), problem.b.sum(axis=0))
        error = np.abs(result.states / right - 1).max()
        print(
            f"{name}: {cost(result)}; {result.steps / floor(scenario):.1f} × the floor; "
            f"worst unknown {error:.0e}"
        )
        other = {"algorithm.name": "elementwise", "run.sample_every": 10, "run.max_steps": 20_000}
        print("   ", cost(simulate_blocking(scenario.replace(other))))


def many_features():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(4_000, 300)) * np.geomspace(1, 1e5, 300)
    y = rows @ (rng.normal(size=300) / np.geomspace(1, 1e5, 300)) + rng.normal(size=4_000)
    simulate_blocking(Scenario(Problem.random(), "g1", algorithm="krylov", run={"compile": True}))
    for graph in ("random", "ring"):
        began = time.perf_counter()
        problem = Problem.from_measurements(8, rows, y)
        result = simulate_blocking(Scenario(problem, graph, **LOSSY))
        print(f"300 features, {graph}: {cost(result)}; {time.perf_counter() - began:.1f} s")


def schedules(count=2_000):
    right, waits = 0, []
    for scenario, expected in map(mixed_faults, range(count)):
        result = simulate_blocking(scenario)
        right += result.status == "converged" and np.allclose(result.solution, expected, 1e-7, 0)
        waits.append(result.steps - scenario.script.last_step)
    print(f"{right:,} of {count:,} are right, within {max(waits):,} steps of their last event")
