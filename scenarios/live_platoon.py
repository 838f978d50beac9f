"""The law of platoon.py, live: each car's own coroutine gives it readings and takes its command.

The cars here are arithmetic, where yours would be drivers for a radar and a throttle. It runs in
virtual time, so a minute takes seconds. With `asyncio.run` the same code takes the minute. When its
radio falls silent, a car goes by its radar alone, at a longer gap.
"""

import asyncio
from dataclasses import dataclass, replace

import numpy as np
from platoon import FOLLOW, follow

from sepleq_actors import FaultyTransport, MemoryTransport, Share, open_agent, run_in_virtual_time

CARS = 5
STEP = 0.01
LAG = 0.1


def step(me):
    if len(me.age) and me.age[0] > me.params.patience:
        follow(me, me.params.radar_gap, 0.0)
    else:
        FOLLOW.step(me)


CAREFUL = replace(
    FOLLOW,
    step=step,
    params={**FOLLOW.params, "patience": 0.5, "radar_gap": 3.0},
    reading_timeout="100ms",
    safe={"command": 0.0},
)


@dataclass
class Car:
    place: float = 0.0
    speed: float = 0.0
    acceleration: float = 0.0
    swing: float = 0.0

    def move(self, command):
        self.place += STEP * self.speed
        self.speed += STEP * self.acceleration
        self.acceleration += STEP * (command - self.acceleration) / LAG


async def drive(number, cars, radio, seconds):
    car, ahead = cars[number], cars[max(number - 1, 0)]
    share = Share(
        number,
        sends_to=[number + 1] if number + 1 < CARS else [],
        listens_to=[number - 1] if number else [],
        algorithm=CAREFUL,
        step=STEP,
    )
    async with open_agent(share, radio) as agent:
        for tick in range(round(seconds / STEP)):
            agent.sense(
                radar=[ahead.place - car.place, ahead.speed - car.speed],
                driver=0 if number else np.cos(0.6 * tick * STEP),
                speed=car.speed,
                acceleration=car.acceleration,
            )
            await asyncio.sleep(STEP)
            car.move(agent.action.command[0])
            if tick * STEP > 0.75 * seconds:
                car.swing = max(car.swing, abs(car.acceleration))


def silent_after_ten_seconds(rng, times, links):
    return np.repeat(times[:, None] > 10, len(links), axis=1)


async def growth(delay, seconds=45, drop=0):
    """By how much the swing grows from one car to the next."""
    cars = [Car() for _ in range(CARS)]
    radio = FaultyTransport(MemoryTransport(), {"latency": delay, "drop": drop}, step=STEP)
    await asyncio.gather(*(drive(number, cars, radio, seconds) for number in range(CARS)))
    return (cars[-1].swing / cars[0].swing) ** (1 / (CARS - 1))


if __name__ == "__main__":
    for delay in ("20ms", "300ms"):
        factor = run_in_virtual_time(growth(delay))
        print(f"radio {delay:>5} late: the swing grows {factor:.3f} times a car")
    factor = run_in_virtual_time(growth("20ms", drop=silent_after_ten_seconds))
    print(f"radio silent: by radar alone, the swing grows {factor:.3f} times a car")
