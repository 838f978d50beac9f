"""Runs one scenario under scripts of faults, and shrinks each failure to the least that fails."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from sepleq_actors.base.arrays import Structured
from sepleq_actors.base.errors import AgentError, InputError
from sepleq_actors.base.section import given
from sepleq_actors.monitor.endings import Failure
from sepleq_actors.monitor.result import Result
from sepleq_actors.monitor.trend import trend_of
from sepleq_actors.network.counters import MOST_LOGGED
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.studies.effects import (
    effect_in_words,
    failure_of,
    late_error,
    peak_error,
    steady_fault,
)
from sepleq_actors.studies.findings import RECOVERED, Finding
from sepleq_actors.studies.margin import search_edge
from sepleq_actors.studies.parcels import Parcel
from sepleq_actors.studies.scripts import Fault, Faults, Lengths, in_plain_words
from sepleq_actors.studies.stability import stability
from sepleq_actors.studies.trials import Engines, Holds, passes, run_seeds
from sepleq_actors.studies.workers import Workers

# In percent and in steps. Past these, a run within the budget says little.
_MOST_LASTING_LOSS = 50
_LEAST_LASTING_DELAY = 32
_STABILITY_SEEDS = 30
_PATIENCE = 50
_SPARE_STEPS = 5_000
_MOST_SHRINKS = 200
_MOST_SLOW = 3
_LONGER = 3
# The share of all links and steps with a message, below which a run has few.
_FEW = 0.25


class _Try(NamedTuple):
    """One run for a worker, with its place among the scripts."""

    key: int
    parcel: Parcel


def _run(scenario: Scenario) -> Result | str:
    """The result, or what the law raised."""
    try:
        return replace(run_seeds(scenario, [scenario.settings.seed])[0], scenario=None)
    except AgentError as error:
        return str(error)


def run_try(attempt: _Try) -> Result | str:
    with attempt.parcel.opened() as scenario:
        return _run(scenario)


class FaultSearch:
    """Runs one scenario under scripts of faults, and judges each against its calm run."""

    def __init__(self, scenario: Scenario, holds: Holds | None, longest: float | None) -> None:
        self._holds = holds
        self._longest = longest
        self.runs = 0
        self._given = scenario
        self._tolerance = (
            {} if scenario.is_loop else {"run.tolerance": scenario.situation.tolerance}
        )
        self.base = scenario.pinned(also=self._tolerance)
        self._engine = Engines(None).if_worth_it(self.base, 0)
        self._own_events = [given(event) for event in scenario.settings.events]
        self._calm_steps = 0
        self._calm_peak = math.inf
        self._long_calm_error: float | None = None
        self._lengths = Lengths()
        self.faults = Faults(self.base, 0, self._lengths)
        self.calm_error: float | None = None
        """Where the calm run tracks or levels off: the error that it keeps."""

    def _settle_for(self, calm: Result) -> Result | str:
        """Judge from now on against a calm run that keeps an error. Gives the run to judge by."""
        if calm.levelled:
            # Its budget may be far longer than it needs to show where it stays.
            errors = calm.trace["relative_error"]
            arrives = int(calm.trace["step"][np.argmax(errors <= RECOVERED * calm.steady_error)])
            if (steps := _PATIENCE * arrives + _SPARE_STEPS) < calm.steps:
                self.base = self.base.replace({"run.max_steps": steps})
                self.runs += 1
                if isinstance(shorter := self.outcome([]), str):
                    return shorter
                calm = shorter
        self.calm_error = calm.steady_error
        return calm

    def _reach(self, calm: Result) -> int:
        """The step up to which faults can fall, and still be told from a lasting error."""
        if self.calm_error is None or self._holds is not None:
            return calm.steps
        if calm.levelled:
            return 0  # The run is long at rest, and the early faults cover all that it does.
        self.runs += 1
        try:
            longer = _run(self._longer().replace({"run.engine": self._engine}))
        except InputError:  # A world or a signal may end with the run.
            return 0
        if isinstance(longer, str) or not longer.passed:
            return 0
        self._long_calm_error = late_error(longer)
        return calm.steps

    def _longer(self) -> Scenario:
        """For a late fault: long enough that its second half begins well after the fault."""
        return self.base.replace(
            {"run.max_steps": _LONGER * (self._calm_steps + self._lengths.outage)}
        )

    def _few_messages(self, calm: Result) -> Structured | None:
        """The calm run's log, where a fault at a random time and link would hit no message."""
        sent = calm.messages.sent
        if not 0 < sent < min(_FEW * calm.steps * self.base.graphs.mean.links, MOST_LOGGED):
            return None
        self.runs += 1
        logged = _run(self.scenario([]).replace({"run.record": "messages"}))
        log = None if isinstance(logged, str) else logged.stored["message_log"]
        return log if log is not None and len(log) else None

    def calm(self, runs_ahead: int) -> Finding | None:
        outcome = self.outcome([])
        if isinstance(outcome, Result) and outcome.status == "growing":
            self.runs += 1
            return self.finding([], outcome, "diverged")
        keeps_an_error = isinstance(outcome, Result) and (
            outcome.levelled or (self.base.takes_all_steps and outcome.passed)
        )
        if isinstance(outcome, Result) and keeps_an_error and outcome.error_name:
            outcome = self._settle_for(outcome)
        if ending := self.judge([], outcome):
            return self.finding([], outcome, ending)
        assert isinstance(outcome, Result)
        if self.base.is_loop and (finding := self._instability(outcome)):
            return finding
        self._lengths = Lengths.of(self.base, outcome.steps, self._longest)
        self._calm_steps = outcome.steps
        self._calm_peak = peak_error(outcome)
        # A steady error is taken over the second half, so most faults are over well before that.
        early = outcome.steps // (1 if self.calm_error is None else 8)
        reach = self._reach(outcome)
        self.faults = Faults(
            self.base, early, self._lengths, reach, self._few_messages(outcome) if reach else None
        )
        work = outcome.steps * len(outcome.names) * runs_ahead
        self._engine = Engines(None).if_worth_it(self.base, work)
        return None

    def _instability(self, calm: Result) -> Finding | None:
        """A loop can be unstable and look calm, while it is at rest or grows only slowly."""
        found = stability(self.base, runs=_STABILITY_SEEDS, engine=self._engine, workers=1)
        if found.verdict != "unstable":
            return None
        return Finding(
            "diverged", f"it is unstable: {found.reason.rstrip('.')}", self.base, [], calm
        )

    @property
    def longest(self) -> float:
        """Of an outage, in seconds."""
        return self.base.clocks.time_of(self._lengths.outage)

    def scenario(self, script: list[Fault], to_replay: bool = False) -> Scenario:
        changes: dict[str, object] = {"events": self._own_events + self.faults.events(script)}
        last = max((int(fault.get("until") or fault["at"]) for fault in script), default=0)
        base = self.base
        if script and self.calm_error is None and not base.takes_all_steps:
            changes["run.max_steps"] = _PATIENCE * self._calm_steps + last + _SPARE_STEPS
        elif self._long_calm_error is not None and last > self._in_time_until:
            base = self._longer()
        return base.replace(changes if to_replay else changes | {"run.engine": self._engine})

    @property
    def _in_time_until(self) -> float:
        """A fault that ends later gets a longer run. To meet a tolerance, any fault does."""
        return 0 if self.base.has_tolerance and self.base.is_loop else self._calm_steps / 8

    def outcome(self, script: list[Fault]) -> Result | str:
        return _run(self.scenario(script))

    def judge(self, script: list[Fault], outcome: Result | str) -> Failure | None:
        self.runs += 1
        if isinstance(outcome, str):
            return "raised"
        # An update replaces measurements by their normal equations, which hold fewer digits.
        rounded = outcome.status == "limited" and any(f["kind"] == "update" for f in script)
        if self._holds is not None:
            return None if passes(outcome, self._holds) else failure_of(outcome)
        if outcome.missed:
            return failure_of(outcome)
        if self.calm_error is not None and outcome.status not in ("diverged", "growing", "failed"):
            is_longer = outcome.steps > self._calm_steps
            kept = max(self.calm_error, (is_longer and self._long_calm_error) or 0.0)
            is_near = late_error(outcome) <= max(RECOVERED * kept, self.base.situation.tolerance)
            if is_near or outcome.status == "converged":
                return None
            return "slow" if trend_of(outcome.trace) == "falling" else "wrong"
        if outcome.passed or rounded:
            return None
        # Where x stands still without evidence, the law may only be waiting.
        keeps_an_error = outcome.levelled and not outcome.evidence
        return "wrong" if keeps_an_error else failure_of(outcome)

    def _spoils_the_loop(self, outcome: Result | str, ending: Failure | None) -> bool:
        """A run that takes all its time can't plead for more, and its whole course counts."""
        if isinstance(outcome, str) or self._holds is not None or not self.base.takes_all_steps:
            return False
        bound = max(RECOVERED * self._calm_peak, self.base.situation.tolerance)
        return ending == "slow" or (ending is None and peak_error(outcome) > bound)

    def _worse(self, scenario: Scenario, cause: str, outcome: Result) -> Finding:
        finding = self._finding(scenario, cause, [], outcome, "worse")
        if peak_error(outcome) <= RECOVERED * self._calm_peak:
            return finding
        peak = f"and its peak from {self._calm_peak:.2g} to {peak_error(outcome):.2g}"
        return replace(finding, words=f"{finding.words}, {peak}")

    def lasting(self, name: str) -> Finding | str:
        """The least steady "drop" or "latency" that breaks the law; or in words, that none does."""
        steps = _PATIENCE * self._calm_steps + _SPARE_STEPS
        if self.calm_error is not None or self.base.takes_all_steps:
            steps = self._calm_steps
        # As in a run, and in `margin`, parameters that were left out are chosen for that network.
        changes = {**self._tolerance, "run.max_steps": steps}
        start = self._given.pinned(values=False, also=changes)
        found: list[Finding] = []
        unfinished: list[str] = []

        def breaks(worse: Scenario) -> bool:
            outcome = _run(worse.replace({"run.engine": self._engine}))
            ending = self.judge([], outcome)
            cause = steady_fault(worse, name)
            if self._spoils_the_loop(outcome, ending):
                assert isinstance(outcome, Result)
                found.append(self._worse(worse, cause, outcome))
                return True
            if ending == "slow":
                unfinished.append(cause)
            if ending in (None, "slow"):
                return False
            found.append(self._finding(worse, cause, [], outcome, cast(Failure, ending)))
            return True

        most = (
            _MOST_LASTING_LOSS if name == "drop" else max(_LEAST_LASTING_DELAY, self._lengths.delay)
        )
        edge = search_edge(start, name, breaks, most)
        if found and not edge.refusal:
            return found[-1]  # A bisection's failures only get smaller.
        words = (
            f"not shown wrong up to {steady_fault(start.replace({edge.key: edge.passes}), name)}"
        )
        return f"{words}; unfinished at {unfinished[0]}" if unfinished else words

    def _outcomes(
        self, scripts: list[list[Fault]], pool: Workers[_Try, Result | str] | None
    ) -> Generator[Result | str, None, None]:
        """In the order of the scripts, so that the findings don't depend on the workers."""
        if pool is None:
            yield from map(self.outcome, scripts)
            return
        done: dict[int, Result | str] = {}
        waiting = (_Try(k, Parcel.of(self.scenario(script))) for k, script in enumerate(scripts))
        try:
            for k in range(len(scripts)):
                while k not in done:
                    for attempt in islice(waiting, pool.window - len(pool.running)):
                        pool.submit(attempt)
                    done |= {attempt.key: outcome for attempt, outcome in pool.finished()}
                yield done.pop(k)
        finally:
            for future in pool.running:
                future.cancel()
            pool.running.clear()

    def search(
        self,
        scripts: list[list[Fault]],
        pool: Workers[_Try, Result | str] | None,
        step: Callable[[], object],
    ) -> tuple[int, Finding | None]:
        """The scripts tried, and the first failure. A slow run counts only if none is worse."""
        failures: list[tuple[list[Fault], Result | str, Failure]] = []
        with closing(self._outcomes(scripts, pool)) as outcomes:
            for tried, (script, outcome) in enumerate(zip(scripts, outcomes, strict=True), start=1):
                step()
                if ending := self.judge(script, outcome):
                    failures.append((script, outcome, ending))
                if (
                    (ending and ending != "slow")
                    or len(failures) == _MOST_SLOW
                    or tried == len(scripts)
                ):
                    break
        return tried, self._shrunk(*failures[-1]) if failures else None

    def _shrunk(self, script: list[Fault], outcome: Result | str, ending: Failure) -> Finding:
        passed: list[list[Fault]] = []
        stop_at = self.runs + (_MOST_SHRINKS // 5 if ending == "slow" else _MOST_SHRINKS)
        candidates = self.faults.simpler(script)
        while self.runs < stop_at and (smaller := next(candidates, None)):
            if smaller in passed:
                continue
            found = self.judge(smaller, other := self.outcome(smaller))
            # A wrong answer says more than a slow run, so it is never traded for one.
            if found == ending or found not in (None, "slow"):
                script = smaller
                outcome = other
                ending = found or ending
                candidates = self.faults.simpler(script)
            else:
                passed.append(smaller)
        return self.finding(script, outcome, ending)

    def finding(self, script: list[Fault], outcome: Result | str, ending: Failure) -> Finding:
        scenario = self.scenario(script, to_replay=True)
        one_lost = isinstance(outcome, Result) and outcome.messages.dropped == 1
        # A law whose messages have a fixed width sends at most one on a link in a step.
        single = scenario.width > 0 or one_lost
        cause = ", with ".join(in_plain_words(fault, single) for fault in script)
        if len(script) > 1:
            cause += ","
        events = self.faults.events(script)
        return self._finding(scenario, cause or "its own network", events, outcome, ending)

    def _finding(
        self,
        scenario: Scenario,
        cause: str,
        events: list[Fault],
        outcome: Result | str,
        ending: Failure,
    ) -> Finding:
        if isinstance(outcome, str) and self._engine == "compiled":
            # Compiled code can't say what it raised.
            plain = _run(scenario.replace({"run.engine": "actors", "run.compile": False}))
            outcome = plain if isinstance(plain, str) else outcome
        result = None if isinstance(outcome, str) else replace(outcome, scenario=scenario)
        words = f"{cause} {effect_in_words(outcome, ending, self.calm_error)}"
        return Finding(ending, words, scenario, events, result)
