"""The edge between the values of a key at which a scenario passes, and those at which it fails."""

import bisect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY

import numpy as np

from sepleq_actors.actors.simulate import require_scenario
from sepleq_actors.base.errors import InputError, SepleqError, located, suggestion, users_code
from sepleq_actors.base.records import Record
from sepleq_actors.base.units import number, probability, seconds
from sepleq_actors.monitor.endings import SUCCESSES, Status
from sepleq_actors.scenario.overrides import key_path
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.settings import Engine
from sepleq_actors.studies.trials import Holds, for_study, require_judge, run_seeds

SEEDS = 4
_CERTAIN = 100
_PRECISION = 0.01
# An edge at 0 is never found to 1% of its value.
_MOST_HALVINGS = 24
_IN_STEPS = (["network", "latency"], ["network", "latency", "value"])
_FAULTS = {"drop": "drop", "loss": "drop", "latency": "latency", "delay": "latency"}


class Margin(Record):
    """The last value of a key at which a scenario passes, and the first at which it fails."""

    key: str
    passes: float | None
    """The value nearest the edge that passed on every seed; None if not even the first did."""
    fails: float
    """The next value tried. NaN where that was refused, and infinite where none failed."""
    _: KW_ONLY
    always_biased: bool = False
    """Whether even the least value tried leaves a wrong answer, and not just a late one."""
    refusal: str = ""
    """Why the next value up is no valid setting, where that ended the search."""


class _Judge:
    """Whether a scenario fails on any of a few seeds."""

    def __init__(self, holds: Holds | None, on_trial: Callable[[], object] | None) -> None:
        self._holds = holds
        self._on_trial = on_trial
        self._passing: tuple[Status, ...] | None = None
        self.has_seen_bias = False

    def fails(self, scenario: Scenario) -> bool:
        if self._on_trial:
            self._on_trial()
        first = scenario.settings.seed
        runs = run_seeds(scenario, range(first, first + SEEDS))
        if self._holds is not None:
            with users_code("holds"):
                return not all(run.status != "diverged" and self._holds(run) for run in runs)
        ends = {run.status for run in runs}
        if self._passing is None:
            # A loop that converges at first has failed once it only finishes.
            self._passing = ("converged", "tracking") if ends == {"converged"} else SUCCESSES
        self.has_seen_bias |= "biased" in ends
        return not ends.issubset(self._passing)


def margin(
    scenario: Scenario,
    key: str | None = None,
    *,
    between: tuple[float | str, float | str] | None = None,
    holds: Holds | None = None,
    engine: Engine | None = None,
    on_trial: Callable[[], object] | None = None,
    fault: str | None = None,
) -> Margin:
    """Bisect any numeric key `between` a value that passes and one that fails, to 1% or one step.

    For "drop" and "latency" the search can start from 0, and needs no `between`. A run passes if
    `holds(result)` is true, or by default if it ends well. The search assumes one edge. Gains that
    the scenario leaves out are chosen anew for each value. `fault` is another name for `key`.
    """
    require_scenario(scenario, "margin")
    key = key or fault or ""
    name = _FAULTS.get(key.removeprefix("network."))
    if name is None and between is None:
        raise InputError(
            f"there is no margin of {key!r} by itself; {suggestion(key, _FAULTS)} For any other "
            "key, give a value that passes and one that fails, as between=(good, bad) or --between"
        )
    if name and (why := obstacle(scenario, name)):
        raise InputError(f"network.{name} has no effect: {why}. Remove those")
    require_judge(scenario, holds)
    scenario = for_study(scenario, engine, records=holds is not None)
    judge = _Judge(holds, on_trial)
    if between is not None:
        return _between(scenario, f"network.{name}" if name else key, between, judge.fails)
    assert name is not None
    most = _CERTAIN if name == "drop" else scenario.max_steps
    found = search_edge(scenario, name, judge.fails, most)
    return found._replace(always_biased=found.passes == 0 and judge.has_seen_bias)


def _amount(value: object) -> float:
    for read in (number, probability, seconds):
        with suppress(InputError):
            return read(value)
    raise InputError(f'between: {value!r:.40} is no number, duration or share such as "10%"')


def _between(
    scenario: Scenario, key: str, between: object, fails: Callable[[Scenario], bool]
) -> Margin:
    if not (isinstance(between, tuple | list) and len(between) == 2):
        raise InputError("between: give two values, one that passes and one that fails")
    good, bad = map(_amount, between)
    if good == bad:
        raise InputError(
            "between: the two values are equal; give one that passes and one that fails"
        )
    are_whole = good.is_integer() and bad.is_integer()
    # A constant latency acts in whole steps.
    unit = scenario.h if key_path(key) in _IN_STEPS else 0.0

    def fails_at(value: float) -> bool:
        given = int(value) if are_whole and value.is_integer() else value
        with located(f"at {key} = {value:g}"):
            return fails(scenario.replace({key: given}))

    if fails_at(good):
        return Margin(key, None, good)
    if not fails_at(bad):
        return Margin(key, bad, math.inf)
    for _ in range(_MOST_HALVINGS):
        middle = (good + bad) / 2
        if unit:
            middle = float(f"{round(middle / unit) * unit:.12g}")
        is_inside = min(good, bad) < middle < max(good, bad)
        if not is_inside or abs(good - bad) <= _PRECISION * min(abs(good), abs(bad)):
            break
        try:
            good, bad = (good, middle) if fails_at(middle) else (middle, bad)
        except SepleqError:
            if not are_whole or middle.is_integer():
                raise
            unit = 1.0  # The key takes only whole numbers.
    return Margin(key, good, bad)


def obstacle(scenario: Scenario, name: str) -> str:
    """Why the network's "drop" or "latency" can't be searched; empty if it can."""
    is_set = not np.isnan(getattr(scenario.graphs.mean, name)).any()
    return "the graph gives each link its own" if is_set else ""


def search_edge(
    scenario: Scenario, name: str, fails: Callable[[Scenario], bool], most: int
) -> Margin:
    """The least steady "drop" or "latency" that `fails`, up to `most` percent or steps.

    Where none does, `fails` of the margin is infinite.
    """
    key = f"network.{name}"
    refusals: dict[int, str] = {}

    def value(level: int) -> float:
        return level / 100 if name == "drop" else seconds(level * scenario.h)

    def fails_at(level: int) -> bool:
        try:
            worse = scenario.replace({key: value(level)})
        except InputError as error:  # Such as a rate of loss that its bursts can't reach.
            refusals[level] = str(error)
            return True
        return fails(worse)

    if fails_at(0):
        if 0 in refusals:
            raise InputError(f"at {key} = 0: {refusals[0]}")
        return Margin(key, None, 0.0)
    # Doubling comes first, since runs under a large fault are slow and say the least.
    low = high = 1
    while not fails_at(high):
        if high == most:
            return Margin(key, value(most), math.inf)
        low = high + 1
        high = min(2 * high, most)
    edge = bisect.bisect(range(high), False, low, key=fails_at)
    failing = math.nan if edge in refusals else value(edge)
    return Margin(key, value(edge - 1), failing, refusal=refusals.get(edge, ""))
