"""What a value of a key must do to pass. It is fixed before the first run, and never changes."""

from typing import NamedTuple

from sepleq_actors.reports.summary import verdict
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.studies.seed_pool import SeedPool
from sepleq_actors.studies.stability import measure_stability
from sepleq_actors.studies.trials import Holds, passes, run_seeds


class Tried(NamedTuple):
    """At one value."""

    passes: bool
    why_not: str
    evidence: object
    """The same at two values only if the key changed nothing."""


class ByRuns:
    """Every one of some seeds must pass."""

    def __init__(self, scenario: Scenario, holds: Holds | None, seeds: int) -> None:
        self._holds = holds
        self._seeds = seeds
        test = "meets `holds`" if holds else "passes"
        if holds is None and scenario.may_end_early:
            test = f"converges within {scenario.max_steps:,} steps"
        elif holds is None and scenario.is_loop:
            test = f"ends within {scenario.settings.run.tolerance:g} of its goal, and stays there"
        self.words = f"the run {test}" + (f", on each of {seeds} seeds" if seeds > 1 else "")
        self.has_seen_bias = False

    def at(self, scenario: Scenario) -> Tried:
        first = scenario.settings.seed
        runs = run_seeds(scenario, range(first, first + self._seeds))
        self.has_seen_bias |= self._holds is None and any(run.status == "biased" for run in runs)
        failing = next((run for run in runs if not passes(run, self._holds)), None)
        evidence = [[run.states, [*run.measures.values()], run.metrics] for run in runs]
        if failing is None:
            return Tried(True, "", evidence)
        words = verdict(failing)[0]
        return Tried(False, words if self._holds is None else f"`holds` refuses: {words}", evidence)


class ByStability:
    """The verdict of `stability` must be stable."""

    words = "a small kick fades, in a typical run and in the mean square"
    has_seen_bias = False

    def __init__(self, pool: SeedPool) -> None:
        self._pool = pool

    def at(self, scenario: Scenario) -> Tried:
        found = measure_stability(scenario, None, self._pool.map)
        return Tried(bool(found), "" if found else str(found).split("\n")[0], tuple(found))
