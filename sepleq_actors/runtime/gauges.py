"""What the monitor measures at each look. It is compiled, for all runtimes."""

from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.runtime.memory import IS_FINAL, PULSE

# UNDECIDED asks for the slower judgement of `standstill`, which gives one of the last two.
RUNNING, CONVERGED, DIVERGED, UNDECIDED, BIASED, LIMITED = range(6)

# A sample's columns. The last four are also the cells of a run's counts, in order.
STEP, AVERAGE_ERROR, RELATIVE_ERROR, RESIDUAL, DISAGREEMENT, DRIFT, COUNTS = range(7)
SENT, DELIVERED, DROPPED, IN_FLIGHT = range(4)
COLUMNS = COUNTS + 4

# The cells of `Watch.dials`.
(
    TOLERANCE,
    TRUSTED,
    X_SCALE,
    B_SCALE,
    GROWTH_LIMIT,
    CEILING,
    LAST_EVENT,
    MIN_STEPS,
    HELD_BACK,  # 1 once MIN_STEPS has kept a run from ending
    WINDOW_END,
    ALL_FINAL,
    LEAST_PULSE,
    MOST_PULSE,
    DIALS,
) = range(14)

# The cells of `Log.cursor`.
ROWS, STRIDE = range(2)


class Aim(NamedTuple):
    """The right answer for the data and the agents of the moment. See `Reference`."""

    A: Floats
    b: Floats
    solution: Floats
    null_space: Floats
    scaled_null_space: Floats
    units: Floats
    own_scale: Floats
    basis: Floats
    """Gives x from a state. Without rows, x is the end of the state."""
    present: Flags


class Log(NamedTuple):
    """Rows that begin with their step. Without room, it keeps nothing."""

    rows: Floats
    cursor: Ints


class Watch(NamedTuple):
    """The monitor's whole state."""

    aim: Aim
    dials: Floats
    work: Floats
    latest: Floats
    trace: Log
    history: Log


class Seen(NamedTuple):
    """What the agents reported at one look."""

    x: Floats
    y: Floats
    """Filled in only for a history."""
    ledger: Floats
    """Summed over the agents, with the signs that `memory` lists after it."""
    counts: Ints


def _read(aim: Aim, state: Floats, out: Floats) -> None:
    skip = max(len(state) - len(aim.solution), 0)
    for j in range(len(aim.solution)):
        out[j] = state[skip + j]
    for j in range(len(aim.basis)):
        out[j] = 0.0
        for k in range(len(aim.basis)):
            out[j] += aim.basis[j, k] * state[k]


def _project_out(error: Floats, null_space: Floats) -> None:
    for k in range(len(null_space)):
        along = 0.0
        for j in range(null_space.shape[1]):
            along += null_space[k, j] * error[j]
        for j in range(null_space.shape[1]):
            error[j] -= along * null_space[k, j]


def _distance(aim: Aim, error: Floats) -> float:
    """From the x in `error`, which is used up, to the set of solutions, squared."""
    for j in range(len(aim.solution)):
        error[j] -= aim.solution[j]
    _project_out(error, aim.null_space)
    squared = 0.0
    for j in range(len(aim.solution)):
        squared += error[j] * error[j]
    return squared


def _each_unknown_is_right(watch: Watch, states: Floats) -> bool:
    aim, error = watch.aim, watch.work[1]
    for i in range(len(states)):
        _read(aim, states[i], error)
        for j in range(len(aim.solution)):
            error[j] = (error[j] - aim.solution[j]) / aim.units[j]
        _project_out(error, aim.scaled_null_space)
        for j in range(len(aim.solution) * aim.present[i]):
            if not abs(error[j] * aim.units[j] / aim.own_scale[j]) <= watch.dials[TOLERANCE]:
                return False
    return True


