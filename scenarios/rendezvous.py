"""Robots meet by moving toward those that they hear, on a radio of limited range.

Messages are lost more often the farther they go. Too short a range splits the group for good.
"""

import common
import numpy as np

from sepleq_actors import Graph, Law, Scenario, World, plot_paths, simulate


class Field(World):
    name = "field"
    defaults = {"reach": 0.45}

    def start(self):
        self.positions = self.random.random((self.n, 2))

    def sense(self):
        return {"place": self.positions}

    def links(self, sender, receiver):
        x, y = self.positions.T
        apart = np.sqrt((x[sender] - x[receiver]) ** 2 + (y[sender] - y[receiver]) ** 2)
        return {"up": apart < self.params.reach, "drop": 0.5 * np.minimum(apart, 1)}

    def advance(self, action):
        self.positions = self.positions + self.h * action.velocity

    def measure(self):
        return {"spread": np.ptp(self.positions, axis=0).max()}


def send(me):
    me.outbox.place[:] = me.sensed.place


def step(me):
    # A link that is not up has weight 0, and one whose message was lost is not fresh.
    weights = me.in_weight * me.fresh
    pull = weights @ (me.inbox.place - me.sensed.place)
    me.action.velocity[:] = pull / (1 + weights.sum())


GATHER = Law(
    name="gather",
    senses={"place": 2},
    acts={"velocity": 2},
    message={"place": 2},
    send=send,
    step=step,
)


def rendezvous(robots=12):
    return Scenario(
        graph=Graph.complete(robots),
        algorithm=GATHER,
        world=Field,
        goal={"metric": "spread"},
        clock={"step": "10ms"},
        run={"duration": "16s", "tolerance": 0.01},
    )


async def main(arguments):
    scenario = rendezvous().replace({"run.engine": arguments.engine})
    results = {
        f"range {reach}": await simulate(scenario.replace({"world.params.reach": reach}))
        for reach in (0.45, 0.25)
    }
    common.show(results, "sent")
    met, split = results.values()
    plot_paths(met, arguments.plot, title="Twelve robots meet")
    plot_paths(met, arguments.plot.with_suffix(".gif"), title="Twelve robots meet")
    plot_paths(split, arguments.plot.with_stem("split"), title="Too short a range splits them")
    return met.status == "converged" != split.status


if __name__ == "__main__":
    common.run(main, __doc__, engine="actors")
