"""A linear plant inside the compiled loop. It gives the same bits as `LinearPlant` in Python."""

import math
from typing import NamedTuple

import numpy as np

from sepleq_actors.agent import memory
from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.network import terminals
from sepleq_actors.network.schedule import Block

# Past this size, or at a NaN, Python takes over, and says what has happened.
_TOO_LARGE = 1e90
# The columns of `Side.wires`.
CELL, OWNER, CHANNEL = range(3)


class Side(NamedTuple):
    """The readings of all agents, or their actions, end to end."""

    wires: Ints
    """For each number: its cell, its agent, and its output or input, which is -1 if unwired."""
    under_way: Floats
    held: Floats


class Stepper(NamedTuple):
    """Without a plant, `now` is empty."""

    transition: Floats
    outputs: Floats
    now: Floats
    sensors: Side
    actuators: Side
    safe: Floats
    noise: Floats
    """By row of the block: on each state, and then on each reading."""
    log: Floats
    """By row of the block, as its step ends: state, input, output, size, readings and commands."""
    goal: Ints
    """Where the goal's metric begins and ends in the log. Both are 0 if the goal is none."""
    tape: Floats
    """By row of the block, as a `Tape` has them; no rows without one."""
    kicks: Floats


def no_plant() -> Stepper:
    table = np.zeros((0, 0))
    row = np.zeros(0)
    side = Side(np.zeros((0, 3), np.int64), table, row)
    return Stepper(
        table, table, row, side, side, row, table, table, np.zeros(2, np.int64), table, table
    )


def _row_times(matrix: Floats, row: int, vector: Floats) -> float:
    total = matrix[row, 0] * vector[0]
    for j in range(1, len(vector)):
        total += matrix[row, j] * vector[j]
    return float(total)


def _carried(side: Side, k: int, number: float, block: Block, row: int, column: int) -> float:
    """What arrives, as `world/wiring.py` has it."""
    if len(block.terminals):
        rows = len(side.under_way)
        side.under_way[(block.first + row) % rows, k] = number
        step = block.terminals[row, side.wires[k, OWNER], column]
        number = side.under_way[step % rows, k] if step >= 0 else side.held[k]
    side.held[k] = number
    return number


def show(plant: Stepper, cells: Floats, bases: Ints, block: Block, row: int) -> None:
    """Give the agents their readings."""
    wires = plant.sensors.wires
    for k in range(len(wires)):
        output = wires[k, CHANNEL]
        reading = _row_times(plant.outputs, output, plant.now) if output >= 0 else 0.0
        reading += plant.noise[row, len(plant.transition) + k]
        cells[wires[k, CELL]] = _carried(plant.sensors, k, reading, block, row, terminals.READING)
    for agent in range(len(bases) if len(block.terminals) else 0):
        age = block.terminals[row, agent, terminals.READING_AGE]
        cells[bases[agent] + memory.SENSED_AGE] = age * cells[bases[agent] + memory.H]


def _is_bounded(plant: Stepper, cells: Floats) -> bool:
    total = 0.0
    for k in range(len(plant.actuators.wires)):
        total += abs(cells[plant.actuators.wires[k, CELL]])
    for j in range(len(plant.now)):
        total += abs(plant.now[j])
    return total < _TOO_LARGE


def _tape_the_rest(plant: Stepper, cells: Floats, bases: Ints, row: int) -> None:
    readings = len(plant.sensors.held)
    for k in range(readings):
        plant.tape[row, k] = plant.sensors.held[k]
    column = readings + len(plant.actuators.held)
    for agent in range(len(bases)):
        for j in range(int(cells[bases[agent] + memory.SIZE])):
            plant.tape[row, column] = cells[bases[agent] + memory.X + j]
            column += 1


def move(plant: Stepper, cells: Floats, bases: Ints, block: Block, row: int) -> bool:
    """By the agents' actions. Gives False, and does nothing, if anything is too large."""
    if not _is_bounded(plant, cells):
        return False
    if len(plant.tape):
        _tape_the_rest(plant, cells, bases, row)
    now = plant.now
    log = plant.log
    states = len(plant.transition)
    size_at = len(now) + len(plant.outputs)
    readings = len(plant.sensors.held)
    wires = plant.actuators.wires
    for k in range(len(wires)):
        action = cells[wires[k, CELL]]
        if len(block.terminals) and block.terminals[row, wires[k, OWNER], terminals.IS_SAFE]:
            action = plant.safe[k]
        log[row, size_at + 1 + readings + k] = action
        action = _carried(plant.actuators, k, action, block, row, terminals.ACTION)
        if len(plant.tape):
            plant.tape[row, readings + k] = action
            action += plant.kicks[row, k]
        if wires[k, CHANNEL] >= 0:
            now[states + wires[k, CHANNEL]] = action
    for i in range(states):
        log[row, i] = _row_times(plant.transition, i, now) + plant.noise[row, i]
    squares = 0.0
    for i in range(states):
        now[i] = log[row, i]
        squares += now[i] * now[i]
    for j in range(states, len(now)):
        log[row, j] = now[j]
    for i in range(len(plant.outputs)):
        log[row, len(now) + i] = _row_times(plant.outputs, i, now)
    log[row, size_at] = math.sqrt(squares)
    for k in range(readings):
        log[row, size_at + 1 + k] = plant.sensors.held[k]
    return True


def goal_error(plant: Stepper, row: int) -> float:
    error = 0.0
    for j in range(plant.goal[0], plant.goal[1]):
        error = max(error, abs(plant.log[row, j]))
    return error
