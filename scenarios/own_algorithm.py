"""An algorithm of your own, in plain NumPy: projection consensus, for a system split by rows.

Each agent starts on its own equations, and moves toward its neighbours without leaving them.
Run this file, or give it to any command as --law scenarios/own_algorithm.py.
"""

import common
import numpy as np

from sepleq_actors import Law, Problem, Scenario, plot_results, simulate


def start(me):
    inverse = np.linalg.pinv(me.A)
    me.x[:] = inverse @ me.b
    me.state.projector[:] = np.eye(len(me.x)) - inverse @ me.A


def send(me):
    me.outbox.x[:] = me.x


def step(me):
    average = (me.x + (me.inbox.x.T * me.heard).sum(axis=1)) / (1 + me.heard.sum())
    me.x[:] += me.params.reach * me.state.projector @ (average - me.x)


PROJECTION = Law(
    name="projection",
    params={"reach": 1.0},
    state={"projector": ("m", "m")},
    message={"x": "m"},
    start=start,
    send=send,
    step=step,
)


async def main(arguments):
    rng = np.random.default_rng(0)
    problem = Problem.from_rows(rng.normal(size=(8, 8)) + 4 * np.eye(8), rng.normal(size=8), 4)
    setting = {"network": {"drop": "20%", "latency": "5ms"}, "run": {"engine": arguments.engine}}
    result = await simulate(Scenario(problem, "ring", algorithm=PROJECTION, **setting))
    common.show({"projection": result})
    plot_results(result, arguments.plot)
    return result.status == "converged"


if __name__ == "__main__":
    common.run(main, __doc__, engine="actors")
