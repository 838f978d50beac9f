"""The edge between the values of a key at which a scenario passes, and those at which it fails."""

import bisect
import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import KW_ONLY
from typing import Literal

import numpy as np

from sepleq_actors.actors.simulate import require_scenario
from sepleq_actors.base.equality import same
from sepleq_actors.base.errors import InputError, SepleqError, located, suggestion
from sepleq_actors.base.records import Record
from sepleq_actors.base.units import number, probability, require_count, seconds
from sepleq_actors.compiled.memo import code_unchanged
from sepleq_actors.network.events import find_link
from sepleq_actors.scenario.overrides import key_path
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.settings import Engine
from sepleq_actors.studies.criteria import ByRuns, ByStability, Tried
from sepleq_actors.studies.seed_pool import SeedPool
from sepleq_actors.studies.trials import Holds, check_holds, for_study

SEEDS = 4
_CERTAIN = 100
_PRECISION = 0.01
# An edge at 0 is never found to 1% of its value.
_MOST_HALVINGS = 24
# Where both ends pass: the shares of the way between them at which to look, coarse ones first.
_BETWEEN = (1 / 2, 1 / 4, 3 / 4, 1 / 8, 3 / 8, 5 / 8, 7 / 8, 1 / 16, 1 / 32, 1 / 64)
_BY_STABILITY = (
    'For the edge of stability, whatever the goal, pass holds="stable" (--holds stable).'
)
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

    criterion: str = ""
    """What a value had to do to pass, in words."""
    reason: str = ""
    """What was seen at the value that fails."""

    def __str__(self) -> str:
        test = f"The test: {self.criterion}." if self.criterion else ""
        if self.passes is None:
            edge = f"There is no margin: it fails even at {self.key} = {self.fails:.4g}."
        elif self.refusal:
            edge = f"{self.key} passes up to {self.passes:.4g}. More is refused: {self.refusal}."
        elif math.isinf(self.fails):
            edge = f"{self.key} passes at every value that was tried, as far as {self.passes:.4g}."
        else:
            edge = f"{self.key} passes at {self.passes:.4g}, and fails at {self.fails:.4g}."
        return " ".join(filter(None, [edge, test, self.reason if self.passes is None else ""]))


class _Trials:
    """Tries values by one criterion, and remembers what it saw."""

    def __init__(self, criterion: ByRuns | ByStability, on_trial: Callable[[], object] | None):
        self._criterion = criterion
        self._on_trial = on_trial
        self._first: Tried | None = None
        self.has_changed = False
        self.last_failure = ""

    def fails(self, scenario: Scenario) -> bool:
        if self._on_trial:
            self._on_trial()
        seen = self._criterion.at(scenario)
        self._first = self._first or seen
        self.has_changed = self.has_changed or not same(self._first, seen)
        self.last_failure = seen.why_not or self.last_failure
        return not seen.passes


def margin(
    scenario: Scenario,
    key: str | None = None,
    *,
    between: tuple[float | str, float | str] | None = None,
    holds: Holds | Literal["stable"] | None = None,
    engine: Engine | None = None,
    on_trial: Callable[[], object] | None = None,
    fault: str | None = None,
    seeds: int = SEEDS,
    workers: int | None = None,
) -> Margin:
    """Bisect any numeric key `between` a value that passes and one that fails, to 1% or one step.

    For "drop" and "latency" the search can start from 0, and needs no `between`. With
    `holds="stable"` a value passes if `stability` says so. Otherwise the runs on so many `seeds`
    must pass, or meet `holds(result)`. A loop with no goal or no tolerance has only the first test.
    The search assumes one edge. Gains that the scenario leaves out are chosen anew for each value.
    `fault` is another name for `key`.
    """
    require_scenario(scenario, "margin")
    key = key or fault or ""
    if not isinstance(key, str):
        raise InputError(f'key: give a dotted key, such as "network.latency", not {key!r:.40}')
    name = _FAULTS.get(key.removeprefix("network."))
    if name is None and between is None:
        raise InputError(
            f"there is no margin of {key!r} by itself; {suggestion(key, _FAULTS)} For any other "
            "key, give a value that passes and one that fails, as between=(good, bad) or --between"
        )
    if name and (why := obstacle(scenario, name)):
        raise InputError(f"network.{name} has no effect: {why}. Remove those")
    check_holds(holds)
    require_count(seeds, "seeds")
    if holds is None and scenario.is_loop and not scenario.has_tolerance:
        holds = "stable"
    scenario = for_study(scenario, engine, records=callable(holds))
    with closing(SeedPool(workers)) as pool, code_unchanged():
        criterion = ByStability(pool) if isinstance(holds, str) else ByRuns(scenario, holds, seeds)
        trials = _Trials(criterion, on_trial)
        if between is not None:
            found = _between(scenario, f"network.{name}" if name else key, between, trials.fails)
        else:
            assert name is not None
            most = _CERTAIN if name == "drop" else scenario.max_steps
            found = search_edge(scenario, name, trials.fails, most)
            found = found._replace(always_biased=found.passes == 0 and criterion.has_seen_bias)
    hint = "" if isinstance(holds, str) else f" {_BY_STABILITY}"
    if math.isinf(found.fails) and not trials.has_changed:
        raise InputError(
            f"{found.key} has no effect: every value that was tried gave the same run. Check that "
            f"the law or the world reads it, and that nothing overrides it.{hint}"
        )
    reason = trials.last_failure + (hint if found.passes is None else "")
    return found._replace(criterion=criterion.words, reason=reason)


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
    path = key_path(key)
    is_latency = path[0] != "world" and "params" not in path and "latency" in path[-2:]
    unit = scenario.h if is_latency and path[-1] in ("latency", "value") else 0.0

    def fails_at(value: float) -> bool:
        given = int(value) if are_whole and value.is_integer() else value
        with located(f"at {key} = {value:g}"):
            return fails(scenario.replace({key: given}))

    def on_the_way(share: float) -> float:
        value = good + share * (bad - good)
        return float(f"{round(value / unit) * unit:.12g}") if unit else value

    def try_at(share: float) -> tuple[float, bool]:
        """The value that far from `good` to `bad`, and whether it fails. An end doesn't."""
        nonlocal unit
        value = on_the_way(share)
        if not min(good, bad) < value < max(good, bad):
            return math.nan, False
        try:
            return value, fails_at(value)
        except SepleqError:
            if not are_whole or value.is_integer():
                raise
        unit = 1.0  # The key takes only whole numbers.
        return try_at(share)

    if fails_at(good):
        return Margin(key, None, good)
    if not fails_at(bad):
        failing = (value for value, has_failed in map(try_at, _BETWEEN) if has_failed)
        if (inside := next(failing, None)) is None:
            return Margin(key, bad, math.inf)
        bad = inside
    for _ in range(_MOST_HALVINGS):
        if abs(good - bad) <= _PRECISION * min(abs(good), abs(bad)):
            break
        middle, has_failed = try_at(1 / 2)
        if math.isnan(middle):
            break
        good, bad = (good, middle) if has_failed else (middle, bad)
    return Margin(key, good, bad)


def obstacle(scenario: Scenario, name: str) -> str:
    """Why the network's "drop" or "latency" can't be searched; empty if it can."""
    of_graph = ~np.isnan(getattr(scenario.graphs.mean, name))
    if of_graph.all():
        return "the graph gives each link its own"
    graph = scenario.graphs.mean
    for link in scenario.settings.network.links:
        if getattr(link, name) is not None:
            of_graph[find_link(graph, scenario.roster, link.sender, link.receiver)] = True
    return "network.links gives each link its own" if of_graph.all() else ""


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
