"""The rate of the mean square over all seeds. Times are in steps.

Under loss nearly every run can fade while the variance is infinite, and no count of seeds shows
that. But an effect's second moments follow a linear map from one step to the next, which common
events are enough to fit.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.model.reference import EPSILON
from sepleq_actors.network.streams import Purpose, stream
from sepleq_actors.studies.kicks.playing import Bench
from sepleq_actors.studies.kicks.trying import Kick

MOST_DIRECTIONS = 12
_MOST_COLUMNS = 1_000
_MOST_NUMBERS = 10_000_000
_GROUPS = 8
# Standard errors in an uncertainty.
_CAUTION = 2.0
_ABOVE_ROUNDING = 1e5
# An effect that has shrunk further than this since its kick may be mostly rounding.
_FAINT = 1e-6


class Stretch(NamedTuple):
    """An effect from one kick to the next, with a row for each period."""

    effect: Floats
    rounding: Floats


def stretches_of(bench: Bench, kick: Kick, every: int, period: int, seed: int) -> list[Stretch]:
    """A run is kicked again and again, since an effect that has died tells nothing more."""
    rng = stream(seed, Purpose.KICK, 1)
    steps = range(kick.step, bench.scenario.max_steps, every * period)
    calm = bench.play(seed, {}).rows
    kicked = bench.play(seed, {step: kick.drawn(rng) for step in steps}).rows
    length = min(len(calm), len(kicked))
    effect = kicked[:length] - calm[:length]
    rounding = EPSILON * np.maximum(np.abs(calm[:length]), np.abs(kicked[:length]))
    spans = (slice(step + 1, step + 1 + every * period, period) for step in steps)
    return [Stretch(effect[span], rounding[span]) for span in spans if span.start < length]


class Moments(NamedTuple):
    """One fit."""

    rate: float
    """Of the root mean square, for each period."""
    uncertainty: float
    left_out: float
    """The share of the effects' squares in directions that the fit has no room for."""


def _windows(rows: Floats, lags: int) -> Floats:
    """Each row joined to the ones before it."""
    return np.hstack([rows[lag : len(rows) - lags + 1 + lag] for lag in range(lags)])


def _directions(rows: Floats, least: float) -> tuple[Floats, Floats]:
    """The leading ones as columns, and the rows' mean square along each."""
    squares, directions = np.linalg.eigh(rows.T @ rows / len(rows))
    kept = np.flatnonzero(squares > least * squares[-1])[::-1]
    return directions[:, kept], squares[kept]


def _scales(stretches: Sequence[Stretch]) -> Floats:
    """Of each column, so that units don't matter. 0 for one that is only rounding."""
    shapes = []
    for effect, rounding in stretches:
        shapes.append((np.abs(effect) * (np.abs(effect) > _ABOVE_ROUNDING * rounding)).max(axis=0))
    peaks = np.array(shapes)
    return np.array([np.median(own[own > 0]) if own.any() else 0.0 for own in peaks.T])


def _pairs(
    stretches: Sequence[Stretch], weigh: Callable[[Floats], Floats], lags: int, lasting: Floats
) -> tuple[Floats, Floats]:
    """Each state and the next, both divided by the first one's size."""
    now, following = [], []
    numbers = 0
    for effect, rounding in stretches:
        if len(effect) <= lags or numbers > _MOST_NUMBERS:
            continue
        whole = _windows(weigh(effect), lags)
        states = whole - whole @ lasting @ lasting.T
        sizes = np.linalg.norm(states, axis=1)[:-1]
        floor = _ABOVE_ROUNDING * np.linalg.norm(_windows(weigh(rounding), lags), axis=1)[1:]
        floor += (1e-3 if lasting.size else 0.0) * np.linalg.norm(whole, axis=1)[:-1]
        usable = (sizes > np.maximum(floor, _FAINT)) & (sizes < 1e100)
        now.append(states[:-1][usable] / sizes[usable, None])
        following.append(states[1:][usable] / sizes[usable, None])
        numbers += now[-1].size
    nothing = np.empty((0, len(lasting)))
    return np.vstack([nothing, *now]), np.vstack([nothing, *following])


def _products(states: Floats) -> Floats:
    first, second = np.triu_indices(states.shape[1])
    by_column = np.ascontiguousarray(states.T)  # Whole rows are picked many times faster.
    return np.asarray((by_column[first] * by_column[second]).T)


def _rate(gram: Floats, cross: Floats) -> float:
    step_map = np.linalg.lstsq(gram, cross, rcond=1e-10)[0]
    return math.log(max(float(np.abs(np.linalg.eigvals(step_map)).max()), 1e-300)) / 2


def fit(
    stretches: Sequence[Stretch],
    lags: int,
    offsets: Sequence[Floats],
    most: int = MOST_DIRECTIONS,
) -> Moments | None:
    """`offsets` are the last rows of effects that have come to rest. None where it can't fit."""
    scales = _scales(stretches)
    used = scales > 0
    if not 0 < used.sum() * lags <= _MOST_COLUMNS:
        return None

    def weigh(rows: Floats) -> Floats:
        return np.asarray(rows[:, used] / scales[used])

    lasting = np.empty((used.sum() * lags, 0))
    if at_rest := [_windows(weigh(rows), lags) for rows in offsets if len(rows) >= lags]:
        lasting = _directions(np.vstack(at_rest), 1e-7)[0]
    now, following = _pairs(stretches, weigh, lags, lasting)
    if len(now) < 100:
        return None
    directions, squares = _directions(now, 1e-9)
    basis = directions[:, :most] / np.sqrt(squares[:most])
    before, after = _products(now @ basis), _products(following @ basis)
    if len(now) < 10 * before.shape[1]:
        return None
    # Each group is left out in turn, and the spread of the rates gives their standard error.
    groups = list(zip(np.array_split(before, _GROUPS), np.array_split(after, _GROUPS), strict=True))
    grams = np.array([own.T @ own for own, _ in groups])
    crosses = np.array([own.T @ later for own, later in groups])
    gram, cross = grams.sum(axis=0), crosses.sum(axis=0)
    rates = [_rate(gram - grams[k], cross - crosses[k]) for k in range(_GROUPS)]
    error = math.sqrt(_GROUPS - 1) * float(np.std(rates))
    return Moments(_rate(gram, cross), _CAUTION * error, float(squares[most:].sum()))
