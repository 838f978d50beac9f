"""Why a run ended short of the solution, and the change of settings that gets there."""

import math

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.errors import InputError, listing
from sepleq_actors.model.reference import UNTRUSTED
from sepleq_actors.runtime.result import SUCCESSES, Result
from sepleq_actors.runtime.standstill import drift_explains
from sepleq_actors.runtime.trend import steps_if_slowing, trend_of
from sepleq_actors.scenario import advice
from sepleq_actors.scenario.advice import Remedy, better_law, in_words, rounded_up
from sepleq_actors.scenario.scenario import Scenario

Advice = tuple[str, Remedy]

_NEAR_THE_GOAL = 1e-4


def advice_for(result: Result, scenario: Scenario, tuned: bool = False) -> Advice:
    """`tuned` says that a search for parameters has been made already."""
    if result.status in (*SUCCESSES, "interrupted"):
        return "", {}
    if result.status == "diverged":
        return _on_divergence(scenario, tuned)
    if result.status == "limited":
        return _on_rounding(result, scenario)
    if not result.tolerance:
        return "", {}
    if result.live:
        return "Each agent's health() says what it sees.", {}
    return _on_network(result, scenario) or _on_slowness(result, scenario)


def has_levelled(trace: NDArray[np.void], scenario: Scenario) -> bool:
    """Whether the error is level, with no known reason why it should fall again."""
    steps = int(trace["step"][-1])
    if (
        scenario.law.in_rounds
        or max(scenario.script.last_step, scenario.goal.last_change) > steps / 2
    ):
        return False
    # A trace can't show a slow mode that has yet to take over, but a law's theory can.
    is_exact = not (scenario.situation.distorted or scenario.network.dead.any())
    if is_exact and (advice.expected_steps(scenario) or 0) > steps:
        return False
    return trend_of(trace) == "levelled"


def _with(cause: str, lead: str, remedy: Remedy) -> Advice:
    return (f"{cause} {lead}, {in_words(remedy)}." if remedy else cause), remedy


def _on_divergence(scenario: Scenario, tuned: bool) -> Advice:
    law, lead = scenario.law, "To get the solution"
    if law.theory.fragile and (faults := scenario.network.imperfections()):
        return _with(f"{law.name} can't bear {' and '.join(faults)}.", lead, better_law(scenario))
    cause = "Its gains or parameters are too high for this step and network."
    if remedy := advice.without_given_values(scenario):
        try:
            if scenario.replace(remedy).values != scenario.values:
                return _with(cause, "To have them chosen", remedy)
        except InputError:
            pass  # The law has no default for one of them.
    if set(law.parameters) - set(law.theory.untuned):
        cause += " `sepleq tune` searches for others." * (not tuned)
    else:
        cause = "It has no parameter to tune."
    return _with(cause, "For a law that needs none", better_law(scenario, sturdy=True))


def _on_rounding(result: Result, scenario: Scenario) -> Advice:
    reference, error = scenario.last_goal, result.worst_error
    cause = UNTRUSTED if reference.untrusted else "More steps won't help."
    remedy = better_law(scenario, sturdy=True)
    if (
        scenario.goal.is_linear
        and scenario.problem.rows is not None
        and not scenario.problem.standardise
    ):
        centred = scenario.replace({"problem.standardise": True}).last_target.reference
        if centred.floor < reference.floor / 10 and not centred.untrusted:
            remedy["problem.standardise"] = True
            if centred.floor > result.tolerance:
                remedy["run.tolerance"] = rounded_up(centred.floor)
            return _with(cause, "For more digits", remedy)
    if reference.untrusted:
        return cause, {}
    if remedy and reference.floor < result.tolerance:
        return _with(cause, "For more digits", remedy)
    return _with(cause, "To accept these digits", {"run.tolerance": rounded_up(3 * error)})


