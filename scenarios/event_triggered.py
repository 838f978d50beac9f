"""Event-triggered average consensus against periodic sampling, by the messages that each sends.

After Seyboth, Dimarogonas and Johansson (Automatica, 2013). Agents steer by the values last
broadcast, ẋ = −L·x̂, and one broadcasts when its x is further than c·exp(−rate·t) from its own x̂.
"""

import common
import numpy as np

from sepleq_actors import Graph, Law, Problem, Scenario, plot_results, simulate


def start(me):
    me.x[:] = me.b


def broadcast(me, now):
    me.sending[:] = now
    if now:
        me.state.told[:] = me.x
        me.outbox.x[:] = me.x


def send_on_event(me):
    threshold = me.params.c * np.exp(-me.params.rate * me.tick * me.h)
    broadcast(me, me.tick == 0 or np.abs(me.x - me.state.told).max() > threshold)


def send_on_time(me):
    broadcast(me, me.tick % round(me.params.period / me.h) == 0)


def step(me):
    me.x[:] += me.h * (me.inbox.x - me.state.told).sum(axis=0)


BOTH = {"state": {"told": "m"}, "message": {"x": "m"}, "start": start, "step": step}
EVENT = Law(name="event_triggered", params={"c": 1.0, "rate": 0.3}, send=send_on_event, **BOTH)
PERIODIC = Law(name="periodic", params={"period": 0.1}, send=send_on_time, **BOTH)


async def main(arguments):
    problem, graph = Problem.average(np.random.default_rng(0).uniform(0, 4, 10)), Graph.grid(10)
    setting = {"clock": {"step": "10ms"}, "run": {"tolerance": 1e-3, "engine": arguments.engine}}
    # Periodic sampling is stable below 2 / λmax(L), and so needs that to be known.
    limit = 2 / np.linalg.eigvalsh(graph.laplacian().toarray())[-1]
    laws = {"event-triggered": EVENT}
    for share in (0.25, 0.9):
        laws[f"every {share * limit:.2f} s"] = {
            "name": PERIODIC,
            "params": {"period": share * limit},
        }
    results = {
        name: await simulate(Scenario(problem, graph, algorithm=law, **setting))
        for name, law in laws.items()
    }
    common.show(results, "sent")
    plot_results(results, arguments.plot, x="messages", title="Average consensus on a grid of ten")
    return all(result.status == "converged" for result in results.values())


if __name__ == "__main__":
    common.run(main, __doc__, engine="actors")
