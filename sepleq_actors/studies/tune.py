"""Gains and parameters for a scenario's own network, found by simulating it."""

import json
import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from sepleq_actors.actors.simulate import require_scenario
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.compiled.memo import code_unchanged
from sepleq_actors.judges.forecast import steps_to_tolerance
from sepleq_actors.judges.remedies import without_given_values
from sepleq_actors.linear.laws.parts.choice import USUAL
from sepleq_actors.monitor.measures import MEASURES
from sepleq_actors.monitor.result import Result
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.settings import Engine
from sepleq_actors.studies.trials import for_study, passes, run_seeds

SEARCH_SEEDS = 2
FRESH_SEEDS = 8
# The reach of each round's first simplex, in the search's coordinates, and its trials.
_ROUNDS = ((1.0, 80), (-0.4, 60))
TRIALS = sum(trials for _, trials in _ROUNDS)
_ATTEMPTS = 6
_HOPELESS = 1_000.0
# The fastest gains lie at the edge of stability, and on a random network that edge moves.
_CAUTION = 0.85
_NEGLIGIBLE = 1e-15
# A run may be this much slower than the best, and must then still have time for its stay.
_SPARE = 1.2 * 1.25
_STEP_FROM_ZERO = 0.25
_MOST_DECADES = 16


@dataclass(frozen=True)
class Tuning:
    """The parameters that `tune` found, and the runs that confirm them."""

    algorithm: str
    gains: dict[str, float]
    confirmed: bool
    """Whether every run on the fresh seeds ended well."""
    results: list[Result]
    """Those runs. Where nothing is random there is one."""
    steps_before: float
    """With the scenario's own gains; extrapolated if past its budget, or else infinite."""
    params: dict[str, float] = field(default_factory=dict)
    measure: str = "steps"
    """What was made least."""
    before: float = math.nan
    """That measure with the scenario's own parameters, on the worst seed."""

    def toml(self) -> str:
        lines = [f"name = {json.dumps(self.algorithm, ensure_ascii=False)}"]
        lines += [f"{gain} = {value!r}" for gain, value in self.gains.items()]
        if self.params:
            lines.append(
                f"params = {{ {', '.join(f'{k} = {v!r}' for k, v in self.params.items())} }}"
            )
        return "\n".join(["[algorithm]", *lines, ""])


class _GainSearch:
    """A parameter moves by factors and keeps its sign, or from a start of 0 by steps."""

    def __init__(
        self,
        scenario: Scenario,
        names: list[str],
        on_trial: Callable[[], object] | None,
        measure: str,
    ) -> None:
        self._scenario = scenario
        self._names = names
        self._on_trial = on_trial
        self._measure = measure
        self.least = math.inf
        """The measure at the best point."""
        self._signs = np.sign([scenario.values[name] for name in names])
        self.fewest_steps = math.inf
        self._best_cost = math.inf
        self.last_bias = 0.0
        self.diverges = True
        self.best = self.point_of(scenario)
        self.is_random = scenario.is_random

    def point_of(self, scenario: Scenario) -> Floats:
        values = np.array([scenario.values[name] for name in self._names])
        logs = np.log(np.maximum(np.abs(values), 1e-300))
        return np.asarray(np.where(self._signs, logs, values / _STEP_FROM_ZERO))

    def scaled(self, point: Floats, factors: Floats) -> Floats:
        return np.where(self._signs, point + np.log(factors), point * factors)

    def values(self, point: Floats) -> dict[str, float]:
        """Rounded as they will be printed, so that what is printed is what was tried."""
        exact = np.where(
            self._signs, self._signs * np.exp(np.minimum(point, 700)), point * _STEP_FROM_ZERO
        )
        return {name: float(f"{value:.4g}") for name, value in zip(self._names, exact, strict=True)}

    def at(self, point: Floats, budget: float = math.inf) -> Scenario:
        changes = self._scenario.overrides_for(self.values(point))
        if self._measure == "steps" and budget < self._scenario.max_steps:
            changes["run.max_steps"] = int(budget)
        return self._scenario.replace(changes)

    def cost(self, point: Floats) -> float:
        """The measure's logarithm. For steps, a run slower than the best is cut short."""
        first = self._scenario.settings.seed
        try:
            trial = self.at(point, _SPARE * self.fewest_steps + 100)
        except InputError:  # Outside what the law takes.
            return 2 * _HOPELESS
        results = run_seeds(trial, range(first, first + SEARCH_SEEDS))
        self.is_random |= len(results) > 1
        self.last_bias = min(r.relative_error if r.status == "biased" else 0 for r in results)
        self.diverges &= any(r.status == "diverged" for r in results)
        value = self._worst(results)
        if not math.isfinite(value):
            # Later divergence is less bad, which gives the search a slope to follow.
            cost = _HOPELESS - math.log(min(result.steps for result in results) + 1)
        elif self._measure == "steps":
            cost = math.log(value + 1)
        else:
            cost = math.asinh(value / _NEGLIGIBLE)  # A logarithm that takes either sign.
        if cost < self._best_cost:
            self.least = value
            if math.isfinite(value):
                self.fewest_steps = value if self._measure == "steps" else trial.max_steps
            self._best_cost = cost
            self.best = point.copy()
        if self._on_trial:
            self._on_trial()
        return cost

    def _worst(self, results: list[Result]) -> float:
        """The measure on the worst seed; infinite where a run failed or lacks it."""
        if self._measure == "steps":
            return max(map(steps_to_tolerance, results))
        if self._measure not in (known := results[0].measures):
            raise InputError(
                f"measure: there is no {self._measure!r}; {suggestion(self._measure, known)}"
            )
        if not all(_counts(result, self._measure) for result in results):
            return math.inf
        values = np.array([result.measures[self._measure] for result in results])
        return float(np.where(np.isnan(values), math.inf, values).max())

    def leave_divergence(self) -> None:
        """Shrink each parameter, and all together, by ever more decades."""
        start = self.best
        count = len(self.best)
        shrunk = [*np.eye(count), np.ones(count)] if count > 1 else [np.ones(1)]
        for decades in range(1, _MOST_DECADES):
            for which in shrunk:
                if not self.diverges:
                    return
                self.cost(self.scaled(start, 10.0 ** (-decades * which)))


