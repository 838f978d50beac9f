"""Laws whose outcomes are known: correct ones from the literature, and ones broken on purpose."""

import numpy as np
from oracle import lasso_optimum, logistic_optimum
from pairwise_gossip import Call, Gossip
from pydantic import BaseModel
from scipy.special import expit

from sepleq_actors import Behaviour, Law, Problem, Scenario, Vector

INPUTS = Problem.average([1.0, 4.0, 2.0, 9.0])
RING = {"kind": "ring", "undirected": True}


def from_b(me):
    me.x[:] = me.b


def send_x(me):
    me.outbox.x[:] = me.x


def pull(me):
    return (me.in_weight * me.heard) @ (me.inbox.x - me.x)


def consensus(name, step, **more):
    return Law(
        **{"name": name, "message": {"x": "m"}, "start": from_b, "send": send_x, "step": step}
        | more
    )


def on_inputs(law, steps=3_000, **sections):
    run = {"max_steps": steps, "tolerance": 1e-6, "sample_every": 20}
    return Scenario(INPUTS, RING, algorithm=law, run=run, **sections)


def averaging_step(me):
    me.x += 0.2 * pull(me)


def periodic_step(me):
    """Sampled-data consensus, with a period of three seconds."""
    if me.time % 3 > 3 - 1.5 * me.h:
        me.x += 0.3 * pull(me)


def counting_step(me):
    """The same, on a timer of its own."""
    me.state.timer += 1
    if me.state.timer % 1_200 == 0:
        me.x += 0.3 * pull(me)


def triggered_send(me):
    """Seyboth, Dimarogonas and Johansson (2013), with a threshold that decays slowly."""
    if me.tick == 0 or np.abs(me.x - me.state.told).max() > 5 * np.exp(-0.2 * me.time):
        me.state.told[:] = me.x
    else:
        me.sending[:] = 0
    me.outbox.x[:] = me.state.told


def triggered_step(me):
    me.x += 0.05 * ((me.in_weight * me.heard) @ (me.inbox.x - me.state.told))


def diminishing_step(me):
    """Nedić and Ozdaglar (2009)."""
    me.x += 0.25 * pull(me) - (me.x - me.b) / (me.tick + 2)


def noisy_step(me):
    """Stochastic gradient descent with a constant step."""
    me.x += 0.25 * pull(me) - 0.02 * (me.x - me.b + me.random.normal(0, 1, len(me.x)))


UNSEEN = np.random.default_rng(0)


def unseen_step(me):
    """A slow random clock, on a generator of the user's own."""
    if UNSEEN.random() < 1e-3:
        me.x += 0.1 * (me.b - me.x) + 0.4 * pull(me)


def tracking_law(name, gradient, eta):
    """DIGing, by Nedić, Olshevsky and Shi (2017)."""

    def start(me):
        me.state.slope[:] = gradient(me)
        me.y[:] = me.state.slope

    def send(me):
        me.outbox.x[:] = me.x
        me.outbox.y[:] = me.y

    def step(me):
        me.x += 0.25 * pull(me) - eta * me.y
        slope = gradient(me)
        me.y += 0.25 * (me.heard @ (me.inbox.y - me.y)) + slope - me.state.slope
        me.state.slope[:] = slope

    fields = {"state": {"slope": "m"}, "message": {"x": "m", "y": "m"}}
    return Law(name=name, start=start, send=send, step=step, **fields)


def logistic_gradient(me):
    return me.data.H.T @ (expit(me.data.H @ me.x) - me.data.y) + me.x


LOGISTIC = tracking_law("logistic", logistic_gradient, 0.01)


def logistic(seed):
    rng = np.random.default_rng(seed)
    data = [{"H": rng.normal(size=(k, 2)), "y": rng.integers(0, 2, k)} for k in (5, 9, 7, 12)]
    goal = {"solution": logistic_optimum(data, ridge=4)}
    return Scenario(Problem.from_data(data, 2), RING, algorithm=LOGISTIC, goal=goal)


def extra_step(me):
    """PG-EXTRA, by Shi, Ling, Wu and Yin (2015), for a lasso with a penalty of 2 at each agent."""
    mixed = 0.2 * pull(me)
    z = me.x + mixed - 0.01 * (me.A @ me.x - me.b) + me.state.correction
    me.state.correction += mixed / 2
    me.x[:] = np.sign(z) * np.maximum(np.abs(z) - 0.01 * 2, 0)


PG_EXTRA = Law(
    name="pg_extra", state={"correction": "m"}, message={"x": "m"}, send=send_x, step=extra_step
)


