"""Where a run's error was heading when its steps ran out."""

import math
from itertools import pairwise
from typing import Literal

import numpy as np

from sepleq_actors.base.arrays import Floats, Structured

Trend = Literal["falling", "levelled", "unclear"]

_BLOCKS = 8
# Noise passes for a fall in about one trace of 500, if its blocks are independent.
_SIGNIFICANT = 4.5
# What counts as level between the last two quarters, and between the second and the last.
_LEVEL_NEAR = 1.5
_LEVEL_FAR = 1.3
# A fall that slows by this much between the last two quarters is approaching a floor.
_BRAKING = 0.5
# An error like 1/t slows by 0.71, and an exponential one not at all.
_POWER_LAW = 0.85
# One that is 1/t above a floor slows by 0.5.
_FLOOR_AHEAD = 0.62
_PARTS = 4
_GROWTH = 3.0
# The last rise against the first: 1 for an exponential, 0.73 for t³, and 0.42 for a late ramp.
_PACE = 0.65
_ABOVE_ROUNDING = 1e-10
_LEAST_RISE = 1.01
# Rounding itself may creep upward, so far below the tolerance.
_FAR_BELOW = 1e-5


def root_mean_square(values: Floats) -> float:
    return math.hypot(*values.tolist()) / math.sqrt(len(values)) if len(values) else math.nan


def error_between(trace: Structured, begin: float, end: float) -> float:
    """The root mean square of the relative error, between those shares of the run."""
    steps = trace["step"]
    during = (steps > begin * steps[-1]) & (steps <= end * steps[-1])
    return root_mean_square(trace["relative_error"][during])


def _late_logarithms(trace: Structured) -> Floats:
    """Of the error in each block of the second half. NaN for a block without a sample."""
    edges = np.linspace(0.5, 1, _BLOCKS + 1).tolist()
    errors = [error_between(trace, *span) for span in pairwise(edges)]
    return np.asarray(np.log(np.maximum(errors, 1e-300)))


def _falls(logarithms: Floats) -> tuple[float, float]:
    """By how much they fall a block, in their first half and in their second."""
    early, late = np.split(logarithms, 2)
    return (early[0] - early[-1]) / (len(early) - 1), (late[0] - late[-1]) / (len(late) - 1)


def trend_of(trace: Structured) -> Trend:
    logarithms = _late_logarithms(trace)
    if not np.isfinite(logarithms).all():
        return "unclear"
    places = np.arange(_BLOCKS) - (_BLOCKS - 1) / 2
    slope = places @ logarithms / (places @ places)
    scatter = np.linalg.norm(logarithms - logarithms.mean() - slope * places)
    uncertainty = scatter / math.sqrt((_BLOCKS - 2) * (places @ places)) + 1e-9
    if abs(slope) > _SIGNIFICANT * uncertainty:
        early, late = _falls(logarithms)
        if abs(late) > _BRAKING * abs(early) or abs(late) * _BLOCKS > 0.05:
            return "falling" if slope < 0 else "unclear"
    second, third, last = (error_between(trace, k / 4, (k + 1) / 4) for k in (1, 2, 3))
    is_sinking = second > third > last and second > _LEVEL_FAR * last and third > 1.05 * last
    is_level = third / _LEVEL_NEAR <= last <= third * _LEVEL_NEAR
    return "levelled" if is_level and not is_sinking else "unclear"


def steps_if_slowing(trace: Structured, tolerance: float) -> float:
    """The steps to the tolerance of an error that falls as a power of time; else 0."""
    logarithms = _late_logarithms(trace)
    early, late = _falls(logarithms)
    if not 0 < late < _POWER_LAW * early:
        return 0.0
    # The last quarter's blocks are centred on 25/32 to 31/32 of the run.
    power = late * (_BLOCKS // 2 - 1) / math.log(31 / 25)
    stretch = (logarithms[-1] - math.log(tolerance)) / power
    return float(trace["step"][-1] * math.exp(min(stretch, 100)))


def has_steady_fall(trace: Structured) -> bool:
    """Whether the fall slows no more than a power of time does. Or else it has a floor."""
    early, late = _falls(_late_logarithms(trace))
    return not late < _FLOOR_AHEAD * early


def doubling_time(trace: Structured, tolerance: float = 1.0) -> float | None:
    """In seconds, if the error was still growing at the end.

    The second half is cut into four, and each part's largest error taken. They must rise
    throughout, threefold in all. A late disturbance rises in one part only, and a slow swing ever
    more slowly.
    """
    steps = trace["step"]
    errors = trace["relative_error"]
    edges = np.searchsorted(steps, np.linspace(0.5, 1, _PARTS + 1) * steps[-1], side="right")
    if np.diff(edges).min() < 1:
        return None
    peaks = np.maximum.reduceat(errors, edges[:-1])
    if not (peaks[0] > 0 and min(_ABOVE_ROUNDING, (tolerance or 1) / 100) < peaks[-1] < math.inf):
        return None
    rises = np.diff(np.log(np.maximum(peaks, 1e-300)))
    # An error that has been as large before may only be swinging back.
    is_record = peaks[-1] > errors[: edges[0]].max()
    is_enough = rises.sum() >= math.log(_GROWTH if is_record else _GROWTH**3)
    is_throughout = rises.min() >= rises.mean() / 4
    keeps_pace = rises[-1] >= _PACE * rises[0] or rises.min() >= math.log(_GROWTH)
    if not (is_enough and is_throughout and keeps_pace):
        return None
    part = trace["time"][-1] / 2 / _PARTS
    return float(part * math.log(2) / rises.mean())


def rises_steadily(errors: Floats, tolerance: float) -> bool:
    """Whether an error that is within the tolerance is on its way out.

    It is if the largest errors in eight parts, of the stay or of its later half, each exceed the
    last, and the rise doesn't slow down. Noise does that about once in 40,000 stays.
    """
    for stretch in (errors, errors[len(errors) // 2 :]):
        if len(stretch) < _BLOCKS:
            continue
        peaks = np.array([part.max() for part in np.array_split(stretch, _BLOCKS)])
        pace = np.diff(peaks) / [len(part) for part in np.array_split(stretch, _BLOCKS)[1:]]
        is_plain = peaks[-1] > max(_LEAST_RISE * peaks[0], _FAR_BELOW * tolerance)
        if is_plain and pace.min() > 0 and pace[-2:].sum() >= _POWER_LAW * pace[:2].sum():
            return True
    return False
