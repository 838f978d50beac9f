"""Both engines against the baselines, and how they scale."""

import time
from functools import partial

import baselines
import numpy as np

from sepleq_actors import Problem, Scenario, simulate_blocking
from sepleq_actors.network.blocks import blocks

DROP, H, WEIGHT, ALPHA, GAMMA = 0.1, 2.5e-3, 10.0, 2.0, 2.0
NETWORK = {"drop": DROP, "latency": {"kind": "uniform", "high": (baselines.LONGEST_DELAY + 1) * H}}


def ring_scenario(agents, steps, engine, algorithm="gdac", network=NETWORK):
    return Scenario(
        Problem.random(agents, 5),
        {"kind": "ring", "weight": WEIGHT},
        algorithm={"name": algorithm, "alpha": ALPHA, "beta": 0.1 / agents, "gamma": GAMMA},
        network=network,
        run={"engine": engine, "max_steps": steps, "tolerance": 0},
    )


def ring_of(scenario):
    return baselines.Ring(scenario.A, scenario.b, H, WEIGHT, *scenario.gains)


def check_baselines(steps=300):
    """Given the engines' own losses and delays, each baseline must end in their states."""
    for baseline, engine, network in (
        (baselines.with_simpy, "actors", NETWORK),
        (baselines.with_numpy, "compiled", NETWORK),
        (baselines.fused_by_hand, "compiled", {}),
    ):
        scenario = ring_scenario(10, steps, engine, network=network)
        delays = (row for block in blocks(scenario) for row in block.delay)
        states = baseline(ring_of(scenario), delays, steps)
        np.testing.assert_allclose(states, simulate_blocking(scenario).states, rtol=0, atol=1e-12)


def rates(contenders, rounds=21):
    """Agent-steps a second, in each round. Contenders take turns, so a slow spell hits them all."""
    found = {name: np.empty(rounds) for name in contenders}
    for turn in range(rounds):
        for name, (agent_steps, run) in contenders.items():
            began = time.perf_counter()
            run()
            found[name][turn] = agent_steps / (time.perf_counter() - began)
    return found


def ratio(ours, theirs):
    low, median, high = np.percentile(ours / theirs, [25, 50, 75])
    return f"{median:.2f} (quartiles {low:.2f} and {high:.2f})"


def engine(agents, agent_steps, *choices):
    scenario = ring_scenario(agents, agent_steps // agents, *choices)
    simulate_blocking(ring_scenario(10, 1, *choices))
    return agent_steps, partial(simulate_blocking, scenario)


def baseline(agents, agent_steps, function):
    ring, steps = ring_of(ring_scenario(agents, 1, "actors")), agent_steps // agents
    return agent_steps, lambda: function(ring, baselines.random_delays(agents, DROP), steps)


def against_baselines():
    check_baselines()
    for agents in (10, 1_000):
        slow, vectorised = (30_000, 100_000) if agents == 10 else (100_000, 2_000_000)
        rate = rates(
            {
                "SimPy": baseline(agents, slow, baselines.with_simpy),
                "actors": engine(agents, slow, "actors"),
                "actors, robust": engine(agents, slow, "actors", "robust"),
                "NumPy": baseline(agents, vectorised, baselines.with_numpy),
                "compiled": engine(agents, 3_000_000, "compiled"),
                "compiled, robust": engine(agents, 3_000_000, "compiled", "robust"),
                "fused by hand": baseline(agents, 3_000_000, baselines.fused_by_hand),
            }
        )
        medians = (f"{name} {np.median(rounds):,.0f}" for name, rounds in rate.items())
        print(f"n = {agents:,}:", "; ".join(medians))
        for ours, theirs in (
            ("actors", "SimPy"),
            ("actors, robust", "SimPy"),
            ("compiled", "NumPy"),
            ("compiled, robust", "NumPy"),
            ("compiled", "fused by hand"),
        ):
            print(f"  {ours} ÷ {theirs}: {ratio(rate[ours], rate[theirs])}")


def scaling():
    for name, steps in (("actors", 50), ("compiled", 1_000)):
        rate = rates({n: engine(n, n * steps, name) for n in (1_000, 10_000)}, rounds=9)
        print(f"{name}: time at n = 10,000 ÷ at 1,000: {ratio(rate[1_000], rate[10_000])}")
