"""Both engines against the baselines, and how they scale."""

import time
from functools import partial

import baselines
import numpy as np

from sepleq_actors import Law, Problem, Scenario, simulate_blocking

DROP, H, WEIGHT, ALPHA, GAMMA = 0.1, 2.5e-3, 10.0, 2.0, 2.0
SIZE, PULL, MIX = baselines.SIZE, H * ALPHA * WEIGHT, H * GAMMA * WEIGHT
NETWORK = {"drop": DROP, "latency": {"kind": "uniform", "high": (baselines.LONGEST_DELAY + 1) * H}}


def own_start(me):
    me.y[:] = me.A @ me.x - me.b
    me.state.descent[:] = (-me.h * me.n * me.beta * me.A.T).ravel()


def own_send(me):
    me.outbox.x[:] = me.x
    me.outbox.y[:] = me.y


def own_step(me):
    """The arithmetic of the SimPy baseline, operation for operation."""
    x, y = me.x, me.y
    dx = me.state.descent.reshape(SIZE, SIZE) @ y
    if me.heard[0]:
        dx += PULL * (me.inbox.x[0] - x)
        y += MIX * (me.inbox.y[0] - y)
    x += dx
    y += me.A @ dx


OWN = Law(
    name="own_gdac",
    gains=("alpha", "beta", "gamma"),
    state={"descent": SIZE * SIZE},
    message={"x": "m", "y": "m"},
    start=own_start,
    send=own_send,
    step=own_step,
)


def ring_scenario(agents, steps, engine, algorithm="gdac", network=NETWORK, **run):
    return Scenario(
        Problem.random(agents, 5),
        {"kind": "ring", "weight": WEIGHT},
        algorithm={"name": algorithm, "alpha": ALPHA, "beta": 0.1 / agents, "gamma": GAMMA},
        network=network,
        run={"engine": engine, "max_steps": steps, "tolerance": 0, **run},
    )


def ring_of(scenario):
    return baselines.Ring(scenario.A, scenario.b, H, WEIGHT, *scenario.gains)


def check_baselines(steps=300):
    """Given the engines' own losses and delays, each baseline must end in their states."""
    for baseline, engine, law, network in (
        (baselines.with_simpy, "actors", "gdac", NETWORK),
        (baselines.with_simpy, "actors", OWN, NETWORK),
        (baselines.with_numpy, "compiled", "gdac", NETWORK),
        (baselines.fused_by_hand, "compiled", "gdac", {}),
    ):
        scenario = ring_scenario(10, steps, engine, law, network)
        delays = (row for block in scenario.blocks() for row in block.delay)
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


def engine(agents, agent_steps, *choices, **run):
    scenario = ring_scenario(agents, agent_steps // agents, *choices, **run)
    simulate_blocking(ring_scenario(10, 1, *choices, **run))
    return agent_steps, partial(simulate_blocking, scenario)


def baseline(agents, agent_steps, function):
    ring, steps = ring_of(ring_scenario(agents, 1, "actors")), agent_steps // agents
    return agent_steps, lambda: function(ring, baselines.random_delays(agents, DROP), steps)


def against_baselines(rounds=21):
    check_baselines()
    for agents in (10, 1_000):
        slow, vectorised = (30_000, 100_000) if agents == 10 else (100_000, 2_000_000)
        rate = rates(
            {
                "SimPy": baseline(agents, slow, baselines.with_simpy),
                "actors": engine(agents, slow, "actors"),
                "actors, robust": engine(agents, slow, "actors", "robust"),
                "actors, own law": engine(agents, slow, "actors", OWN),
                "actors, own law compiled": engine(agents, slow, "actors", OWN, compile=True),
                "NumPy": baseline(agents, vectorised, baselines.with_numpy),
                "compiled": engine(agents, 3_000_000, "compiled"),
                "compiled, robust": engine(agents, 3_000_000, "compiled", "robust"),
                "fused by hand": baseline(agents, 3_000_000, baselines.fused_by_hand),
            },
            rounds,
        )
        medians = (f"{name} {np.median(rounds):,.0f}" for name, rounds in rate.items())
        print(f"n = {agents:,}:", "; ".join(medians))
        for ours, theirs in (
            ("actors", "SimPy"),
            ("actors, robust", "SimPy"),
            ("actors, own law", "SimPy"),
            ("actors, own law compiled", "SimPy"),
            ("compiled", "NumPy"),
            ("compiled, robust", "NumPy"),
            ("compiled", "fused by hand"),
        ):
            print(f"  {ours} ÷ {theirs}: {ratio(rate[ours], rate[theirs])}")


def scaling():
    for name, steps in (("actors", 50), ("compiled", 1_000)):
        rate = rates({n: engine(n, n * steps, name) for n in (1_000, 10_000)}, rounds=9)
        print(f"{name}: time at n = 10,000 ÷ at 1,000: {ratio(rate[1_000], rate[10_000])}")


def recording():
    for name, steps in (("actors", 30_000), ("compiled", 3_000_000)):
        for n in (10, 1_000):
            kinds = {"off": [], "states": "states"}
            rate = rates({k: engine(n, steps, name, record=v) for k, v in kinds.items()}, rounds=15)
            cost = ratio(rate["off"], rate["states"])
            print(f"{name}, n = {n:,}: time with states ÷ without: {cost}")
