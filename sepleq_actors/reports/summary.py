"""A result in plain words, and as strict JSON."""

import math
from typing import Any

from sepleq_actors import __version__
from sepleq_actors.base.escaping import for_terminal
from sepleq_actors.base.records import strict
from sepleq_actors.monitor.measures import MEASURES
from sepleq_actors.monitor.result import Result
from sepleq_actors.reports.storage.formats import FORMAT

_FEW_LOOKS = 5


def summary(result: Result) -> dict[str, Any]:
    last = result.final
    fields = {
        "format": FORMAT,
        "version": __version__,
        "title": result.title,
        "status": result.status,
        "passed": result.passed,
        "reason": result.reason,
        "algorithm": result.algorithm,
        "gains": result.gains,
        "params": result.params,
        "roles": result.roles,
        "choice": result.choice,
        **{name: measure.read(result) for name, measure in MEASURES.items()},
        "time": last.time,
        "solution": result.solution,
        "unknowns": result.unknowns,
        "true_solution": result.true_solution,
        "tolerance": result.tolerance,
        "residual": last.residual,
        "disagreement": last.disagreement,
        "drift": last.drift,
        "fit": result.fit and result.fit.summary(),
        "messages": vars(result.messages),
        "message_size": result.message_size,
        "events": [vars(mark) for mark in result.events],
        "setting": result.setting,
        "warnings": result.warnings,
        "absent": result.absent,
        "faulty": result.faulty,
        "advice": result.advice,
        "remedy": result.remedy,
        "live": result.live,
        "goal": result.goal,
        "evidence": result.evidence,
        "levelled": result.levelled,
        "sample_every": result.sample_every,
        "goal_metric": result.goal_metric,
        "stayed": result.stayed,
        "stalled": result.stalled,
        "unmoved_error": result.unmoved_error,
        "metrics": {name: values[-1] for name, values in result.metrics.items()},
        "measures": result.measures,
    }
    return dict(strict(fields))


def _finish(result: Result, ran: str) -> str:
    if result.tolerance and result.worst_error > result.tolerance:
        missed = f"{result.error_name} ended at {result.relative_error:.3g}"
        return f"Goal missed: {ran}, and did not reach the tolerance: {missed}."
    if result.tolerance and (result.missed or result.evidence):
        return f"Goal missed: {ran}, and did not stay within the tolerance."
    return f"Finished: {ran}."


def _ending(result: Result) -> str:
    law = result.subject
    took = f"{result.steps:,} steps (t = {result.final.time:,.6g} s)"
    match result.status:
        case "converged":
            goal = "the solution" if result.goal == "linear" else "its goal"
            if result.settling_time is not None and result.settling_time < result.final.time:
                since = f"from t = {result.settling_time:,.6g} s"
                return f"Converged: {law} was at {goal} {since} to the end of {took}."
            return f"Converged: {law} reached {goal} in {took}."
        case "biased" if result.stalled:
            away = f"{100 * result.relative_error:.3g}% from the goal"
            return f"Stalled: after {took}, the agents of {law} stand still, {away}."
        case "finished":
            return _finish(result, f"{law} ran for {took}")
        case "failed":
            return f"Failed: the world ended the run of {law} after {took}: {result.reason}"
        case "growing":
            error = f"{result.relative_error:.3g}"
            return f"Growing: after {took}, the error of {law} was {error}, and still growing."
        case "biased":
            miss = f"the answer is WRONG, by {100 * result.relative_error:.3g}%"
            if not result.has_solution:
                miss = f"the goal is MISSED, with an error of {result.relative_error:.3g}"
            return f"Biased: {miss}, although {law} had settled after {took}."
        case "limited":
            digits = int(-math.log10(min(max(result.worst_error, 1e-16), 1)))
            correct = "1 correct digit" if digits == 1 else f"{digits} correct digits"
            return (
                f"Limited: after {took}, {law} has all that float64 allows it here: about "
                f"{correct} in the worst unknown, short of the tolerance."
            )
        case "tracking":
            return (
                f"Tracking: over the second half of {took}, {law} was {result.tracking_error:.3g} "
                "from the moving solution."
            )
        case "diverged" if result.evidence:
            return f"Stopped: {law} has no finite error after {took}."
        case "diverged":
            return f"Diverged: {law} grew without bound, and was stopped after {took}."
        case "interrupted":
            return f"Interrupted after {took} of {law}. This result is partial."
    if result.levelled:
        return (
            f"Levelled off: over the second half of {took}, the error of {law} stayed near "
            f"{result.steady_error:.3g}."
        )
    if not result.tolerance:
        return f"Ran all {took} of {law}, as run.tolerance = 0 asks."
    return f"Out of steps: {law} had not finished after {took}."


def verdict(result: Result) -> list[str]:
    lines = [_ending(result)]
    if result.stayed:
        began = "began within the tolerance, and " if result.settling_time == 0 else ""
        lines.append(
            f"The error {began}stayed within {result.tolerance:g} for {result.stayed:,.6g} s."
        )
    if result.evidence:
        lead = "The evidence" if result.ending == "biased" else "What was seen"
        lines.append(f"{lead}: {result.evidence}.")
    if result.advice:
        lines.append(result.advice)
    is_short = 0 < result.steps <= _FEW_LOOKS * result.sample_every
    if is_short and result.sample_every > 1 and result.status in ("converged", "limited"):
        lines.append(
            f"Its steps and costs are rounded up to the monitor's next sample, which comes every "
            f"{result.sample_every:,} steps. For exact ones, set run.sample_every = 1."
        )
    return lines


def describe(result: Result) -> str:
    """How the run ended, what it found, and what to try if that is not the solution."""
    table = [f"  {name:<9} {text}" for name, text in result.facts().items()]
    return "\n".join(map(for_terminal, [*verdict(result), *result.lacks, "", *table]))
