"""Five followers form a hexagon with a leader that stands still, at 20% packet loss.

Each steers by where its neighbours are, less where they should be in the shape (Oh, Park and Ahn,
Automatica, 2015). Every agent has a goal of its own, which a central solver finds from the graph.
"""

import common
import numpy as np

from sepleq_actors import Graph, Law, Problem, Scenario, plot_agents, simulate


def start(me):
    me.x[:] = me.data.first


def send(me):
    me.outbox.centre[:] = me.x - me.data.place


def step(me):
    if not me.data.leads:
        centre = me.x - me.data.place
        me.x += 0.2 * (me.heard @ (me.inbox.centre - centre))


LAW = Law(name="formation", message={"centre": "m"}, start=start, send=send, step=step)


async def main(arguments):
    angles = np.arange(6) * np.pi / 3
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    first = np.random.default_rng(0).uniform(-5, 5, (6, 2))
    graph = Graph.ring(6).undirected()

    # At rest L·x = L·places, but for the leader's row, which says that it has not moved.
    equations = graph.laplacian().toarray()
    sides = equations @ places
    equations[0] = np.eye(6)[0]
    sides[0] = first[0]
    central = np.linalg.solve(equations, sides)

    data = [{"first": first[i], "place": places[i], "leads": i == 0} for i in range(6)]
    scenario = Scenario(
        Problem.from_data(data, size=2),
        graph,
        algorithm=LAW,
        goal={"solution": central},
        network={"drop": "20%"},
        run={"record": "states", "engine": arguments.engine},
    )
    result = await simulate(scenario)
    common.show({"formation": result})
    plot_agents(result, arguments.plot, title="A hexagon forms beside its leader")
    return result.status == "converged"


if __name__ == "__main__":
    common.run(main, __doc__, engine="actors")
