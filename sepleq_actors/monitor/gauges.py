"""What the monitor measures at each sample.

The functions that work on arrays have twins in `compiled/gauges.py`, which give the same bits.
"""

import math
from typing import NamedTuple

import numpy as np

from sepleq_actors.agent.memory import IS_BUSY, IS_FINAL, SWING
from sepleq_actors.base.arrays import Cells, Flags, Floats, Ints, ordered_sum
from sepleq_actors.network import counters

# What `observe` has seen. All but the first ask the monitor for its slower judgement.
NOTHING_NEW, OUT_OF_BOUNDS, ENTERED, STAYED, LEFT, WINDOW_OVER = range(6)
# The samples that an agent takes to find out whether it is still, once it is watched.
WARM_UP = 3
# An error that changes by less than this share from one sample to the next has stopped.
_STOPPED = 1e-4
# An error that leaps by so much from one sample to the next was disturbed, and has a new size.
_JUMP = 1e3
# A sample's columns. The counts are the first columns of the links' counters, summed.
STEP, AVERAGE_ERROR, RELATIVE_ERROR, RESIDUAL, DISAGREEMENT, DRIFT, COUNTS = range(7)
UNKNOWN_ERROR = COUNTS + counters.COUNTED
COLUMNS = UNKNOWN_ERROR + 1

# The cells of `Watch.state`.
(
    TOLERANCE,
    TRUSTED,
    X_SCALE,
    B_SCALE,
    GROWTH_LIMIT,
    CEILING,
    SAMPLE_EVERY,
    MAX_STEPS,
    EVERY_STEP_UNTIL,  # up to this step, each is sampled
    ENTERED_AT,  # the step since which the error is within the tolerance, or -1
    STAY_UNTIL,
    LAST_EVENT,
    JUDGED_FROM,  # before this step, only divergence ends a run
    WINDOW_END,
    ALL_FINAL,
    WATCHED_SAMPLES,  # 0 while the agents' activity is not watched
    WIDEST_SWING,  # this and the next are of the samples since the window began
    WAS_BUSY,
    TRACKED_FROM,  # the step after which the next three add up
    TRACKED_SQUARES,
    UNMOVED_SQUARES,  # of agents that had stayed where they started
    TRACKED_SAMPLES,
    STEADY_SQUARES,  # of the relative error, in those same samples
    CALLS_USERS_CODE,  # 1 if a sample needs Python, for a goal or a metric
    GIVEN_ERROR,  # the goal's own measure, or -1 where the error is a distance
    GIVEN_TOLERANCE,  # the run's, and the largest GIVEN_ERROR so far
    LARGEST_ERROR,
    STATE_CELLS,
) = range(28)

# The cells of `Log.cursor`.
ROWS, STRIDE = range(2)


class Aim(NamedTuple):
    """The right answer for the data and the agents of the moment. See `Reference`.

    A and b have no rows where the goal is no linear system.
    """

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
    inverse: Floats
    """Under a signal, it gives the solution from b."""
    offsets: Floats
    """Each agent's own goal less the solution, as a state. Without rows, all share one goal."""


class Log(NamedTuple):
    """Rows that begin with their step. Without room, it keeps nothing."""

    rows: Floats
    cursor: Ints


class Watch(NamedTuple):
    """The monitor's whole state."""

    aim: Aim
    state: Floats
    work: Floats
    latest: Floats
    trace: Log
    history: Log
    """Each agent's x, all that `Seen.kept` holds, the solution and the offsets."""
    newest: Log
    """For each link, the step at which the newest message delivered was sent."""


class Seen(NamedTuple):
    """What the agents reported at one sample."""

    x: Floats
    kept: Floats
    """For a history alone: y, and any fields that it records."""
    ledger: Floats
    """Summed over the agents, with the activity that `memory` lists after it."""
    link_counts: Floats
    first_x: Floats
    """At the first sample, where the goal moves; else without rows."""


def examples() -> tuple[Watch, int, Seen]:
    """Arguments of the types that `observe` takes."""
    row = np.zeros(1)
    table = np.zeros((1, 1))
    aim = Aim(table, row, row, table, table, row, row, table, np.zeros(1, bool), table, table)
    log = Log(table, np.zeros(2, np.int64))
    return Watch(aim, row, table, row, log, log, log), 0, Seen(table, table, row, table, table)


