"""The twins of `monitor/gauges.py`, for the compiler."""

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.monitor.gauges import COUNTS, Aim, Seen, Watch
from sepleq_actors.network import counters

# The rows of `Watch.work`.
_MEAN, _X, _MEAN_X, _STATE = range(4)


def follow_signal(aim: Aim, b: Floats) -> None:
    aim.b.fill(0.0)
    aim.solution.fill(0.0)
    for i in range(len(b)):
        if aim.present[i]:
            for j in range(len(aim.b)):
                aim.b[j] += b[i, j]
    for i in range(len(aim.solution)):
        for j in range(len(aim.b)):
            aim.solution[i] += aim.inverse[i, j] * aim.b[j]


def _read(aim: Aim, state: Floats, out: Floats) -> None:
    skip = max(len(state) - len(aim.solution), 0)
    for j in range(len(aim.solution)):
        out[j] = state[skip + j]
    for j in range(len(aim.basis)):
        out[j] = 0.0
        for k in range(len(aim.basis)):
            out[j] += aim.basis[j, k] * state[k]


def _own_state(aim: Aim, states: Floats, agent: int, out: Floats) -> None:
    """Moved so that the solution is that agent's goal."""
    for j in range(len(out)):
        out[j] = states[agent, j]
        if len(aim.offsets):
            out[j] -= aim.offsets[agent, j]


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


def worst_unknown(watch: Watch, states: Floats) -> float:
    aim = watch.aim
    error = watch.work[_X]
    state = watch.work[_STATE]
    worst = 0.0
    for i in range(len(states)):
        if not aim.present[i]:
            continue
        _own_state(aim, states, i, state)
        _read(aim, state, error)
        for j in range(len(aim.solution)):
            error[j] = (error[j] - aim.solution[j]) / aim.units[j]
        _project_out(error, aim.scaled_null_space)
        for j in range(len(aim.solution)):
            worst = np.maximum(worst, abs(error[j] * aim.units[j] / aim.own_scale[j]))
    return worst


def measure(
    watch: Watch, states: Floats, seen: Seen
) -> tuple[int, float, float, float, float, float]:
    n, m = seen.x.shape
    aim = watch.aim
    mean = watch.work[_MEAN]
    x = watch.work[_X]
    mean_x = watch.work[_MEAN_X]
    state = watch.work[_STATE]
    present = 0
    mean.fill(0.0)
    for i in range(n):
        if aim.present[i]:
            present += 1
            _own_state(aim, states, i, state)
            for j in range(m):
                mean[j] += state[j]
    for j in range(m):
        mean[j] /= present
    _read(aim, mean, mean_x)
    worst = 0.0
    apart = 0.0
    residual = 0.0
    leak = 0.0
    for i in range(n):
        if aim.present[i]:
            _own_state(aim, states, i, state)
            _read(aim, state, x)
            gap = 0.0
            for j in range(len(aim.solution)):
                gap += (x[j] - mean_x[j]) * (x[j] - mean_x[j])
            # np.maximum keeps a NaN, where max would pass over it.
            worst = np.maximum(worst, _distance(aim, x))
            apart = np.maximum(apart, gap)
    for i in range(len(aim.b)):
        row = -aim.b[i]
        for j in range(m):
            row += aim.A[i, j] * mean[j]
        residual += row * row
    for i in range(m):
        leak += seen.ledger[i] * seen.ledger[i]
    for j in range(counters.COUNTED):
        count = 0.0
        for link in range(len(seen.link_counts)):
            count += seen.link_counts[link, j]
        watch.latest[COUNTS + j] = count
    return present, _distance(aim, mean_x), worst, residual, apart, leak


def write(row: Floats, begin: int, values: Floats) -> int:
    for value in values.flat:
        row[begin] = value
        begin += 1
    return begin
