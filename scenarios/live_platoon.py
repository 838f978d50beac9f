"""The law of platoon.py, live: each car's own coroutine gives it readings and takes its command.

The cars here are arithmetic, where yours would be drivers for a radar and a throttle. It runs in
virtual time, so a minute takes seconds. With `asyncio.run` the same code takes the minute.
"""

import asyncio
from dataclasses import dataclass

import numpy as np
from platoon import FOLLOW

from sepleq_actors import FaultyTransport, MemoryTransport, Share, open_agent, run_in_virtual_time

CARS = 5
STEP = 0.01
LAG = 0.1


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
        algorithm=FOLLOW,
        step=STEP,
    )
    async with open_agent(share, radio) as agent:
        for step in range(round(seconds / STEP)):
            agent.sense(
                radar=[ahead.place - car.place, ahead.speed - car.speed],
                driver=0 if number else np.cos(0.6 * step * STEP),
                speed=car.speed,
                acceleration=car.acceleration,
            )
            await asyncio.sleep(STEP)
            car.move(agent.action.command[0])
            if step * STEP > 0.75 * seconds:
                car.swing = max(car.swing, abs(car.acceleration))


async def growth(delay, seconds=45):
    """By how much the swing grows from one car to the next."""
    cars = [Car() for _ in range(CARS)]
    radio = FaultyTransport(MemoryTransport(), {"latency": delay}, step=STEP)
    await asyncio.gather(*(drive(number, cars, radio, seconds) for number in range(CARS)))
    return (cars[-1].swing / cars[0].swing) ** (1 / (CARS - 1))


if __name__ == "__main__":
    for delay in ("20ms", "300ms"):
        factor = run_in_virtual_time(growth(delay))
        print(f"radio {delay:>5} late: the swing grows {factor:.3f} times a car")
