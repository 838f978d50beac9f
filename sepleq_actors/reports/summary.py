"""A result in plain words, and as strict JSON."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sepleq_actors.base.escaping import for_terminal
from sepleq_actors.core.result import Result

FORMAT = 1
_SHOWN_UNKNOWNS = 12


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
        "title": result.title,
        "status": result.status,
        "algorithm": result.algorithm,
        "gains": result.gains,
        "steps": result.steps,
        "time": last.time,
        "solution": result.solution,
        "unknowns": result.unknowns,
        "true_solution": result.true_solution,
        "tolerance": result.tolerance,
        "average_error": last.average_error,
        "relative_error": last.relative_error,
        "residual": last.residual,
        "disagreement": last.disagreement,
        "drift": last.drift,
        "messages": result.messages._asdict(),
        "message_size": result.message_size,
        "events": [mark._asdict() for mark in result.events],
        "warnings": result.warnings,
    }
    return dict(strict(fields))


def _verdict(result: Result) -> list[str]:
    last, law = result.final, result.algorithm
    took = f"{result.steps:,} steps (t = {last.time:,.6g} s)"
    match result.status:
        case "converged":
            return [f"Converged: {law} reached the solution in {took}."]
        case "biased":
            return [
                f"Biased: the answer is WRONG, by {100 * last.relative_error:.3g}%, although "
                f"{law} had settled after {took}.",
                _cause_of_bias(result),
            ]
        case "diverged":
            return [
                f"Diverged: {law} grew without bound, and was stopped after {took}.",
                "The gains are too high for this step and network. Leave them out to have them "
                "chosen, lower clock.step, or run `sepleq tune`.",
            ]
        case "interrupted":
            return [f"Interrupted after {took} of {law}. This result is partial."]
    if not result.tolerance:
        return [f"Ran all {took} of {law}, as run.tolerance = 0 asks."]
    return [f"Out of steps: {law} had not finished after {took}.", _outlook(result)]


def _drift_explains(result: Result) -> bool:
    return result.final.drift > max(result.final.residual / 2, 1e-11)


def _cause_of_bias(result: Result) -> str:
    if _drift_explains(result) and result.algorithm != "robust":
        return (
            "The law relies on a sum that must stay zero, and lost, late or distorted messages "
            f"moved it for good (drift {result.final.drift:.2g}). More steps won't help. "
            'Try algorithm.name = "robust", which keeps that sum.'
        )
    return (
        "The agents have stopped moving. Look for a link that never delivers, an event that "
        "never ends, or too coarse a network.quantum."
    )


def _outlook(result: Result) -> str:
    if _drift_explains(result) and result.algorithm != "robust":
        return f"It is heading for a wrong answer. {_cause_of_bias(result)}"
    if result.relative_error <= result.tolerance:
        return "It is within the tolerance, but its last event is still to come."
    if math.isfinite(steps := steps_to_tolerance(result)):
        return (
            f"At its present rate it needs about {steps:,.0f} steps in all. "
            "Raise run.max_steps, or run `sepleq tune` for faster gains."
        )
    return "The error is not falling yet. `sepleq check` says what to expect."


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
    rest = math.log(late / result.tolerance) / rate - result.steps / 4
    return float(result.steps + max(rest, 1))


def describe(result: Result) -> str:
    """How the run ended, what it found, and what to try if that is not the solution."""
    last, counts = result.final, result.messages
    values = [f"{value:.8g}" for value in result.solution[:_SHOWN_UNKNOWNS]]
    if result.unknowns:
        values = [f"{name} = {v}" for name, v in zip(result.unknowns, values, strict=False)]
    rows = {
        "solution": ", ".join(values) + ", …" * (len(result.solution) > _SHOWN_UNKNOWNS),
        "error": f"{last.relative_error:.3g} relative, worst agent; "
        f"{last.average_error:.3g} absolute, average state",
        "messages": f"{counts.sent:,} sent ({counts.numbers_sent:,} numbers), "
        f"{counts.dropped:,} dropped, {counts.in_flight:,} in flight",
        "gains": ", ".join(f"{gain} = {value:.4g}" for gain, value in result.gains.items()),
    }
    table = [f"  {name:<10}{text}" for name, text in rows.items() if text]
    return "\n".join(map(for_terminal, [*_verdict(result), "", *table]))
