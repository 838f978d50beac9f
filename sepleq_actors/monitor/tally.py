"""One metric's extremes and sums over all its measurements, in constant memory."""

import copy
import math
from typing import Self

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints

_BUFFER_NUMBERS = 65_536
_MOST_BUFFERED = 1_024
_BINS = 2_048
_MOST_ENTRY_PEAKS = 10_000
_COUNT, _SUM, _SQUARES = range(3)


class Tally:
    """Values wait in a buffer, since NumPy takes as long for one as for hundreds.

    An array counts by its largest entry in size. The second half of a run that takes all its
    steps is known beforehand. For one that ends early there are bins, which widen as it goes on.
    """

    def __init__(self, shape: tuple[int, ...], last_step: int, tolerance: float) -> None:
        self.shape = shape
        self._last_step = last_step
        self._tolerance = tolerance
        self._new_buffer()
        self._least = self._most = math.nan
        self._entry_peaks = np.full(shape if math.prod(shape) <= _MOST_ENTRY_PEAKS else 0, np.nan)
        self._late = np.zeros(3)
        self._bins = np.zeros((3, _BINS + 1))
        self._bin_width = 1
        self._entered = -1

    def _new_buffer(self) -> None:
        room = min(_MOST_BUFFERED, _BUFFER_NUMBERS // (math.prod(self.shape) + 1) + 1)
        self._values = np.empty((room, *self.shape))
        self._steps: list[int] = []

    def add(self, step: int, value: Floats | float) -> None:
        steps = self._steps
        self._values[len(steps)] = value
        steps.append(step)
        if len(steps) == len(self._values):
            self._fold()

    def reshape(self, shape: tuple[int, ...]) -> None:
        """For a metric with a row for each agent that is present."""
        self._fold()
        self.shape = shape
        self._entry_peaks = np.empty(0)
        self._new_buffer()

    def _fold(self) -> None:
        if self._steps:
            steps = np.array(self._steps)
            self._steps.clear()
            self.add_many(steps, self._values[: len(steps)])

    def add_many(self, steps: Ints, values: Floats) -> None:
        """After all that was added before."""
        if self._steps:
            values = np.concatenate([self._values[: len(self._steps)], values])
            steps = np.concatenate([self._steps, steps])
            self._steps.clear()
        # NumPy reduces long rows many times faster than short ones.
        by_entry = np.ascontiguousarray(values.reshape(len(steps), -1).T)
        magnitudes = np.abs(by_entry)
        sizes = magnitudes.max(axis=0, initial=0.0)
        self._least = float(np.fmin.reduce(by_entry, axis=None, initial=self._least))
        self._most = float(np.fmax.reduce(by_entry, axis=None, initial=self._most))
        if self.shape and self._entry_peaks.size:
            peaks = np.fmax.reduce(magnitudes, axis=1).reshape(self.shape)
            self._entry_peaks = np.fmax(self._entry_peaks, peaks)
        outside = np.flatnonzero(~(sizes <= self._tolerance))
        if outside.size:
            self._entered = int(np.append(steps, -1)[outside[-1] + 1])
        elif self._entered < 0:
            self._entered = int(steps[0])
        with np.errstate(all="ignore"):
            terms = np.array([np.ones(len(steps)), sizes if self.shape else values, sizes * sizes])
            self._late += terms[:, np.searchsorted(steps, self._last_step / 2, "right") :].sum(
                axis=1
            )
            while steps[-1] > _BINS * self._bin_width:
                self._bins = _binned((np.arange(_BINS + 1) + 1) // 2, self._bins)
                self._bin_width *= 2
            self._bins += _binned(-(-steps // self._bin_width), terms)

    @property
    def entered(self) -> int:
        """The step since which it is within the tolerance, or -1."""
        self._fold()
        return self._entered

    @property
    def entry_peaks(self) -> Floats:
        """Of an array, the largest size of each entry. Empty for a very large one."""
        self._fold()
        return self._entry_peaks

    def summary(self, step: int) -> dict[str, float]:
        """Its peak, min and max; and its mean and rms over the second half of so many steps."""
        self._fold()
        first_bin = step // 2 // self._bin_width + 1 if step else 0
        with np.errstate(all="ignore"):
            late = self._late if step == self._last_step else self._bins[:, first_bin:].sum(axis=1)
            mean, mean_square = late[[_SUM, _SQUARES]] / late[_COUNT]
        peak = max(abs(self._least), abs(self._most))
        sums = {"mean": float(mean), "rms": math.sqrt(mean_square)}
        return {"peak": peak, **sums, "min": self._least, "max": self._most}

    def copy(self) -> Self:
        self._fold()
        other = copy.copy(self)
        other._late = self._late.copy()
        other._bins = self._bins.copy()
        other._steps = []
        return other


def _binned(bins: Ints, terms: Floats) -> Floats:
    return np.array([np.bincount(bins, row, _BINS + 1) for row in terms])