def _measure(watch: Watch, seen: Seen) -> int:
    """Gives the number of agents present."""
    n, m = seen.x.shape
    aim, sample = watch.aim, watch.latest
    mean, x, mean_x, present = watch.work[0], watch.work[1], watch.work[2], 0
    mean.fill(0.0)
    for i in range(n):
        if aim.present[i]:
            present += 1
            for j in range(m):
                mean[j] += seen.x[i, j]
    for j in range(m):
        mean[j] /= present
    _read(aim, mean, mean_x)
    worst, apart, residual, leak = 0.0, 0.0, 0.0, 0.0
    for i in range(n):
        if aim.present[i]:
            _read(aim, seen.x[i], x)
            gap = 0.0
            for j in range(len(aim.solution)):
                gap += (x[j] - mean_x[j]) * (x[j] - mean_x[j])
            # np.maximum keeps a NaN, where max would pass over it.
            worst, apart = np.maximum(worst, _distance(aim, x)), np.maximum(apart, gap)
    for i in range(m):
        row = -aim.b[i]
        for j in range(m):
            row += aim.A[i, j] * mean[j]
        residual += row * row
        leak += seen.ledger[i] * seen.ledger[i]
    sample[AVERAGE_ERROR] = np.sqrt(_distance(aim, mean_x))
    sample[RELATIVE_ERROR] = np.sqrt(worst) / watch.dials[X_SCALE]
    sample[DISAGREEMENT] = np.sqrt(apart) / watch.dials[X_SCALE]
    sample[RESIDUAL] = np.sqrt(residual) / watch.dials[B_SCALE]
    sample[DRIFT] = np.sqrt(leak) / watch.dials[B_SCALE]
    for j in range(COLUMNS - COUNTS):
        sample[COUNTS + j] = seen.counts[j]
    return present


def _new_row(log: Log, step: int) -> int:
    """The row for this step, or -1 if none is due."""
    row = int(log.cursor[ROWS])
    if row == len(log.rows) or (row and step < log.rows[row - 1, STEP] + log.cursor[STRIDE]):
        return -1
    log.rows[row, STEP] = step
    log.cursor[ROWS] += 1
    return row


def _record(watch: Watch, step: int, seen: Seen) -> None:
    row = _new_row(watch.trace, step)
    if row >= 0:
        for j in range(COLUMNS):
            watch.trace.rows[row, j] = watch.latest[j]
    row = _new_row(watch.history, step)
    if row >= 0:
        n, m = seen.x.shape
        kept = watch.history.rows[row]
        for i in range(n):
            for j in range(m):
                kept[1 + i * m + j], kept[1 + (n + i) * m + j] = seen.x[i, j], seen.y[i, j]


def is_full(log: Log) -> bool:
    return bool(0 < len(log.rows) == log.cursor[ROWS])


def observe(watch: Watch, step: int, seen: Seen) -> int:
    """Take a sample, keep it if one is due, and give the run's status."""
    dials, m = watch.dials, seen.x.shape[1]
    watch.latest[STEP] = step
    dials[ALL_FINAL] = seen.ledger[m + IS_FINAL] >= _measure(watch, seen)
    dials[LEAST_PULSE] = min(dials[LEAST_PULSE], seen.ledger[m + PULSE])
    dials[MOST_PULSE] = max(dials[MOST_PULSE], seen.ledger[m + PULSE])
    _record(watch, step, seen)
    error = watch.latest[RELATIVE_ERROR]
    if dials[CEILING] == 0:
        dials[CEILING] = dials[GROWTH_LIMIT] * max(1.0, error)
    if not error < dials[CEILING]:
        return DIVERGED
    if step <= dials[LAST_EVENT] or dials[TOLERANCE] == 0:
        return RUNNING
    if error <= dials[TOLERANCE] and dials[TRUSTED] and _each_unknown_is_right(watch, seen.x):
        if step >= dials[MIN_STEPS]:
            return CONVERGED
        dials[HELD_BACK] = 1.0
        return RUNNING
    # After an event, an answer that the agents call final may be of the data from before it.
    if step >= dials[WINDOW_END] or (dials[ALL_FINAL] and dials[LAST_EVENT] < 0):
        return UNDECIDED
    return RUNNING