def follow_signal(aim: Aim, b: Floats) -> None:
    """Aim at the solution for these bᵢ."""
    aim.b[:] = ordered_sum(b[aim.present])
    aim.solution[:] = ordered_sum(aim.inverse * aim.b, 1)


def give_error(state: Cells, error: float) -> None:
    """It has the user's units, so it can diverge only against its own earlier size."""
    state[GIVEN_ERROR] = error
    if not state[CEILING]:
        # One that starts at its goal has no size to compare with.
        is_off = error > state[GIVEN_TOLERANCE]
        state[CEILING] = state[GROWTH_LIMIT] * error if is_off else math.inf
    elif error > _JUMP * state[LARGEST_ERROR]:
        state[CEILING] = max(state[CEILING], state[GROWTH_LIMIT] * error)
    state[LARGEST_ERROR] = max(state[LARGEST_ERROR], error)


def _read(aim: Aim, states: Floats) -> Floats:
    if len(aim.basis):
        return ordered_sum(states[:, None] * aim.basis, 2)
    return states[:, -len(aim.solution) :]


def _counted(aim: Aim, states: Floats) -> Floats:
    """Of the agents present, each moved so that the solution is its goal."""
    return (states - aim.offsets if len(aim.offsets) else states)[aim.present]


def _projected(errors: Floats, null_space: Floats) -> Floats:
    for direction in null_space:
        errors = errors - ordered_sum(errors * direction, 1)[:, None] * direction
    return errors


def worst_unknown(watch: Watch, states: Floats) -> float:
    """The largest error of any agent in any unknown, at that unknown's own scale."""
    aim = watch.aim
    errors = (_read(aim, _counted(aim, states)) - aim.solution) / aim.units
    errors = _projected(errors, aim.scaled_null_space) * aim.units / aim.own_scale
    return float(np.abs(errors).max())


def measure(
    watch: Watch, all_states: Floats, seen: Seen
) -> tuple[int, float, float, float, float, float]:
    """The number of agents present, and the squares of the five measures before their scaling."""
    aim = watch.aim
    states = _counted(watch.aim, all_states)
    mean = ordered_sum(states) / len(states)
    x = _read(aim, np.concatenate((mean[None], states)))
    errors = _projected(x - aim.solution, aim.null_space)
    gaps = x - x[0]
    distances, apart = ordered_sum(np.array((errors, gaps)) ** 2, 2)
    terms = aim.A * mean
    terms[:, 0] -= aim.b
    residual = ordered_sum(ordered_sum(terms, 1) ** 2)
    leak = ordered_sum(seen.ledger[: len(mean)] ** 2)
    watch.latest[COUNTS:UNKNOWN_ERROR] = np.add.reduce(seen.link_counts[:, : counters.COUNTED])
    return len(states), distances[0], distances[1:].max(), float(residual), apart.max(), float(leak)


def _new_row(log: Log, step: int) -> int:
    """The row for this step, or -1 if none is due."""
    row = int(log.cursor[ROWS])
    if row == len(log.rows) or (row and step < log.rows[row - 1, STEP] + log.cursor[STRIDE]):
        return -1
    log.rows[row, STEP] = step
    log.cursor[ROWS] += 1
    return row


def write(row: Floats, begin: int, values: Floats) -> int:
    """Gives where they end."""
    row[begin : begin + values.size] = values.ravel()
    return begin + values.size


def _record(watch: Watch, step: int, seen: Seen) -> None:
    row = _new_row(watch.trace, step)
    if row >= 0:
        watch.latest[UNKNOWN_ERROR] = worst_unknown(watch, seen.x)
        write(watch.trace.rows[row], 0, watch.latest)
    row = _new_row(watch.history, step)
    if row >= 0:
        kept = watch.history.rows[row]
        end = write(kept, 1, seen.x)
        end = write(kept, end, seen.kept)
        end = write(kept, end, watch.aim.solution)
        write(kept, end, watch.aim.offsets)
    row = _new_row(watch.newest, step)
    if row >= 0:
        write(watch.newest.rows[row], 1, seen.link_counts[:, counters.NEWEST])