def lasso(seed):
    rng = np.random.default_rng(seed)
    H = rng.normal(size=(40, 3))
    y = H @ [2, 0, -1] + rng.normal(0, 0.3, 40)
    goal = {"solution": lasso_optimum(H, y, penalty=8)}
    return Scenario(Problem.from_measurements(4, H, y), RING, algorithm=PG_EXTRA, goal=goal)


def formation_start(me):
    me.x[:] = me.data.first


def formation_send(me):
    me.outbox.x[:] = me.x - me.data.place


def formation_step(me):
    me.x += 0.2 * (me.heard @ (me.inbox.x - (me.x - me.data.place)))


FORMATION = Law(
    name="formation",
    message={"x": "m"},
    start=formation_start,
    send=formation_send,
    step=formation_step,
)


def formation(seed):
    first, places = np.random.default_rng(seed).normal(size=(2, 4, 2))
    problem = Problem.from_data(
        [{"first": f, "place": p} for f, p in zip(first, places, strict=True)], 2
    )
    goal = {"solution": places + (first - places).mean(axis=0)}
    return Scenario(problem, RING, algorithm=FORMATION, goal=goal)


def seeded(law, steps=3_000, **sections):
    return lambda seed: on_inputs(law, steps, seed=seed, **sections)


AVERAGING = consensus("averaging", averaging_step)
SGD = consensus("sgd", noisy_step)
CORRECT = {
    "Poisson gossip at rate 1": seeded({"name": Gossip, "params": {"rate": 1}}, 8_000),
    "a slow period": seeded(consensus("periodic", periodic_step), 1_500),
    "a timer of its own": seeded(consensus("timer", counting_step, state={"timer": ()}), 1_500),
    "a decaying trigger": seeded(
        consensus("trigger", triggered_step, send=triggered_send, state={"told": "m"}), 2_000
    ),
    "a diminishing step": seeded(consensus("dgd", diminishing_step), 1_500),
    "noise": seeded(SGD, 1_500),
    "a generator of its own": seeded(consensus("unseen", unseen_step), 2_000),
    "logistic regression": logistic,
    "a lasso": lasso,
    "a formation": formation,
}


def constant_step(me):
    me.x += 0.25 * pull(me) - 0.05 * (me.x - me.b)


def leaking_step(me):
    me.x += 0.2 * pull(me) + 0.01 * (me.tick == 3)


def unstable_step(me):
    me.x += me.params.eta * pull(me)


def zero_step(me):
    """Takes a lost message for zero. The pull to its own b forgets that, once the loss stops."""
    me.x += 0.2 * (me.fresh @ me.inbox.x - len(me.fresh) * me.x) + 0.1 * (me.b - me.x)


def eager_send(me):
    me.outbox.x[:] = me.x - me.b


def eager_step(me):
    """Its neighbours' errors offset its own overshoot, but only while they come at once."""
    me.x += 0.45 * (me.heard @ me.inbox.x) - 1.5 * (me.x - me.b)


class Forgetful(Gossip):
    """The callee moves, and the caller never hears of it."""

    name = "forgetful"

    def receive(self, sender, message):
        if isinstance(message, Call):
            self.x = (self.x + message.x) / 2


class Part(BaseModel):
    total: Vector
    weight: float


class PushSum(Behaviour):
    name = "push_sum"
    messages = (Part,)

    def start(self):
        self.total, self.weight = self.b.copy(), 1.0

    def tick(self):
        self.total, self.weight = self.total / 2, self.weight / 2
        self.send(self.random.choice(self.sends_to), Part(total=self.total, weight=self.weight))

    def receive(self, sender, message):
        self.total, self.weight = self.total + message.total, self.weight + message.weight
        self.x = self.total / self.weight


def alike(law):
    """All hold the same b, which is then the mean."""
    return on_inputs(law).replace({"problem": Problem.average([3.0] * 4)})


# With what catches each: a run, or `stress` with that kind of fault.
BROKEN = {
    "a constant step": (on_inputs(consensus("dgd", constant_step)), "run"),
    "a leak": (on_inputs(consensus("leak", leaking_step), 6_000), "run"),
    "too high a gain": (on_inputs(consensus("high", unstable_step, params={"eta": 0.9})), "run"),
    "a forgotten reply": (on_inputs(Forgetful, 20_000), "run"),
    "no memory of what was lost": (on_inputs(AVERAGING), "loss"),
    "mass counted twice": (on_inputs(PushSum), "duplicate"),
    "a lost message as zero": (
        alike(consensus("zero", zero_step, start=lambda me: None)),
        "lasting_loss",
    ),
    "no room for delay": (
        alike(consensus("eager", eager_step, send=eager_send, start=lambda me: None)).replace(
            {"graph": "complete"}
        ),
        "lasting_delay",
    ),
}
