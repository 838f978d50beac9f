"""What the monitor measures, and when it calls a run ended. Compiled, for all runtimes."""

from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints

RUNNING, CONVERGED, BIASED, DIVERGED = range(4)

# A sample's columns. The last four are also the cells of a run's counts, in order.
STEP, AVERAGE_ERROR, RELATIVE_ERROR, RESIDUAL, DISAGREEMENT, DRIFT, COUNTS = range(7)
SENT, DELIVERED, DROPPED, IN_FLIGHT = range(4)
COLUMNS = COUNTS + 4

# The cells of `Watch.dials`.
(
    TOLERANCE,
    X_SCALE,
    B_SCALE,
    ROUNDING,
    GROWTH_LIMIT,
    CEILING,
    LAST_EVENT,
    PATIENCE,
    WINDOW_END,
    ROWS,
    STRIDE,
    DIALS,
) = range(12)


class Watch(NamedTuple):
    """The monitor's whole state."""

    A: Floats
    b: Floats
    solution: Floats
    null_space: Floats
    dials: Floats
    anchor: Floats
    """The states as they were when the current window began."""
    work: Floats
    latest: Floats
    trace: Floats


def _distance(state: Floats, watch: Watch) -> float:
    """From the last block of `state` to the set of solutions, squared."""
    error, skip = watch.work[1], len(state) - len(watch.solution)
    for j in range(len(watch.solution)):
        error[j] = state[skip + j] - watch.solution[j]
    for k in range(len(watch.null_space)):
        along = 0.0
        for j in range(len(watch.solution)):
            along += watch.null_space[k, j] * error[j]
        for j in range(len(watch.solution)):
            error[j] -= along * watch.null_space[k, j]
    squared = 0.0
    for j in range(len(watch.solution)):
        squared += error[j] * error[j]
    return squared


def _gap(u: Floats, v: Floats, skip: int) -> float:
    squared = 0.0
    for j in range(skip, len(u)):
        squared += (u[j] - v[j]) * (u[j] - v[j])
    return squared


def _measure(watch: Watch, states: Floats, drift: Floats) -> None:
    (n, m), mean, sample = states.shape, watch.work[0], watch.latest
    mean.fill(0.0)
    for i in range(n):
        for j in range(m):
            mean[j] += states[i, j]
    for j in range(m):
        mean[j] /= n
    worst, apart, residual, leak = 0.0, 0.0, 0.0, 0.0
    for i in range(n):
        # np.maximum keeps a NaN, where max would pass over it.
        worst = np.maximum(worst, _distance(states[i], watch))
        apart = np.maximum(apart, _gap(states[i], mean, m - len(watch.solution)))
    for i in range(m):
        row = -watch.b[i]
        for j in range(m):
            row += watch.A[i, j] * mean[j]
        residual += row * row
        leak += drift[i] * drift[i]
    sample[AVERAGE_ERROR] = np.sqrt(_distance(mean, watch))
    sample[RELATIVE_ERROR] = np.sqrt(worst) / watch.dials[X_SCALE]
    sample[DISAGREEMENT] = np.sqrt(apart) / watch.dials[X_SCALE]
    sample[RESIDUAL] = np.sqrt(residual) / watch.dials[B_SCALE]
    sample[DRIFT] = np.sqrt(leak) / watch.dials[B_SCALE]


def _close_window(watch: Watch, states: Floats) -> tuple[float, float]:
    """The furthest that an agent moved in the window, and the largest state, both relative."""
    moved, size = 0.0, 0.0
    for i in range(len(states)):
        moved = max(moved, _gap(states[i], watch.anchor[i], 0))
        for j in range(states.shape[1]):
            size = max(size, abs(states[i, j]))
            watch.anchor[i, j] = states[i, j]
    return np.sqrt(moved) / watch.dials[X_SCALE], size / watch.dials[X_SCALE]


def _settled_wrong(watch: Watch, moved: float, size: float) -> bool:
    """A slow run also barely moves, so standing still is not enough: there must be a cause."""
    sample = watch.latest
    error, residual = sample[RELATIVE_ERROR], sample[RESIDUAL]
    if error <= watch.dials[ROUNDING]:
        return False
    drift_explains = sample[DRIFT] > max(residual / 2, 1e-11)
    if drift_explains and moved <= 1e-5 * error + 1e-13 * size:
        return True
    plainly_unsolved = residual > 1e-5 or sample[DISAGREEMENT] > error / 100
    return bool(plainly_unsolved and moved <= 1e-13 * size)


def observe(watch: Watch, step: int, states: Floats, drift: Floats, counts: Ints) -> int:
    """Take a sample, keep it if the trace is due one, and give the run's status."""
    dials, sample = watch.dials, watch.latest
    _measure(watch, states, drift)
    sample[STEP] = step
    for j in range(COLUMNS - COUNTS):
        sample[COUNTS + j] = counts[j]
    row = int(dials[ROWS])
    if row == 0 or step >= watch.trace[row - 1, STEP] + dials[STRIDE]:
        for j in range(COLUMNS):
            watch.trace[row, j] = sample[j]
        dials[ROWS] += 1
    error = sample[RELATIVE_ERROR]
    if dials[CEILING] == 0:
        dials[CEILING] = dials[GROWTH_LIMIT] * max(1.0, error)
    if not error < dials[CEILING]:
        return DIVERGED
    if step <= dials[LAST_EVENT] or dials[TOLERANCE] == 0:
        return RUNNING
    if error <= dials[TOLERANCE]:
        return CONVERGED
    if step >= dials[WINDOW_END]:
        whole_window = dials[WINDOW_END] > 0
        moved, size = _close_window(watch, states)
        dials[WINDOW_END] = step + max(dials[PATIENCE], step / 10)
        if whole_window and _settled_wrong(watch, moved, size):
            return BIASED
    return RUNNING
