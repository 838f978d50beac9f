"""Drawn loops give the same actions on the actors, compiled, and live in virtual time."""

import asyncio

import numpy as np
import pytest
from pydantic import BaseModel

from sepleq_actors import (
    Behaviour,
    Law,
    Problem,
    Scenario,
    World,
    open_group,
    run_in_virtual_time,
    simulate_blocking,
)

STEPS = 40


def tell(me):
    me.outbox.p[:, 0] = me.sensed.y[0] + me.sends_to
    me.outbox.v[:] = me.action.u[0]


def tell_speed(me):
    me.outbox.v[:] = me.action.u[0] - 1


def steer(me):
    u = -me.params.k[0] * me.sensed.y[0] + me.sensed_age
    for row in range(len(me.listens_to)):
        heard = me.inbox.p[row, 0] + me.params.k[1] * me.inbox.v[row, 0] + min(me.age[row], 1.0)
        u += heard / (3 + row + me.listens_to[row])
    me.action.u[0] = u


PORTS = {"senses": {"y": 1}, "acts": {"u": 1}, "step": steer, "safe": {"u": -0.5}}
LAWS = (
    Law(name="a", message={"p": 1, "v": 1}, send=tell, params={"k": [1, 0.1]}, **PORTS),
    Law(name="b", message={"v": 1, "p": 1}, send=tell, params={"k": [2, 0.3]}, **PORTS),
    Law(
        name="c",
        message={"v": 1},
        hears={"p": 1, "v": 1},
        send=tell_speed,
        params={"k": [3, 0.2]},
        reading_timeout="30ms",
        **PORTS,
    ),
)


class Place(BaseModel):
    p: float


class Speed(BaseModel):
    v: float


class Cart(Behaviour):
    messages = (Place, Speed)
    senses = {"y": 1}
    acts = {"u": 1}
    defaults = {"k": [1.0, 0.1]}

    def start(self):
        self.heard = 0.0

    def receive(self, sender, message):
        self.heard += (message.p if isinstance(message, Place) else -message.v) / (9 + sender)

    def tick(self):
        waited = np.minimum(self.age, 1) @ np.array(self.listens_to, float)
        self.action.u[0] = self.params.k @ [-self.sensed.y[0], self.heard] + waited
        for to in self.sends_to:
            self.send(to, Place(p=self.sensed.y[0]))
            self.send(to, Speed(v=self.action.u[0]))


class OtherCart(Cart):
    messages = (Speed, Place)
    hears = (Speed,)
    defaults = {"k": [2.0, 0.2]}


def drawn(seed, laws, log):
    class Carts(World):
        def start(self):
            self.y = np.sin(np.arange(self.n))
            log.clear()

        def sense(self):
            return {"y": self.y}

        def advance(self, action):
            log.append(action.u[:, 0].copy())
            self.y = self.y + self.h * action.u[:, 0]

    rng = np.random.default_rng(seed)
    n = int(rng.integers(11, 15))
    names = [f"cart{k}" for k in rng.permutation(n)]
    pairs = {(i, i + 1) for i in range(n - 1)} | {(0, i) for i in range(2, n, 2)}
    pairs |= {(i, j) for i, j in rng.integers(n, size=(n, 2)).tolist() if i != j and j}
    step = float(rng.choice([0.01, 0.02]))
    links = [
        {"sender": names[i], "receiver": names[j], "latency": step * rng.integers(4)}
        for i, j in sorted(pairs)
    ]
    return Scenario(
        Problem.from_data([{"unused": [0.0]}] * n, size=1, names=names),
        {"edges": [[link["sender"], link["receiver"]] for link in links]},
        algorithm=laws[0],
        agents={name: {"law": laws[rng.integers(len(laws))]} for name in names[1:]},
        world=Carts,
        clock={"step": step},
        network={"links": links},
        sensors={"latency": step * (seed % 3), "drop": 0.3 * (seed % 2)},
        actuators={"latency": step * (seed % 2)},
        run={"max_steps": STEPS},
        seed=seed,
    )


async def rehearse(scenario):
    async with open_group(scenario) as agents:
        await asyncio.sleep((STEPS + 2) * scenario.h)
        return {code for agent in agents.values() for code in agent.health().codes}


@pytest.mark.parametrize("laws", [LAWS, (Cart, OtherCart)], ids=["Law", "Behaviour"])
@pytest.mark.parametrize("seed", range(6))
def test_live_agents_act_as_simulated_ones(seed, laws):
    scenario = drawn(seed, laws, log := [])
    simulate_blocking(scenario)
    simulated = np.array(log)
    assert np.ptp(simulated[-1]) > 0.1
    run_in_virtual_time(rehearse(scenario))
    np.testing.assert_allclose(log[:STEPS], simulated, rtol=1e-7, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_compiled_agents_act_as_the_actors(seed):
    scenario = drawn(seed, LAWS, log := [])
    simulate_blocking(scenario)
    simulated = np.array(log)
    simulate_blocking(scenario.replace({"run.engine": "compiled"}))
    np.testing.assert_allclose(log, simulated, rtol=1e-12, atol=1e-12)
