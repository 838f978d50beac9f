"""A plant from python-control, under three roles, with a late sensor and a measured network.

The plant is the unstable batch reactor of Walsh and Ye (2001). A sensor sends its state to a
controller, which sends its command to an actuator. The network replays a made-up ping log.
"""

from pathlib import Path

import common
import control
import numpy as np

from sepleq_actors import Law, Scenario, World, plot_results, simulate

STEP = 0.05
A = [
    [1.38, -0.2077, 6.715, -5.676],
    [-0.5814, -4.29, 0, 0.675],
    [1.067, 4.273, -6.654, 5.893],
    [0.048, 4.273, 1.343, -2.104],
]
B = [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]]
PLANT = control.ss(A, B, np.eye(4), 0)
K, _, _ = control.dlqr(control.c2d(PLANT, STEP), np.eye(4), np.eye(2))


def measure(me):
    me.outbox.state[:] = me.sensed.state


def command(me):
    me.outbox.flows[:] = -(me.params.K * me.inbox.state[0]).sum(axis=1)


def drive(me):
    is_recent = me.age[0] <= me.params.patience
    me.action.flows[:] = me.inbox.flows[0] * is_recent


SENSOR = Law(name="sensor", senses={"state": 4}, message={"state": 4}, send=measure)
CONTROLLER = Law(
    name="controller", hears={"state": 4}, message={"flows": 2}, params={"K": K}, send=command
)
ACTUATOR = Law(
    name="actuator", hears={"flows": 2}, acts={"flows": 2}, params={"patience": 0.2}, step=drive
)


def reactor():
    world = World.from_system(
        PLANT,
        senses={"sensor": {"state": [0, 1, 2, 3]}},
        acts={"actuator": {"flows": [0, 1]}},
        start=[1, 0, -1, 0],
        noise=0.01,
    )
    return Scenario(
        graph={"edges": [["sensor", "controller"], ["controller", "actuator"]]},
        agents={law.name: {"law": law} for law in (SENSOR, CONTROLLER, ACTUATOR)},
        world=world,
        clock={"step": STEP},
        sensors={"latency": "50ms"},
        run={"duration": "20s", "sample_every": 1},
    )


async def main(arguments):
    calm = reactor().replace({"run.engine": arguments.engine})
    trace = {"file": Path(__file__).parent / "data" / "ping.txt", "interval": "200ms"}
    runs = {
        "a perfect network": await simulate(calm),
        "the measured one": await simulate(calm.replace({"network.trace": trace})),
    }
    for name, result in runs.items():
        lost = result.messages.dropped / result.messages.sent
        print(f"{name}: {lost:.0%} lost, and the state's size peaks at {result.peaks['size']:.3g}")
    title = "The reactor runs away during an outage, and comes back"
    plot_results(runs, arguments.plot, measure="size", title=title)
    return all(result.passed for result in runs.values())


if __name__ == "__main__":
    common.run(main, __doc__, engine="actors")
