"""Gains for a scenario's own network, found by simulating it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.core.result import Result
from sepleq_actors.reports.summary import steps_to_tolerance
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.studies.trials import for_study, is_random, run_seeds

SEARCH_SEEDS, FRESH_SEEDS = 2, 8
# The reach of each round's first simplex, in logarithms of the gains, and its trials.
_ROUNDS = ((1.0, 80), (-0.4, 60))
TRIALS = sum(trials for _, trials in _ROUNDS)
_ATTEMPTS = 6
_HOPELESS = 100.0
# The fastest gains lie at the edge of stability, and on a random network that edge moves.
_CAUTION = 0.85


@dataclass(frozen=True)
class Tuning:
    algorithm: str
    gains: dict[str, float]
    confirmed: bool
    """Whether every run on the fresh seeds converged."""
    results: list[Result]
    """Those runs. Where nothing is random there is one."""
    steps_before: float
    """With the scenario's own gains; extrapolated if past its budget, or else infinite."""

    def toml(self) -> str:
        gains = "".join(f"{gain} = {value!r}\n" for gain, value in self.gains.items())
        return f'[algorithm]\nname = "{self.algorithm}"\n{gains}'


class _Search:
    def __init__(self, scenario: Scenario, on_trial: Callable[[], object] | None) -> None:
        self._scenario, self._on_trial = scenario, on_trial
        self.fewest_steps, self._best_cost = math.inf, math.inf
        self.last_bias = 0.0
        self.best = self.logs_of(scenario)

    @staticmethod
    def logs_of(scenario: Scenario) -> Floats:
        return np.log(list(scenario.gains_used.values()))

    def gains(self, logs: Floats) -> dict[str, float]:
        """Rounded as they will be printed, so that what is printed is what was tried."""
        values = (float(f"{value:.4g}") for value in np.exp(logs))
        return dict(zip(self._scenario.law.gains, values, strict=True))

    def run(self, logs: Floats, seeds: range, budget: float = math.inf) -> list[Result]:
        changes = {f"algorithm.{gain}": value for gain, value in self.gains(logs).items()}
        changes["run.max_steps"] = int(min(self._scenario.settings.run.max_steps, budget))
        return run_seeds(self._scenario.replace(changes), seeds)

    def cost(self, logs: Floats) -> float:
        """The logarithm of the steps needed. A run no faster than the best is cut short."""
        first = self._scenario.settings.seed
        budget = 1.2 * self.fewest_steps + 100
        results = self.run(logs, range(first, first + SEARCH_SEEDS), budget)
        steps = max(map(steps_to_tolerance, results))
        self.last_bias = min(r.relative_error if r.status == "biased" else 0 for r in results)
        cost = math.log(steps + 1)
        if math.isinf(steps):
            # Later divergence is less bad, which gives the search a slope to follow.
            cost = _HOPELESS - math.log(min(result.steps for result in results) + 1)
        if cost < self._best_cost:
            self.fewest_steps, self._best_cost, self.best = steps, cost, logs.copy()
        if self._on_trial:
            self._on_trial()
        return cost


def tune(
    scenario: Scenario, *, engine: str = "compiled", on_trial: Callable[[], object] | None = None
) -> Tuning:
    """Search for the gains that converge soonest, and confirm them on seeds not searched."""
    from scipy.optimize import minimize

    names = scenario.law.gains
    if not names:
        raise InputError(f"algorithm.name: {scenario.law.name} has no gains to tune")
    scenario = for_study(scenario, engine)
    search = _Search(scenario, on_trial)
    search.cost(search.best)
    steps_before = search.fewest_steps
    search.cost(search.logs_of(scenario.replace({f"algorithm.{gain}": None for gain in names})))
    # Gains change the size of a bias, but not by orders of magnitude.
    hopeless = search.last_bias > 1_000 * scenario.settings.run.tolerance
    # A second, smaller simplex gets past a first that collapsed against the edge of stability.
    for reach, trials in () if hopeless else _ROUNDS:
        simplex = search.best + reach * np.eye(len(names) + 1, len(names), -1)
        options = {"initial_simplex": simplex, "maxfev": trials, "xatol": 0.01, "fatol": 0.005}
        minimize(search.cost, search.best, method="Nelder-Mead", options=options)
    cautious = np.array([gain != "gamma" or len(names) == 1 for gain in names]) * math.log(_CAUTION)
    for attempt in range(_ATTEMPTS if math.isfinite(search.fewest_steps) else 1):
        logs = search.best + cautious * (attempt + is_random(scenario))
        first = scenario.settings.seed + SEARCH_SEEDS + attempt * FRESH_SEEDS
        results = search.run(logs, range(first, first + FRESH_SEEDS))
        confirmed = all(result.status == "converged" for result in results)
        if confirmed or search.fewest_steps > scenario.settings.run.max_steps:
            break
    return Tuning(scenario.law.name, search.gains(logs), confirmed, results, steps_before)
