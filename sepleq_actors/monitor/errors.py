"""What a run's error is measured against."""

from collections.abc import Callable
from typing import Literal

from numpy.typing import ArrayLike

from sepleq_actors.base.arrays import Floats

GoalKind = Literal["linear", "numbers", "function", "error", "metric", "none"]
WITHOUT_SOLUTION = ("error", "metric", "none")
"""The kinds of goal under which no one knows where the agents should be."""
MetricFunction = Callable[[Floats, float], ArrayLike]


def error_name(kind: GoalKind, metric: str) -> str:
    """What the error of a run with that goal is; empty where it has none."""
    return {"error": "goal.error", "metric": metric, "none": ""}.get(kind, "relative error")
