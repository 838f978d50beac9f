"""Random scenarios that the benchmarks run by the thousand, and the tests by the dozen."""

import numpy as np

from sepleq_actors import Graph, Problem, Scenario

H = 2.5e-3
AGENTS, SIZE = 8, 3


def mixed_faults(seed, engine="compiled"):
    """A krylov scenario with every fault, and the solution of the data that it ends with."""
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(AGENTS, SIZE, SIZE)), rng.normal(size=(AGENTS, SIZE))
    problem, present = Problem(A.copy(), b.copy()), np.ones(AGENTS, dtype=bool)
    # Hops of 1 and 2 round a ring stay connected when any agent goes, or any longer link.
    extra = {(i, int(rng.integers(AGENTS))) for i in range(AGENTS)}
    ring = {(i, (i + hop) % AGENTS) for i in range(AGENTS) for hop in (1, 2)}
    spare = sorted((i, j) for i, j in extra - ring if i != j)

    def event(kind, lasts=False, **keys):
        at = int(rng.integers(600)) * H
        until = {"until": at + int(rng.integers(1, 400)) * H} if lasts else {}
        return {"kind": kind, "at": at, **until, **keys}

    first, second, third, leaver = rng.permutation(AGENTS)[:4].tolist()
    A[first], b[first] = rng.normal(size=(SIZE, SIZE)), rng.normal(size=SIZE)
    events = [
        event("update", agent=first, A=A[first], b=b[first]),
        event("restart", agent=second),
        event("pause", True, agent=third),
        event("partition", True, groups=[rng.permutation(AGENTS)[:3].tolist()]),
        event("link", True, latency=int(rng.integers(20)) * H, drop=rng.uniform(0, 0.9)),
        *(event("cut", sender=i, receiver=j) for i, j in spare[:3]),
        leave := event("leave", agent=leaver),
    ]
    forgets = rng.random() < 0.5
    if not forgets or rng.random() < 0.5:
        events.append({**leave, "kind": "join", "at": leave["at"] + int(rng.integers(1, 2000)) * H})
    else:
        present[leaver] = False
    network = {
        "drop": rng.uniform(0, 0.5),
        "burst": rng.uniform(1, 20),
        "duplicate": rng.uniform(0, 0.3),
        "latency": {"kind": "uniform", "high": int(rng.integers(1, 10)) * H},
    }
    scenario = Scenario(
        problem,
        {"edges": sorted(ring) + spare},
        algorithm={"name": "krylov", "params": {"forget_after": 2.0 * forgets}},
        network=network,
        clock={"awake": rng.uniform(0.4, 1, AGENTS)},
        events=events,
        run={"engine": engine, "max_steps": 100_000},
        seed=seed,
    )
    return scenario, np.linalg.solve(A[present].sum(axis=0), b[present].sum(axis=0))


def one_slow_link(seed):
    """robust with its chosen gains, on a random graph."""
    rng = np.random.default_rng(seed)
    agents = int(rng.integers(3, 13))
    graph = Graph.random(agents, rng.uniform(1, min(3, agents - 1)), seed=seed)
    e = rng.integers(graph.links)
    link = {"sender": int(graph.sender[e]), "receiver": int(graph.receiver[e])}
    return Scenario(
        Problem.random(agents, SIZE, seed=seed),
        graph,
        algorithm="robust",
        network={"links": [{**link, "latency": int(rng.integers(5, 200)) * H}]},
        run={"engine": "compiled", "max_steps": 200_000},
    )
