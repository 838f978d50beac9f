"""Small closed loops whose rates and edges are known."""

import numpy as np
from scipy.linalg import expm

from sepleq_actors import Graph, Law, Scenario, World


def send(me):
    me.outbox.u[:] = -me.params.k * me.sensed.y[0]


def step(me):
    if len(me.fresh) and (me.fresh[0] or not me.params.hold):
        me.action.u[0] = me.inbox.u[0, 0] * me.fresh[0]


PORTS = {"senses": {"y": 1}, "acts": {"u": 1}, "message": {"u": 1}}
REMOTE = Law(name="remote", params={"k": 1.0, "hold": 1}, send=send, step=step, **PORTS)


class Plant(World):
    """Agent 0 reads x, and agent 1 drives it. By default it integrates."""

    defaults = {"a": 1.0, "b": 0.02, "start": 1.0, "noise": 0.0, "limit": 1e300, "quantum": 0.0}

    def start(self):
        self.x = self.params.start

    def sense(self):
        quantum = self.params.quantum
        return {"y": np.array([quantum * np.rint(self.x / quantum) if quantum else self.x, 0.0])}

    def advance(self, action):
        told = self.params
        push = min(max(action.u[1, 0], -told.limit), told.limit)
        self.x = told.a * self.x + told.b * push
        if told.noise:
            self.x += told.noise * self.random.standard_normal()

    def measure(self):
        return {"off": abs(self.x)}


def loop(changes=(), world=Plant, law=REMOTE, **params):
    """With k = 1 it bears a delay of 1.56 s."""
    keys = {"clock": {"step": "20ms"}, "run": {"duration": "30s"}, "goal": {"metric": "off"}}
    world = {"name": world, "params": params}
    return Scenario(graph=Graph(2, [0], [1]), algorithm=law, world=world, **keys).replace(
        {**dict(changes)}
    )


def scalar(a, k, hold=0, drop=0.0, **params):
    """x ← ax + u with u = −kx, in steps of a second."""
    changes = {"algorithm.params": {"k": k, "hold": hold}, "network.drop": drop}
    return loop(changes | {"clock.step": 1, "run.duration": 300}, a=a, b=1.0, **params)


# The batch reactor of Walsh and Ye (2001), and the discrete LQR gain for steps of 50 ms.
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
SAMPLED = expm(0.05 * np.block([[A, B], [np.zeros((2, 6))]]))[:4]


class Reactor(World):
    def start(self):
        self.x = np.ones(4)

    def sense(self):
        return {"y": np.array([self.x, np.zeros(4)])}

    def advance(self, action):
        self.x = SAMPLED @ np.append(self.x, action.u[1])


def send_input(me):
    for row in range(2):
        me.outbox.u[:, row] = -(K[row] * me.sensed.y).sum()


def apply_input(me):
    if len(me.fresh) and (me.fresh[0] or not me.params.hold):
        me.action.u[:] = me.inbox.u[0] * me.fresh[0]


REGULATE = Law(
    name="regulate",
    params={"hold": 0},
    senses={"y": 4},
    acts={"u": 2},
    message={"u": 2},
    send=send_input,
    step=apply_input,
)


def reactor(changes=()):
    keys = {"clock": {"step": "50ms"}, "run": {"duration": "20s"}}
    return Scenario(graph=Graph(2, [0], [1]), algorithm=REGULATE, world=Reactor, **keys).replace(
        {**dict(changes)}
    )
