"""What the agents should reach. The monitor asks the goal for errors, and no agent sees it.

By default it is the solution of (Σ Aᵢ) x = Σ bᵢ. A user may give the solution instead, as numbers
or as a function, or give a function that measures the error.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, model_validator
from pydantic.json_schema import SkipJsonSchema

from sepleq_actors.base.arrays import LARGEST, Flags, Floats, real_array
from sepleq_actors.base.errors import InputError, located, refuse_async, users_code
from sepleq_actors.base.section import Array, BadKey, Section, Takes
from sepleq_actors.linear.system.form import Target
from sepleq_actors.model.reference import Reference
from sepleq_actors.monitor.errors import WITHOUT_SOLUTION, GoalKind, MetricFunction

SolutionFunction = Callable[[float, list[int]], ArrayLike]
ErrorFunction = Callable[[Floats, float], float]
_SURVEYED_TIMES = 48
_ROUNDING = 1e-8
EARLY_STEPS = 2_048
"""A moving goal's scale is its largest size in so many steps, whatever the budget."""
_NOT_STORED = (
    "is a function, which a file can't hold. Give it from Python, as in "
    "Scenario.load(path, {{{!r}: function}})"
)


def _function(value: object) -> object:
    if not callable(value):
        raise InputError(_NOT_STORED.format("goal.error"))
    refuse_async(value, "your function")
    return value


def _metric(value: object) -> object:
    if not callable(value):
        raise InputError("must be a function of (x, time), and so can be given only from Python")
    refuse_async(value, "your function")
    return value


Metric = Annotated[MetricFunction, BeforeValidator(_metric)]


class GoalSettings(Section):
    """What the agents should reach, or how to measure their error."""

    solution: Annotated[Array, Takes("ArrayLike | SolutionFunction")] = None
    """What the agents should reach: m numbers, or a row of them for each agent."""
    error: SkipJsonSchema[
        Annotated[ErrorFunction | None, BeforeValidator(_function), Takes("ErrorFunction")]
    ] = None
    metric: str | None = None
    """The metric that is the error. Of an array, or below 0, its largest size counts."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if sum(key is not None for key in (self.solution, self.error, self.metric)) != 1:
            raise InputError("give either solution or error or metric")
        if isinstance(self.solution, str) and self.solution.startswith("from Python"):
            raise BadKey("solution", _NOT_STORED.format("goal.solution"))
        return self


class Goal:
    """The solution of the linear system, for the data and the agents of the moment."""

    kind: GoalKind = "linear"
    is_shared = True
    """Whether all agents should end at one x."""
    moves = False
    """Whether it is still changing in the run's second half, so that a run can only track it."""
    metric = ""
    """The one that is the error, if any is."""
    last_change = -1
    """If it comes to rest before that: the step by which it has."""

    @property
    def is_linear(self) -> bool:
        return self.kind == "linear"

    @property
    def is_function(self) -> bool:
        return self.kind not in ("linear", "numbers")

    @property
    def has_solution(self) -> bool:
        return self.kind not in WITHOUT_SOLUTION

    def reference(self, target: Target) -> Reference:
        """Where the agents of that target should end, and the scales of their errors."""
        return target.reference

    def solution(self, time: float, present: Flags) -> Floats | None:
        """A row for each agent, where that is not simply the reference."""
        return None

    def error(self, x: Floats, time: float) -> float | None:
        """Of the agents that count, where the user measures it."""
        return None


