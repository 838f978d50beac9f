"""Data that moves at every step."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import WrapValidator, model_validator

from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.errors import InputError, located, users_code
from sepleq_actors.base.section import (
    Array,
    BadKey,
    File,
    Positive,
    PositiveDuration,
    Section,
    by_kind,
    kinds_of,
)
from sepleq_actors.linear.system.form import Form
from sepleq_actors.linear.system.problem import Problem
from sepleq_actors.network.streams import Purpose, stream
from sepleq_actors.readers.files import Files
from sepleq_actors.scenario.goal import EARLY_STEPS

_EARLY_NUMBERS = 200_000


class Sine(Section):
    """Each b swings about its own value."""

    kind: Literal["sine"] = "sine"
    amplitude: Array = 1.0
    """Added to b: one for all, one for each agent, or a row for each agent."""
    frequency: Positive | None = None
    """In hertz. By default 1."""
    period: PositiveDuration | None = None
    phase: Array = None
    """In radians, given as the amplitude is. By default agent i of n has π·i/n."""

    @model_validator(mode="after")
    def _one_pace(self) -> Self:
        if self.frequency and self.period:
            raise BadKey("period", "does not go with frequency; remove one of them")
        return self


class Walk(Section):
    """Each entry of b takes a random walk."""

    kind: Literal["walk"] = "walk"
    sigma: Array = 1.0
    """The standard deviation of each entry's change over one second."""


class Recorded(Section):
    """Each b follows a table, along straight lines between its rows."""

    kind: Literal["file"] = "file"
    file: File
    """A table with the time, and then each agent's b: in turn, or under its name."""


_Table = Sine | Walk | Recorded
_KINDS = kinds_of(_Table)
SignalSettings = Annotated[
    _Table, WrapValidator(lambda value, _: value if callable(value) else by_kind(value, _KINDS))
]


def _spread(values: object, name: str, shape: tuple[int, ...]) -> Floats:
    array = real_array(values, name)
    if array.shape not in ((), shape[:1], shape):
        raise InputError(
            f"{name}: has shape {array.shape}; give one number, {shape[0]}, or {shape}"
        )
    return np.broadcast_to(array[:, None] if array.ndim == 1 else array, shape)


@dataclass(frozen=True)
class Signal:
    """A signal's settings, checked against the problem. It gives b at any time."""

    told: Sine | Walk | Recorded | Callable[[float], ArrayLike]
    base: Floats
    """The problem's own b."""
    size: int
    """The count of unknowns."""
    form: Form
    h: float
    arrays: tuple[Floats, ...]

    @classmethod
    def of(
        cls,
        told: _Table | Callable[[float], ArrayLike],
        problem: Problem,
        form: Form,
        h: float,
        files: Files,
        names: Sequence[str],
    ) -> Self:
        arrays: tuple[Floats, ...] = ()
        b = problem.b
        if form.basis is not None:
            raise InputError("does not go with problem.standardise; remove one of them")
        if isinstance(told, Sine):
            phase = np.pi * np.arange(len(b)) / len(b) if told.phase is None else told.phase
            size = _spread(told.amplitude, "amplitude", b.shape)
            phase = _spread(phase, "phase", b.shape)
            arrays = size * np.cos(phase), size * np.sin(phase)
        elif isinstance(told, Walk):
            sigma = _spread(told.sigma, "sigma", b.shape)
            if sigma.min() < 0:
                raise InputError(f"sigma: is a standard deviation, 0 or more, not {sigma.min():g}")
            arrays = (sigma * np.sqrt(h),)
        elif isinstance(told, Recorded):
            from sepleq_actors.readers.signals import read_signal

            arrays = (read_signal(files, told.file, names, b.shape[1]),)
        return cls(told, b, problem.size, form, h, arrays)

    @property
    def end(self) -> float:
        """The time of a file's last row."""
        return float(self.arrays[0][-1, 0]) if isinstance(self.told, Recorded) else np.inf

    def _called(self, function: Callable[[float], ArrayLike], time: float) -> Floats:
        with located(f"signal at {time:g} s"):
            with users_code():
                b = real_array(function(time), "its b")
            if b.shape != self.base.shape and (*b.shape, 1) != self.base.shape:
                raise InputError(f"your function gave shape {b.shape}; give {self.base.shape}")
        return b.reshape(self.base.shape)

    def at(self, times: Floats) -> Floats:
        """In the user's form. For a walk, where it starts."""
        told = self.told
        if isinstance(told, Sine):
            angles = 2 * np.pi * (told.frequency or 1 / (told.period or 1.0)) * times[:, None]
            b = np.sin(angles) * self.arrays[0].ravel()
            b += np.cos(angles) * self.arrays[1].ravel()
            b += self.base.ravel()
        elif isinstance(told, Recorded):
            when, *columns = self.arrays[0].T
            b = np.column_stack([np.interp(times, when, column) for column in columns])
        elif isinstance(told, Walk):
            b = np.tile(self.base, (len(times), 1, 1))
        else:
            b = np.array([self._called(told, time) for time in times.tolist()])
        return b.reshape(len(times), *self.base.shape)

    def early(self, seed: int) -> Floats:
        """Its first steps, from which its size can be told whatever the run's budget."""
        steps = min(EARLY_STEPS, _EARLY_NUMBERS // self.base.size + 1)
        moving = Moving(self, seed)
        if not callable(self.told):
            return moving.draw(1, steps)
        found = [moving.draw(1, 1)]
        with suppress(InputError):  # It may know nothing of times past a short run's end.
            for step in range(2, steps + 1):
                found.append(moving.draw(step, 1))
        return np.concatenate(found)


class Moving:
    """A signal's values for one run, in the form that the laws run on."""

    def __init__(self, signal: Signal, seed: int) -> None:
        self._signal = signal
        self._rng = stream(seed, Purpose.SIGNAL)
        self._last = signal.base
        self.cells = signal.base.size

    def draw(self, first: int, steps: int) -> Floats:
        signal = self._signal
        if not isinstance(signal.told, Walk):
            return signal.form.vectors(
                signal.at(np.arange(first, first + steps, dtype=float) * signal.h), signal.size
            )
        b = self._rng.standard_normal((steps, *signal.base.shape))
        b *= signal.arrays[0]
        b[0] += self._last
        self._last = np.cumsum(b, axis=0, out=b)[-1].copy()
        return signal.form.vectors(b, signal.size)
