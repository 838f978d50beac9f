"""An algorithm of your own, in plain NumPy: projection consensus, for a system split by rows.

Each agent starts on its own equations, and moves toward its neighbours without leaving them.
"""

import common
import numpy as np

from sepleq_actors import Law, Problem, Scenario, plot_results, simulate


def start(me):
    inverse = np.linalg.pinv(me.A)
    me.x[:] = inverse @ me.b
    me.state[:] = (np.eye(len(me.x)) - inverse @ me.A).ravel()


def send(me):
    me.outbox[:] = me.x


def step(me):
    projector = me.state.reshape(len(me.x), len(me.x))
    average = (me.x + me.heard @ me.inbox) / (1 + me.heard.sum())
    me.x[:] += projector @ (average - me.x)


PROJECTION = Law(
    name="projection",
    message_size=lambda m: m,
    state_size=lambda m: m * m,
    start=start,
    send=send,
    step=step,
    gains=(),
)


async def main(arguments):
    rng = np.random.default_rng(0)
    problem = Problem.from_rows(rng.normal(size=(8, 8)) + 4 * np.eye(8), rng.normal(size=8), 4)
    setting = {"network": {"drop": "20%", "latency": "5ms"}, "run": {"engine": arguments.engine}}
    result = await simulate(Scenario(problem, "ring", algorithm=PROJECTION, **setting))
    common.show({"projection": result})
    plot_results(result, arguments.plot)
    return result.status == "converged"


common.run(main, __doc__, engine="actors")
