"""A platoon of cars, in which a swing grows down the line once the radio is late.

Each car senses the car ahead by radar, and hears its command by radio. The controller is that of
Ploeg, van de Wouw and Nijmeijer (2014). Places and speeds are differences from steady cruising.
"""

import common
import numpy as np

from sepleq_actors import Graph, Law, Scenario, World, plot_results, simulate


class Road(World):
    name = "road"
    defaults = {"lag": 0.1, "frequency": 0.6}

    def start(self):
        self.place, self.speed, self.acceleration = np.zeros((3, self.n))

    def command(self):
        """What the leader's driver asks for."""
        return np.cos(self.params.frequency * self.time)

    def sense(self):
        radar = np.zeros((self.n, 2))
        radar[1:, 0] = self.place[:-1] - self.place[1:]
        radar[1:, 1] = self.speed[:-1] - self.speed[1:]
        driver = np.zeros(self.n)
        driver[0] = self.command()
        own = {"speed": self.speed, "acceleration": self.acceleration}
        return {"radar": radar, "driver": driver, **own}

    def advance(self, action):
        self.place = self.place + self.h * self.speed
        self.speed = self.speed + self.h * self.acceleration
        jerk = (action.command[:, 0] - self.acceleration) / self.params.lag
        self.acceleration = self.acceleration + self.h * jerk

    def measure(self):
        return {"acceleration": self.acceleration, "closing": np.abs(np.diff(self.speed)).max()}


def send(me):
    me.outbox.command[:] = me.state.command


def follow(me, time_gap, command_ahead):
    error = me.sensed.radar[0] - time_gap * me.sensed.speed[0]
    rate = me.sensed.radar[1] - time_gap * me.sensed.acceleration[0]
    approach(me, me.params.k_p * error + me.params.k_d * rate + command_ahead, time_gap)


def approach(me, wanted, time_gap):
    me.action.command[0] = me.state.command[0]
    me.state.command[0] += me.h * (wanted - me.state.command[0]) / time_gap


def step(me):
    if len(me.heard):
        follow(me, me.params.time_gap, me.inbox.command[0, 0])
    else:  # The leader hears no one.
        approach(me, me.sensed.driver[0], me.params.time_gap)


FOLLOW = Law(
    name="follow",
    params={"time_gap": 0.5, "k_p": 0.2, "k_d": 0.7},
    senses={"radar": 2, "driver": 1, "speed": 1, "acceleration": 1},
    acts={"command": 1},
    state={"command": 1},
    message={"command": 1},
    send=send,
    step=step,
)


def platoon(cars=10, world=Road):
    chain = Graph(cars, range(cars - 1), range(1, cars))
    timing = {"clock": {"step": "10ms"}, "run": {"duration": "60s", "sample_every": 5}}
    return Scenario(graph=chain, algorithm=FOLLOW, world=world, **timing)


def growth(result):
    """By how much the swing grows from one car to the next, once it is steady."""
    late = result.trace["time"] > 0.75 * result.final.time
    swings = np.ptp(result.metrics["acceleration"][late], axis=0)
    return (swings[-1] / swings[0]) ** (1 / (len(swings) - 1))


async def main(arguments):
    scenario = platoon().replace({"run.engine": arguments.engine})
    growths = {}
    for delay in ("20ms", "150ms", "300ms"):
        result = await simulate(scenario.replace({"network.latency": delay}))
        growths[delay] = growth(result)
        print(f"radio {delay:>5} late: the swing grows {growths[delay]:.3f} times a car")
    plot_results(
        result,
        arguments.plot,
        measure="acceleration",
        title="With the radio 300 ms late, each car swings more than the one ahead",
        labels={"acceleration": "acceleration (m/s²)"} | {str(i): f"car {i}" for i in range(10)},
    )
    return growths["20ms"] < 1 < growths["300ms"]


if __name__ == "__main__":
    common.run(main, __doc__, engine="actors")
