"""A result in plain words, and as strict JSON."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sepleq_actors import __version__
from sepleq_actors.base.escaping import for_terminal
from sepleq_actors.runtime.result import Result

FORMAT = 4


def strict(value: Any) -> Any:
    """Plain Python values, with None for the NaN and infinity that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary(result: Result) -> dict[str, Any]:
    last = result.final
    fields = {
        "format": FORMAT,
        "version": __version__,
        "title": result.title,
        "status": result.status,
        "algorithm": result.algorithm,
        "gains": result.gains,
        "params": result.params,
        "choice": result.choice,
        "steps": result.steps,
        "time": last.time,
        "solution": result.solution,
        "unknowns": result.unknowns,
        "true_solution": result.true_solution,
        "tolerance": result.tolerance,
        "average_error": last.average_error,
        "relative_error": last.relative_error,
        "unknown_error": result.unknown_error,
        "residual": last.residual,
        "disagreement": last.disagreement,
        "drift": last.drift,
        "tracking_error": result.tracking_error,
        "fit": result.fit and result.fit._asdict(),
        "messages": result.messages._asdict() | vars(result.messages),
        **vars(result.messages),
        "message_size": result.message_size,
        "events": [mark._asdict() for mark in result.events],
        "warnings": result.warnings,
        "absent": result.absent,
        "faulty": result.faulty,
        "advice": result.advice,
        "remedy": result.remedy,
        "live": result.live,
        "goal": result.goal,
    }
    return dict(strict(fields))


def _ending(result: Result) -> str:
    law, took = result.algorithm, f"{result.steps:,} steps (t = {result.final.time:,.6g} s)"
    match result.status:
        case "converged":
            return f"Converged: {law} reached the solution in {took}."
        case "biased":
            return (
                f"Biased: the answer is WRONG, by {100 * result.relative_error:.3g}%, although "
                f"{law} had settled after {took}."
            )
        case "limited":
            digits = int(-math.log10(min(max(result.worst_error, 1e-16), 1)))
            return (
                f"Limited: after {took}, {law} has all that float64 allows it here: about {digits} "
                f"correct digit{'s' * (digits != 1)} in the worst unknown, short of the tolerance."
            )
        case "tracking":
            return (
                f"Tracking: over the second half of {took}, {law} was {result.tracking_error:.3g} "
                "from the moving solution."
            )
        case "diverged":
            return f"Diverged: {law} grew without bound, and was stopped after {took}."
        case "interrupted":
            return f"Interrupted after {took} of {law}. This result is partial."
    if not result.tolerance:
        return f"Ran all {took} of {law}, as run.tolerance = 0 asks."
    return f"Out of steps: {law} had not finished after {took}."


def verdict(result: Result) -> list[str]:
    return [_ending(result), *filter(None, [result.advice])]


def describe(result: Result) -> str:
    """How the run ended, what it found, and what to try if that is not the solution."""
    table = [f"  {name:<10}{text}" for name, text in result.facts().items()]
    return "\n".join(map(for_terminal, [*verdict(result), *result.lacks, "", *table]))