def _on_network(result: Result, scenario: Scenario) -> Advice | None:
    law, last, biased = scenario.law, result.final, result.status == "biased"
    if scenario.script.last_step >= result.steps:
        steps = scenario.script.last_step + max(
            result.steps, 2 * (advice.expected_steps(scenario) or 0)
        )
        cause = "Its last event is still to come."
        return _with(cause, "To finish", {"run.max_steps": int(rounded_up(steps + 1_000))})
    if dead := advice.on_dead_links(scenario):
        return dead
    if (
        biased
        and not (law.is_built_in and scenario.goal.is_linear)
        and not scenario.situation.distorted
    ):
        return _on_own_law(result, scenario), {}
    drifted = drift_explains(last.drift, last.residual) and not law.running_totals
    if drifted and (remedy := better_law(scenario)):
        cause = (
            "More steps won't help."
            if biased
            else "It is heading for a wrong answer: a sum that the law should keep at zero has "
            f"drifted to {last.drift:.2g}. More steps won't help."
        )
        if faults := _faults_seen(result, scenario):
            cause = f"It ran with {' and '.join(faults)}. {cause}"
        return _with(cause, "For the right answer", remedy)
    has_floor = biased or result.levelled or steps_to_tolerance(result) > 20 * result.steps
    if scenario.situation.distorted and has_floor:
        floor = {"run.tolerance": rounded_up(3 * result.worst_error)}
        exact: Remedy = {
            f"network.{key}": None for key in ("noise", "quantum") if getattr(scenario.faults, key)
        }
        remedy = floor if result.worst_error < 0.1 else exact
        return _with(
            "It ran with noise or quantisation, which can leave an error floor.",
            "To end the run",
            remedy,
        )
    if biased:
        cause = "More steps won't help."
        return _with(cause, "For the right answer", better_law(scenario, sturdy=True))
    return None


def _faults_seen(result: Result, scenario: Scenario) -> list[str]:
    faults = scenario.network.imperfections()
    if scenario.network.repeats:
        faults.append("repeated messages")
    return [fault for fault in faults if fault != "loss" or result.messages.dropped]


def _on_own_law(result: Result, scenario: Scenario) -> str:
    """What the run met. Which of that is to blame, if any, one run can't tell."""
    faults = _faults_seen(result, scenario)
    if scenario.faulty.any():
        words = f"It ran with the faulty agent {listing(result.faulty)}."
    elif faults:
        words = f"It ran with {' and '.join(faults)}; `sepleq stress` tries one fault at a time."
    else:
        words = "The network had no faults."
    if scenario.goal.is_linear and not drift_explains(result.final.drift, result.final.residual):
        return f"{words} The goal was the solution of (Σ Aᵢ) x = Σ bᵢ; for another, give a `goal`."
    if not scenario.goal.is_linear and result.relative_error < _NEAR_THE_GOAL:
        return f"{words} If the goal itself is no more exact than this, raise run.tolerance."
    return words


def _on_slowness(result: Result, scenario: Scenario) -> Advice:
    if hint := advice.on_long_latency(scenario):
        return hint, {}
    if scenario.last_goal.untrusted:
        return _on_rounding(result, scenario)
    if result.levelled:
        if sturdier := better_law(scenario, sturdy=True):
            return _with("Nothing suggests that more steps would help.", "To finish", sturdier)
        accepted = {"run.tolerance": rounded_up(3 * max(result.steady_error, result.worst_error))}
        return _with(
            "Nothing suggests that more steps would help.",
            "To end the run at this level",
            accepted if accepted["run.tolerance"] < 0.5 else {},
        )
    steps = math.inf
    if trend_of(result.trace) == "falling" or _falls_at_every_look(result):
        steps = max(steps_to_tolerance(result), steps_if_slowing(result.trace, result.tolerance))
    expected = advice.expected_steps(scenario)
    # A trace can't show a slow mode that has yet to take over, and `check` gives this figure too.
    if expected and expected > result.steps and not expected / 10 < steps < expected * 10:
        steps = expected
    if math.isinf(steps):
        cause = "The error shows no steady fall, so it can't be said whether more steps would help."
        return _with(cause, "To finish", better_law(scenario, sturdy=True))
    cause, remedy = advice.on_slowness(scenario, steps)
    return _with(f"It needs roughly {steps:.0e} steps in all. {cause}", "To finish", remedy)


def _falls_at_every_look(result: Result) -> bool:
    """For a run with too few looks to have a trend."""
    return bool(np.all(np.diff(result.trace["relative_error"][len(result.trace) // 2 :]) < 0))


def steps_to_tolerance(result: Result) -> float:
    """Taken, or extrapolated from the last half of the trace; infinite if that is not falling."""
    if result.status != "max_steps":
        return result.steps if result.status == "converged" else math.inf
    half = result.trace[len(result.trace) // 2 :]
    if len(half) < 4:
        return math.inf
    # The peaks of each quarter, since the error may swing on its way down.
    early, late = (part["relative_error"].max() for part in np.array_split(half, 2))
    if not 0 < late < early * (1 - 1e-6):
        return math.inf
    rate = math.log(early / late) / ((half["step"][-1] - half["step"][0]) / 2)
    spread = result.worst_error / max(result.relative_error, 1e-300)
    rest = math.log(late * max(spread, 1) / result.tolerance) / rate - result.steps / 4
    return float(result.steps + max(rest, 1))
