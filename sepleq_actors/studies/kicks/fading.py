"""How fast the effect of one kick fades or grows. Times are in steps.

The same kick is played at two sizes. Where the two effects are in proportion, they are the loop's
own answer. Elsewhere they are rounding, or the work of a quantiser or a limit.
"""

import math
from typing import Literal, NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats
from sepleq_actors.model.reference import EPSILON

SMALLER = 0.37
"""The second kick, against the first. No power of 2, which would round in the same way."""
_TRUSTED = 100
_NEIGHBOURS = 2
# Below this share of its first size, an effect has faded by any standard.
_VANISHED = 1e-30
_SHORTEST = 8
# Under a repeated pole, the true rate lies up to four times the two rates' difference further on.
_CAUTION = 4.0


class Effect(NamedTuple):
    """By step since the kick, and by reading, action or entry of x."""

    size: Floats
    doubt: Floats
    """What the smaller kick gave, in proportion, less `size`."""
    rounding: Floats

    @classmethod
    def of(cls, calm: Floats, kicked: Floats, smaller: Floats) -> Self:
        steps = min(len(calm), len(kicked), len(smaller))
        calm, kicked, smaller = calm[:steps], kicked[:steps], smaller[:steps]
        size = kicked - calm
        rounding = EPSILON / SMALLER * np.maximum(np.abs(calm), np.abs(kicked))
        return cls(size, (smaller - calm) / SMALLER - size, rounding)

    def change(self) -> "Effect":
        """From step to step. That drops an offset which lasts."""
        rounding = self.rounding[1:] + self.rounding[:-1]
        return Effect(np.diff(self.size, axis=0), np.diff(self.doubt, axis=0), rounding)

    def noise(self) -> Floats:
        """The largest nearby, since a doubt may pass through zero."""
        own = np.abs(self.doubt) + self.rounding
        own += _VANISHED * np.abs(self.size[:_SHORTEST]).max(initial=0.0)
        noise = own.copy()
        for shift in range(1, _NEIGHBOURS + 1):
            np.maximum(noise[shift:], own[:-shift], out=noise[shift:])
            np.maximum(noise[:-shift], own[shift:], out=noise[:-shift])
        return noise

    def trusted(self) -> Flags:
        return np.abs(self.size) > _TRUSTED * self.noise()


class Fading(NamedTuple):
    """What one effect did, in the stretch in which it can be trusted."""

    early: float
    """The rate from the stretch's second quarter to its third."""
    rate: float
    """From the third to the fourth."""
    steps: int
    ending: Literal["open", "faded", "bent"]
    """The stretch lasts to the record's end; or the effect is lost in rounding; or out of
    proportion."""
    left: float
    """Its last size, against its largest."""
    growth: float
    """Its last size, against its first."""
    headroom: float
    """How far it ever was above its noise."""

    @property
    def uncertainty(self) -> float:
        if not math.isfinite(self.rate):
            return 0.0
        doubt = _CAUTION * abs(self.rate - self.early) + 1e-6 * abs(self.rate)
        # Whatever its rate, an effect that was lost in rounding has faded.
        return min(doubt, 0.9 * abs(self.rate)) if self.ending == "faded" else doubt


def _rates(energy: Floats) -> tuple[float, float]:
    """From the mean squares of the last three of four parts, each under a smooth window."""
    part = len(energy) // 4
    parts = energy[-3 * part :].reshape(3, part)
    window = np.hanning(part + 2)[1:-1] ** 2
    rate = 0.0
    # A steep fall would leave only a window's first edge, so the second pass levels it.
    for _ in range(2):
        levels = np.log(np.maximum(parts @ (window * np.exp(-2 * rate * np.arange(part))), 1e-300))
        early, late = np.diff(levels) / (2 * part)
        rate = float(np.clip((early + late) / 2, -150 / part, 150 / part))
    return float(early), float(late)


def _rates_of_few(energy: Floats) -> tuple[float, float]:
    rate = math.log(max(energy[-1], 1e-300) / energy.max()) / (2 * max(len(energy) - 1, 1))
    return 0.8 * rate, rate


def fading_of(effect: Effect) -> Fading | None:
    """None if no part of the effect can be trusted."""
    trusted = effect.trusted()
    seen = trusted.any(axis=0)
    if not seen.any():
        return None
    trusted = trusted[:, seen]
    sizes = np.abs(effect.size[:, seen])
    noise = effect.noise()[:, seen]
    peaks = (sizes * trusted).max(axis=0)
    ends = len(sizes) - trusted[::-1].argmax(axis=0)

    # What lasts longest holds the slowest mode. Each such column has an equal say, whatever its
    # units.
    lasting = ends >= 0.7 * ends.max()
    steps = int(np.median(ends[lasting]))
    lasting &= ends >= 0.95 * steps
    steps = int(ends[lasting].min())
    stretch = sizes[:steps, lasting] / peaks[lasting]
    scales = stretch[steps // 2 : steps - steps // 4].max(axis=0)
    weighed = stretch / np.maximum(scales, 1e-3 * stretch[steps // 2 :].max(axis=0))
    energy = np.square(weighed).sum(axis=1)
    early, rate = _rates(energy) if steps >= _SHORTEST else _rates_of_few(energy)

    if steps >= _SHORTEST:
        # Those weights can hide a rate that is still changing, so weigh by the peaks too.
        by_peaks = _rates(np.square(stretch).sum(axis=1))
        early = max(early, rate + by_peaks[0] - by_peaks[1], key=lambda other: abs(other - rate))

    tail = max(1, steps // 8)
    last = stretch[-tail:].max(axis=0)
    first = stretch[: max(tail, int(trusted.any(axis=1).argmax()) + 1)].max()
    later = sizes[max(int(ends.max()), len(sizes) * 3 // 4) :]
    ending: Literal["open", "faded", "bent"] = "open"
    if ends.max() < 0.9 * len(sizes):
        ending = "faded" if np.all(later.max(axis=0) <= 3 / _TRUSTED * peaks) else "bent"
    if ending == "faded" and _stops_dead(sizes / peaks, int(ends.max())):
        early = rate = -math.inf
    elif ending == "faded" and rate >= 0:
        early, rate = _rates_of_few(np.square(stretch).sum(axis=1))
    headroom = float((sizes / np.maximum(noise, 1e-300) * trusted).max())
    growth = float(last.max() / max(first, 1e-300))
    return Fading(early, rate, steps, ending, float(last.max()), growth, headroom)


def _stops_dead(sizes: Floats, end: int) -> bool:
    """Whether it drops into rounding in a step, as under a deadbeat law."""
    return bool(sizes[end + 1 :].max(initial=0.0) <= 1e-7 * sizes[end - 1].max())
