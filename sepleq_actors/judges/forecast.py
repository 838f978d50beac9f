"""Where a run that has used up its steps was heading."""

import math

import numpy as np

from sepleq_actors.monitor.result import Result


def steps_to_tolerance(result: Result) -> float:
    """Taken, or extrapolated from the last half of the trace; infinite if that is not falling."""
    if result.status != "max_steps":
        return result.steps if result.status == "converged" else math.inf
    half = result.trace[len(result.trace) // 2 :]
    if len(half) < 4:
        return math.inf
    # The peaks of each quarter, since the error may swing on its way down.
    early, late = (part["relative_error"].max() for part in np.array_split(half, 2))
    if not 0 < late < early * (1 - 1e-6):
        return math.inf
    rate = math.log(early / late) / ((half["step"][-1] - half["step"][0]) / 2)
    spread = result.worst_error / max(result.relative_error, 1e-300)
    rest = math.log(late * max(spread, 1) / result.tolerance) / rate - result.steps / 4
    return float(result.steps + max(rest, 1))


def falls_at_every_look(result: Result) -> bool:
    """For a run with too few samples to have a trend."""
    return bool(np.all(np.diff(result.trace["relative_error"][len(result.trace) // 2 :]) < 0))


def drift_explains(drift: float, residual: float) -> bool:
    """Never where the goal has no residual."""
    return drift > residual / 2 and drift > 1e-11