class GivenSolution(Goal):
    """`goal.solution`."""

    def __init__(
        self,
        told: ArrayLike | SolutionFunction,
        size: int,
        last: Target,
        steps: Floats,
        h: float,
        tolerance: float,
    ) -> None:
        """`steps` are some from the last event to the run's end, at which to survey a function."""
        self.kind = "function" if callable(told) else "numbers"
        self._told = told
        self._shape = len(last.present), size
        self._tolerance = tolerance
        self._h = h
        steps = steps if callable(told) else steps[-1:]
        self._times = (steps * h).tolist()
        found = [self._given(time, last.present) for time in self._times]
        self.is_shared = all(each.ndim == 1 for each in found)
        differing = [k for k, each in enumerate(found) if not np.array_equal(each, found[-1])]
        if differing:
            at_rest = steps[differing[-1] + 1]
            self.moves = bool(at_rest > steps[-1] / 2)
            self.last_change = -1 if self.moves else int(at_rest)

    def _given(self, time: float, present: Flags) -> Floats:
        """(m,) or (n, m)."""
        agents, size = self._shape
        with located(f"goal.solution at {time:g} s" if callable(self._told) else "goal.solution"):
            if callable(self._told):
                with users_code():
                    given = self._told(time, np.flatnonzero(present).tolist())
            else:
                given = self._told
            x = real_array(given, "it")
            if size == 1 and x.shape in ((), (agents,)):
                x = x.reshape(-1, 1) if x.size > 1 else x.reshape(1)
            if callable(self._told) and x.shape == (present.sum(), size):
                rows = np.zeros(self._shape)
                rows[present] = x
                return rows
            if x.shape not in ((size,), self._shape):
                raise InputError(
                    f"has shape {x.shape}; give {size} numbers, or a row of them for each of the "
                    f"{agents} agents"
                )
        return x

    def solution(self, time: float, present: Flags) -> Floats:
        x = self._given(time, present)
        if self.is_shared and x.ndim > 1:
            raise InputError(f"goal.solution at {time:g} s: its shape has changed; keep one")
        return np.broadcast_to(x, self._shape)

    def reference(self, target: Target) -> Reference:
        present = target.present
        if self.moves:
            rows = np.vstack([each[present] for each in self._early(present)])
        else:
            rows = self.solution(self._times[-1], present)[present]
        return Reference.of_points(rows, self._tolerance)

    def _early(self, present: Flags) -> list[Floats]:
        """A moving goal may pass through zero, so errors are relative to its largest early size."""
        found = [self.solution(0.0, present)]
        with suppress(InputError):  # It may know nothing of times past a short run's end.
            for step in _surveyed(0, EARLY_STEPS)[1:].tolist():
                found.append(self.solution(step * self._h, present))
        return found


class Measured(Goal):
    """A metric is the error; or, without one, nothing is."""

    is_shared = False

    def __init__(self, metric: str, size: int) -> None:
        self.kind = "metric" if metric else "none"
        self.metric = metric
        self._size = size

    def reference(self, target: Target) -> Reference:
        return Reference.unknown(self._size)


class GivenError(Measured):
    """`goal.error`."""

    def __init__(self, function: ErrorFunction, size: int, tolerance: float) -> None:
        super().__init__("", size)
        self.kind = "error"
        self._slack = max(tolerance, _ROUNDING)
        """By so much, a difference from an optimum may fall below 0."""
        self._function = function

    def error(self, x: Floats, time: float) -> float:
        if not np.abs(x).max() < LARGEST:
            return math.inf  # The law has diverged, and the function is not to blame.
        with located(f"goal.error at {time:g} s"):
            with users_code():
                given = self._function(x, time)
            value = np.asarray(given)
            if value.size != 1 or value.dtype.kind not in "iuf" or np.isnan(value).any():
                raise InputError(f"your function gave {given!r:.60}; give one number")
            error = float(value.item())
            if error < -self._slack:
                raise InputError(
                    f"your function gave {error:.3g}, and an error is 0 or more; if its sign "
                    "doesn't matter, return its abs()"
                )
            if math.isinf(error) and time == 0:
                raise InputError("your function gave inf at the start; give a finite number")
        return abs(error)


def goal_of(
    told: GoalSettings | None,
    size: int,
    last: Target,
    span: tuple[int, int],
    h: float,
    tolerance: float,
) -> Goal:
    """`span` has the steps of the last event and of the run's end."""
    if told is None:
        return Goal()
    if told.error is not None:
        return GivenError(told.error, size, tolerance)
    if told.metric is not None:
        return Measured(told.metric, size)
    last_event, end = span
    steps = _surveyed(min(last_event + 1, end), end)
    return GivenSolution(told.solution, size, last, steps, h, tolerance)


def _surveyed(first: int, end: int) -> Floats:
    # Geometric steps see the start closely, and miss no period that even steps would.
    early = np.geomspace(1, end - first + 1, _SURVEYED_TIMES) - 1
    even = np.linspace(0, end - first, _SURVEYED_TIMES)
    return first + np.union1d(early.round(), even.round())
