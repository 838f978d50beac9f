"""robust on every graph and network of the grid, and what distortion does to each law."""

from collections import Counter
from itertools import product

from generated import one_slow_link

from sepleq_actors import Problem, Scenario, simulate_blocking

H = 2.5e-3
UNBALANCED = [{"kind": "g1_unbalanced"}, {"kind": "g2_unbalanced"}]
GRAPHS = {
    "G1": {"kind": "g1"},
    "G2": {"kind": "g2"},
    "G1 unbalanced": UNBALANCED[0],
    "G2 unbalanced": UNBALANCED[1],
    "switching each step": {"kind": "switching", "graphs": UNBALANCED, "dwell": 1},
    "switching each 500": {"kind": "switching", "graphs": UNBALANCED, "dwell": 500},
}
SPLIT = {"kind": "partition", "at": 2_000 * H, "until": 12_000 * H, "groups": [[0, 1, 2, 3, 4]]}
NETWORKS = {
    "perfect": {},
    "10% loss": {"network": {"drop": 0.1}},
    "50% loss": {"network": {"drop": 0.5}},
    "5 steps late": {"network": {"latency": 5 * H}},
    "20 steps late": {"network": {"latency": 20 * H}},
    "0 to 20 steps late, 30% loss": {
        "network": {"drop": 0.3, "latency": {"kind": "uniform", "high": 21 * H}}
    },
    "30% loss in bursts of 50": {"network": {"drop": 0.3, "burst": 50}},
    "split from step 2,000 to 12,000": {"events": [SPLIT]},
    "awake 20% to 100% of steps": {"clock": {"awake": [0.2 + 0.8 * i / 9 for i in range(10)]}},
}
GAINS = {"chosen": {"name": "robust"}, "the paper's": {"alpha": 2, "beta": 0.1, "gamma": 20}}
RUN = {"engine": "compiled", "max_steps": 600_000}


def grid(instances=5):
    for (label, gains), (name, faults) in product(GAINS.items(), NETWORKS.items()):
        results = [
            simulate_blocking(
                Scenario(
                    Problem.random(seed=seed), graph, algorithm=gains, run=RUN, seed=seed, **faults
                )
            )
            for seed, graph in product(range(instances), GRAPHS.values())
        ]
        steps = [result.steps for result in results if result.status == "converged"]
        most = max(steps, default=0)
        print(f"{label} gains, {name}: {len(steps)} of {len(results)}, in at most {most:,} steps")


def distortion():
    for key, name in product(
        ("noise", "quantum"), ("robust", "elementwise", "grad", "gdac", "dist_known", "dist")
    ):
        scenario = Scenario(Problem.random(), "g1", algorithm=name, network={key: 1e-6}, run=RUN)
        errors = [
            simulate_blocking(scenario.replace({"run.max_steps": steps, "run.tolerance": 0}))
            for steps in (100_000, 1_000_000)
        ]
        print(f"{key} 1e-6, {name}:", *(f"{r.relative_error:.0e} at {r.steps:,};" for r in errors))


def halves():
    """Switching at random between two halves of G1's links, neither connected alone."""
    splits = {
        "two arcs": (range(5), range(5, 10)),
        "alternate links": (range(0, 10, 2), range(1, 10, 2)),
    }
    for (name, split), (label, gains) in product(splits.items(), GAINS.items()):
        graphs = [{"edges": [[(i + 1) % 10, i, 10] for i in half]} for half in split]
        for dwell in (1, 10, 50, 100, 200):
            graph = {"kind": "switching", "graphs": graphs, "dwell": dwell}
            run = {**RUN, "max_steps": 3_000_000}
            result = simulate_blocking(Scenario(Problem.random(), graph, algorithm=gains, run=run))
            print(
                f"{name}, {label} gains, dwell {dwell}: {result.status} at {result.steps:,} "
                f"steps, error {result.relative_error:.0e}"
            )


def slow_links(graphs=1_000):
    endings = Counter(simulate_blocking(one_slow_link(seed)).status for seed in range(graphs))
    print(f"{graphs:,} random graphs with one slow link, 200,000 steps each:", dict(endings))