def _counts(result: Result, measure: str) -> bool:
    """A cost counts only for a run that passed. An error or a metric counts unless it grew."""
    if measure in MEASURES and MEASURES[measure].is_cost:
        return result.passed
    return passes(result, lambda run: run.status != "growing")


def _confirms(result: Result, measure: str) -> bool:
    """On the way, a run that misses its goal shows the search a slope. At the end it fails."""
    return _counts(result, measure) and not result.missed


def _usual_measure(scenario: Scenario) -> str:
    if scenario.goal.kind == "none":
        raise InputError("measure: this scenario has no goal; name the metric to make least")
    if scenario.tracks:
        return "tracking_error"
    return "steady_error" if scenario.is_loop else "steps"


def tunable(scenario: Scenario, keep: Collection[str] = ()) -> list[str]:
    law = scenario.law
    flags = [name for name, default in law.params.items() if isinstance(default, bool)]
    flags += [name for name, value in scenario.values.items() if isinstance(value, list)]
    return [name for name in law.parameters if name not in (*law.theory.untuned, *flags, *keep)]


def tune(
    scenario: Scenario,
    *,
    engine: Engine | None = None,
    on_trial: Callable[[], object] | None = None,
    keep: Collection[str] = (),
    measure: str | None = None,
) -> Tuning:
    """Search for the parameters that make `measure` least, and confirm them on seeds not searched.

    By default that is the steps to converge, or the error of a run that takes all its steps.
    Parameters named in `keep` stay as they are.
    """
    with code_unchanged():
        return _tuning(scenario, engine, on_trial, keep, measure)


def _tuning(
    scenario: Scenario,
    engine: Engine | None,
    on_trial: Callable[[], object] | None,
    keep: Collection[str],
    measure: str | None,
) -> Tuning:
    from scipy.optimize import minimize

    require_scenario(scenario, "tune")
    if scenario.choice and not scenario.settings.algorithm.params:
        scenario = scenario.replace({"algorithm.name": USUAL.name})
    if not (names := tunable(scenario, keep)):
        raise InputError(
            f"algorithm.name: {scenario.law.name} has no gains to tune; run it as it is"
        )
    scenario = for_study(scenario, engine)
    measure = measure or _usual_measure(scenario)
    search = _GainSearch(scenario, names, on_trial, measure)
    search.cost(search.best)
    before = search.least
    steps_before = search.fewest_steps
    with suppress(InputError):  # The law may have no values of its own.
        if scenario.given_values:
            search.cost(search.point_of(scenario.replace(without_given_values(scenario))))
    search.leave_divergence()
    # Gains change the size of a bias, but not by orders of magnitude.
    hopeless = measure == "steps" and search.last_bias > 1_000 * scenario.settings.run.tolerance
    # A second, smaller simplex gets past a first that collapsed against the edge of stability.
    rounds = () if hopeless else _ROUNDS
    for reach, trials in rounds:
        simplex = search.best + reach * np.eye(len(names) + 1, len(names), -1)
        options = {"initial_simplex": simplex, "maxfev": trials, "xatol": 0.01, "fatol": 0.005}
        minimize(search.cost, search.best, method="Nelder-Mead", options=options)
    cautious = np.array([_CAUTION if name != "gamma" or len(names) == 1 else 1 for name in names])
    for attempt in range(_ATTEMPTS if math.isfinite(search.fewest_steps) else 1):
        back_off = attempt + (search.is_random and measure == "steps")
        tuned = search.at(search.scaled(search.best, cautious**back_off))
        first = scenario.settings.seed + SEARCH_SEEDS + attempt * FRESH_SEEDS
        results = run_seeds(tuned, range(first, first + FRESH_SEEDS))
        confirmed = math.isfinite(search.least) and all(_confirms(r, measure) for r in results)
        if confirmed or search.fewest_steps > scenario.max_steps:
            break
    return Tuning(
        scenario.law.name,
        tuned.gains_used,
        confirmed,
        results,
        steps_before,
        tuned.params_used,
        measure,
        before,
    )