def needs_room(watch: Watch) -> bool:
    return is_full(watch.trace) or is_full(watch.history) or is_full(watch.newest)


def is_full(log: Log) -> bool:
    return bool(0 < len(log.rows) == log.cursor[ROWS])


def is_regular(state: Cells, step: int) -> bool:
    """Whether the run is sampled at this step, whatever its error does."""
    return step % int(state[SAMPLE_EVERY]) == 0 or step == state[MAX_STEPS]


def is_due(state: Cells, step: int) -> bool:
    return is_regular(state, step) or step <= state[EVERY_STEP_UNTIL]


def is_extra(state: Cells, step: int) -> bool:
    """Whether it is sampled only to see that its error stays."""
    return bool(step <= state[EVERY_STEP_UNTIL]) and not is_regular(state, step)


def observe(watch: Watch, step: int, seen: Seen) -> int:
    """Take a sample, keep it if one is due, and say what it shows."""
    state = watch.state
    sample = watch.latest
    m = seen.x.shape[1]
    last_error = sample[RELATIVE_ERROR]
    present, average, worst, residual, apart, leak = measure(watch, seen.x, seen)
    if state[GIVEN_ERROR] >= 0:
        worst = state[GIVEN_ERROR] * state[GIVEN_ERROR]
    if step > max(state[TRACKED_FROM], sample[STEP]) and is_regular(state, step):
        state[TRACKED_SQUARES] += worst
        state[STEADY_SQUARES] += worst / state[X_SCALE] / state[X_SCALE]
        state[TRACKED_SAMPLES] += 1
        if len(seen.first_x):
            state[UNMOVED_SQUARES] += measure(watch, seen.first_x, seen)[2]
    sample[STEP] = step
    sample[AVERAGE_ERROR] = math.sqrt(average)
    sample[RELATIVE_ERROR] = math.sqrt(worst) / state[X_SCALE]
    sample[DISAGREEMENT] = math.sqrt(apart) / state[X_SCALE]
    sample[RESIDUAL] = math.sqrt(residual) / state[B_SCALE] if len(watch.aim.b) else math.nan
    sample[DRIFT] = math.sqrt(leak) / state[B_SCALE]
    state[ALL_FINAL] = seen.ledger[m + IS_FINAL] >= present
    if state[WATCHED_SAMPLES] > WARM_UP:
        state[WIDEST_SWING] = max(state[WIDEST_SWING], seen.ledger[m + SWING])
        state[WAS_BUSY] = max(state[WAS_BUSY], seen.ledger[m + IS_BUSY])
    # Watching the agents costs time, and can show nothing while the error still moves.
    has_stopped = abs(sample[RELATIVE_ERROR] - last_error) <= _STOPPED * last_error
    is_judged = state[TOLERANCE] > 0 and step >= state[JUDGED_FROM] and state[WINDOW_END] < math.inf
    state[WATCHED_SAMPLES] = state[WATCHED_SAMPLES] + 1 if has_stopped and is_judged else 0
    if is_regular(state, step):
        _record(watch, step, seen)
    error = watch.latest[RELATIVE_ERROR]
    if state[CEILING] == 0:
        state[CEILING] = state[GROWTH_LIMIT] * max(1.0, error, state[TOLERANCE])
    if not error < state[CEILING]:
        return OUT_OF_BOUNDS
    if step < state[JUDGED_FROM] or state[TOLERANCE] == 0:
        return NOTHING_NEW
    close = error <= state[TOLERANCE] and state[TRUSTED] > 0
    if close and worst_unknown(watch, seen.x) <= state[TOLERANCE]:
        if state[ENTERED_AT] < 0:
            state[ENTERED_AT] = step
            return ENTERED
        return STAYED if step >= state[STAY_UNTIL] else NOTHING_NEW
    if state[ENTERED_AT] >= 0:
        state[ENTERED_AT] = -1
        return LEFT
    # After an event, an answer that the agents call final may be of the data from before it.
    if step >= state[WINDOW_END] or (state[ALL_FINAL] and state[LAST_EVENT] < 0):
        return WINDOW_OVER
    return NOTHING_NEW
