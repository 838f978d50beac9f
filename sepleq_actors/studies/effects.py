"""What a fault did to a run, in figures and in words."""

from sepleq_actors.base.section import given
from sepleq_actors.base.units import duration_text
from sepleq_actors.monitor.endings import ENDINGS, Failure
from sepleq_actors.monitor.result import Result
from sepleq_actors.monitor.trend import trend_of
from sepleq_actors.scenario.scenario import Scenario


def failure_of(result: Result) -> Failure:
    if result.missed:
        return "slow" if trend_of(result.trace) == "falling" else "wrong"
    return "stalled" if result.stalled else ENDINGS[result.status].failure


def peak_error(result: Result) -> float:
    return float(result.trace["relative_error"].max())


def late_error(result: Result) -> float:
    """Where a run's error stays. One that ended early stays where it ended."""
    return result.steady_error if ENDINGS[result.status].takes_all_steps else result.relative_error


def effect_in_words(outcome: Result | str, ending: Failure, calm_error: float | None) -> str:
    if isinstance(outcome, str):
        return f"makes it raise: {outcome}"
    if calm_error is not None and ending in ("wrong", "slow", "worse"):
        still = ", though it is still falling" if ending == "slow" else ""
        return f"takes its error from {calm_error:.2g} to {late_error(outcome):.2g}{still}"
    if ending == "wrong" and (outcome.levelled or not outcome.has_solution):
        return f"leaves it with a steady error of {late_error(outcome):.2g}"
    if ending == "wrong":
        error = outcome.relative_error if outcome.relative_error > 1e-4 else outcome.worst_error
        digits = 3 if error >= 0.995 else 2
        return f"leaves it {100 * error:.{digits}g}% wrong"
    return {
        "diverged": "makes it diverge"
        if outcome.status == "diverged"
        else "leaves its error growing",
        "failed": f"makes the world fail the run: {outcome.reason}",
        "stalled": f"leaves it standing still, with an error of {outcome.relative_error:.2g}",
        "slow": f"leaves it unfinished after {outcome.steps:,} steps, though not shown to be wrong",
        "worse": f"leaves it with an error of {late_error(outcome):.2g}",
        "unmet": f"ends it as {outcome.status} in {outcome.steps:,} steps, which `holds` refuses",
    }[ending]


def steady_fault(scenario: Scenario, name: str) -> str:
    level = given(scenario.settings.network).get(name, 0)
    if name == "drop":
        return f"a steady loss of {level:.0%}"
    return (
        f"a steady delay of {duration_text(level['value'] if isinstance(level, dict) else level)}"
    )
