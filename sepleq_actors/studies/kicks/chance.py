"""The two rates of a loop in which the seed changes what a kick does. Times are in steps."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.studies.kicks import moments
from sepleq_actors.studies.kicks.fading import Fading
from sepleq_actors.studies.kicks.moments import Stretch
from sepleq_actors.studies.kicks.playing import Bench
from sepleq_actors.studies.kicks.trying import Kick, Trying, try_kick

_TYPICAL_SEEDS = 12
_BATCHES = (60, 200, 600)
_PERIODS_A_RUN = 150
_MORE_LAGS = 3
_LONGEST_PERIOD = 1_000
# Standard errors in the typical rate's uncertainty, with so few seeds.
_CAUTION = 2.5

SeedMap = Callable[[Callable[[int], Any], Sequence[int]], list[Any]]
"""Calls a function on each seed, here or on workers."""


class Rate(NamedTuple):
    """For each step."""

    value: float
    uncertainty: float

    @property
    def is_plain(self) -> bool:
        return abs(self.value) > self.uncertainty


class _Run(NamedTuple):
    """What one seed's trial adds."""

    fading: Fading | None
    offset: Floats | None
    """The effect's last rows, where it has come to rest away from zero."""
    mishap: str


class Chance(NamedTuple):
    """What all the seeds showed."""

    typical: Rate
    mean_square: Rate | None
    """None where it can't be told."""
    seeds: int
    mishap: str = ""


def _run_of(bench: Bench, kick: Kick, rows: int, seed: int) -> _Run:
    trial = try_kick(bench, seed, kick)
    offset = trial.effect.size[-rows:] if trial.leaves_offset else None
    return _Run(trial.fading, offset, trial.calm.mishap)


def _typical(fadings: Sequence[Fading]) -> tuple[Rate, float]:
    """With the variance that the logarithm of an effect gains in a step."""
    finite = [fading for fading in fadings if math.isfinite(fading.rate)]
    if 2 * len(finite) <= len(fadings):
        return Rate(-math.inf, 0.0), math.inf
    spans = np.array([fading.steps / 2 for fading in finite])
    early, late = np.array([(fading.early, fading.rate) for fading in finite]).T
    rate = float(np.average((early + late) / 2, weights=spans))
    scatter = np.square(((early + late) / 2 - rate) * spans).sum()
    variance = float(scatter / spans.sum() * len(finite) / max(len(finite) - 1, 1))
    drift = abs(float(np.average(late - early, weights=spans)))
    error = math.sqrt(variance / spans.sum())
    # The two halves' rates differ by chance too, by twice the error.
    uncertainty = _CAUTION * max(error, drift - 4 * error) + 0.01 * abs(rate)
    if all(fading.ending == "faded" or fading.left < 1e-3 for fading in fadings):
        uncertainty = min(uncertainty, 0.5 * abs(rate))
    return Rate(rate, uncertainty), variance


def _period(scenario: Scenario) -> int:
    """The steps after which the clocks, and any cycle of graphs, repeat."""
    clocks = scenario.clocks
    lengths = {*np.rint(clocks.periods / clocks.step).astype(int).tolist()}
    if scenario.graphs.switches:
        lengths.add(
            scenario.graphs.dwell * (len(scenario.graphs.members) if scenario.graphs.cyclic else 1)
        )
    return period if (period := math.lcm(*lengths)) <= _LONGEST_PERIOD else max(lengths)


def _lags(scenario: Scenario, period: int) -> int:
    terminals = scenario.network.terminals
    lines = [scenario.faults, *(terminals.faults if terminals else ())]
    is_spread = any(faults.latency_models for faults in lines)
    delay = scenario.network.longest_lateness * (2 if is_spread else 1)
    return math.ceil(delay / period) + 1


def _fitted(stretches: list[Stretch], lags: int, offsets: list[Floats]) -> tuple[Rate, bool] | None:
    """With whether the fit had room for all of the effect.

    A state that no reading shows needs more lags. So does a fit that leaves directions out, in
    which case a second fit with fewer shows how much they matter.
    """
    first = moments.fit(stretches, lags, offsets)
    longer = moments.fit(stretches, lags + _MORE_LAGS, offsets)
    if first is None or first.left_out > 0.2:
        return None
    if first.left_out > 1e-6:
        fewer = moments.fit(stretches, lags, offsets, moments.MOST_DIRECTIONS - 3) or first
        return Rate(first.rate, first.uncertainty + abs(fewer.rate - first.rate)), False
    if longer is None or longer.left_out > 1e-3:
        return Rate(first.rate, first.uncertainty), True
    difference = abs(longer.rate - first.rate)
    if difference <= first.uncertainty + longer.uncertainty:
        return Rate(first.rate, first.uncertainty), True
    return Rate(longer.rate, longer.uncertainty + difference / 2), True


def chance_of(
    scenario: Scenario, trying: Trying, most_seeds: int | None, each: SeedMap
) -> Chance | None:
    """None if most seeds show no effect that can be trusted."""
    first = scenario.settings.seed
    kick = trying.trial.kick
    period = _period(scenario)
    lags = _lags(scenario, period)
    count = min(_TYPICAL_SEEDS, max(most_seeds or _TYPICAL_SEEDS, 2))
    rows = (2 * lags + _MORE_LAGS + 20) * period
    runs: list[_Run] = each(partial(_run_of, trying.bench, kick, rows), range(first, first + count))
    fadings = [run.fading for run in runs if run.fading is not None]
    mishap = next((run.mishap for run in runs if run.mishap), "")
    if 2 * len(fadings) <= count:
        return None
    typical, variance = _typical(fadings)
    # Many small chances add up to a log-normal effect, whose mean square is known.
    is_mild = variance < max(0.15 * abs(typical.value), 1e-4) < math.inf
    by_spread = Rate(typical.value + variance, typical.uncertainty + variance) if is_mild else None
    if mishap or (typical.value > typical.uncertainty and is_mild):
        return Chance(typical, by_spread, count, mishap)

    periods = max(_PERIODS_A_RUN, 6 * lags)
    life = math.log(1e4) / max(abs(typical.value) * period, 1e-9)
    every = int(np.clip(life, 3 * (lags + _MORE_LAGS), periods))
    bench = Bench(scenario, kick.step + periods * period + 1)
    offsets = [run.offset[::-period][::-1] for run in runs if run.offset is not None]
    play = partial(moments.stretches_of, bench, kick, every, period)
    stretches: list[Stretch] = []
    played = 0
    mean_square = by_spread
    for batch in _BATCHES if most_seeds is None else (most_seeds,):
        for own in each(play, range(first + played, first + batch)):
            stretches += own
        played = batch
        if (found := _fitted(stretches, lags, offsets)) is None:
            break
        fitted = Rate(found[0].value / period, found[0].uncertainty / period)
        # No mean square fades faster than a typical run does, so such a fit is wrong.
        slack = 2 * (fitted.uncertainty + typical.uncertainty)
        is_possible = fitted.value >= typical.value - slack
        if not is_possible or (by_spread and not (found[1] and fitted.is_plain)):
            break
        mean_square = fitted
        if abs(fitted.value) > 3 * fitted.uncertainty:
            break
    return Chance(typical, mean_square, max(count, played))
