"""How much loss a loop bears: measured, beside the exact answer.

The plant is x⁺ = 1.25 x + u. A sensor sends u = −0.75 x, and a command that is lost counts as zero.
Past the critical loss most runs still settle, but rare bursts make the mean square of x infinite.
"""

import asyncio

import common
import numpy as np

from sepleq_actors import Law, Scenario, World, margin, plot_results, sweep

OPEN, CLOSED = 1.25, 0.5
EXACT = (1 - CLOSED**2) / (OPEN**2 - CLOSED**2)


class Growing(World):
    name = "growing"

    def start(self):
        self.x = 1.0

    def sense(self):
        return {"x": np.array([self.x, 0.0])}

    def advance(self, action):
        self.x = OPEN * self.x + action.u[1, 0]

    def measure(self):
        return {"size": abs(self.x)}


def send(me):
    me.outbox.u[:] = (CLOSED - OPEN) * me.sensed.x[0]


def step(me):
    me.action.u[0] = me.inbox.u[0, 0] * me.fresh[0]


SENSOR = Law(name="sensor", senses={"x": 1}, message={"u": 1}, send=send)
ACTUATOR = Law(name="actuator", hears={"u": 1}, acts={"u": 1}, step=step)


def loop():
    return Scenario(
        graph={"edges": [[0, 1]]},
        agents={0: {"law": SENSOR}, 1: {"law": ACTUATOR}},
        world=Growing,
        goal={"metric": "size"},
        clock={"step": 1},
        run={"max_steps": 200, "tolerance": 1e-3},
    )


def study(arguments):
    engine = arguments.engine
    found = margin(loop(), "network.drop", between=(0, 0.9), holds="stable", engine=engine)
    print(f"measured critical loss {found.passes:.2f}, exact {EXACT:.2f}")
    runs = sweep(loop(), {"network.drop": np.arange(10) / 10}, seeds=100, engine=engine)
    title = "Past the critical loss, most runs still settle"
    figure = plot_results(runs, measure="passed", statistic="mean", title=title)
    figure.axes[0].axvline(EXACT, color="black", linestyle="--")
    arguments.plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.plot, dpi=150)
    return abs(found.passes - EXACT) < 0.05


async def main(arguments):
    return await asyncio.to_thread(study, arguments)


if __name__ == "__main__":
    common.run(main, __doc__)
