"""Logistic regression by gradient tracking, at 20% packet loss, against a central solver.

Each agent's y tracks the mean gradient, as in Nedić, Olshevsky and Shi (SIAM Journal on
Optimization, 2017). Sent plainly, a lost y is gone for good. Sent as a running total, as in Tian,
Sun and Scutari (arXiv:1803.10359), the next message makes up for it.
"""

import common
import numpy as np
from scipy.optimize import root
from scipy.special import expit

from sepleq_actors import Law, Problem, Scenario, plot_results, simulate

RIDGE = 1.0
PUSHED = 0.25
"""The fraction of its y that an agent gives each neighbour in a step."""


def gradient(H, labels, x):
    return H.T @ (expit(H @ x) - labels) + RIDGE * x


def start(me):
    me.state.slope[:] = gradient(me.data.H, me.data.labels, me.x)
    me.y[:] = me.state.slope


def descend(me):
    me.x += 0.25 * (me.heard @ (me.inbox.x - me.x)) - me.params.eta * me.y
    slope = gradient(me.data.H, me.data.labels, me.x)
    me.y += slope - me.state.slope
    me.state.slope[:] = slope


def send_part(me):
    me.outbox.x[:] = me.x
    me.outbox.y[:] = PUSHED * me.y
    me.y -= me.outbox.y.sum(axis=0)


def step_on_parts(me):
    me.y += me.fresh @ me.inbox.y
    descend(me)


def send_total(me):
    me.outbox.x[:] = me.x
    me.state.pushed += PUSHED * me.y
    me.outbox.y[:] = me.state.pushed
    me.y -= len(me.out_weight) * PUSHED * me.y


def step_on_totals(me):
    me.y += (me.inbox.y - me.link.used).sum(axis=0)
    me.link.used[:] = me.inbox.y
    descend(me)


BOTH = {"params": {"eta": 0.01}, "message": {"x": "m", "y": "m"}, "start": start}
PLAIN = Law(name="tracking", state={"slope": "m"}, send=send_part, step=step_on_parts, **BOTH)
TOTALS = Law(
    name="tracking_by_totals",
    state={"slope": "m", "pushed": "m"},
    per_link={"used": "m"},
    send=send_total,
    step=step_on_totals,
    **BOTH,
)


async def main(arguments):
    rng = np.random.default_rng(0)
    sites = []
    for rows in (12, 30, 18, 25, 9, 21):
        H = rng.normal(size=(rows, 3))
        sites.append({"H": H, "labels": 1.0 * (rng.random(rows) < expit(H @ [1.0, -2.0, 0.5]))})
    central = root(lambda x: sum(gradient(**site, x=x) for site in sites), np.zeros(3), tol=1e-13).x

    setting = {
        "goal": {"solution": central},
        "network": {"drop": "20%"},
        "run": {"max_steps": 4_000, "engine": arguments.engine},
    }
    problem = Problem.from_data(sites, size=3)
    ring = {"kind": "ring", "undirected": True}
    results = {
        label: await simulate(Scenario(problem, ring, algorithm=law, **setting))
        for label, law in (("plain", PLAIN), ("running totals", TOTALS))
    }
    common.show(results)
    print("central solver:", central.round(6))
    print("running totals:", results["running totals"].solution.round(6))
    plot_results(results, arguments.plot, title="Logistic regression at 20% packet loss")
    return results["running totals"].status == "converged"


if __name__ == "__main__":
    common.run(main, __doc__, engine="actors")
