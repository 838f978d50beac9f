"""The report of `sepleq check`, in words."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

from sepleq_actors.base.units import duration_text

_LABELS = {
    "graph": {
        "agents": "agents",
        "links": "links",
        "strongly_connected": "strongly connected",
        "balanced": "balanced",
        "lambda_2": "Re λ₂(L)",
        "symmetric_lambda_2": "λ₂(L + Lᵀ)",
        "radius": "largest |λ(L)|",
    },
    "problem": {
        "unknowns": "unknowns",
        "rank": "rank",
        "condition": "condition, units aside",
        "raw_condition": "condition, in its units",
        "rounding_floor": "error from rounding",
        "consistent": "consistent",
        "null_space_condition": "null-space condition",
    },
    "bounds": {
        "gamma_bar_balanced": "γ̄, balanced graph",
        "gamma_bar_switching": "γ̄, switching graphs",
        "gamma_bar_unbalanced": "γ̄, unbalanced graph",
        "rate_bound": "rate bound λ₂(Q₁₁), /s",
    },
}
_TITLES = {
    "graph": "Graph",
    "problem": "Problem",
    "bounds": "The paper's bounds (sufficient, and far from necessary)",
}


def _row(label: str, value: object) -> str:
    if isinstance(value, bool):
        value = "yes" if value else "no"
    elif isinstance(value, int | float):
        value = f"{value:,}" if isinstance(value, int) else f"{value:.4g}"
    # A combining bar takes no room on the screen.
    width = 26 + label.count("\u0304")
    return f"  {label:<{width}}{'does not apply' if value is None else value}"


def _steps(steps: float) -> str:
    return f"{steps:,.0f}" if math.isfinite(steps) else "never converges"


def _step_limit(step: float) -> str:
    if step > 1e9:
        return "any"
    return duration_text(float(f"{step:.3g}")) if step else "none"


def _prediction(report: dict[str, Any]) -> Iterator[str]:
    yield f"{report['algorithm']} on a perfect network, with h = {duration_text(report['step'])}"
    yield from (_row(gain, value) for gain, value in (report["gains"] | report["params"]).items())
    if report["choice"]:
        yield _row("chosen since", report["choice"])
    if report["rate"] is not None:
        step = report["largest_stable_step"]
        yield _row("true rate, /s", report["rate"])
        yield _row("largest stable step", _step_limit(step))
        yield _row("predicted steps", _steps(report["predicted_steps"]))
    elif report["rough_steps"] and report["problem"]["trusted"]:
        yield _row("steps, very roughly", f"{report['rough_steps']:.0e}, on its own network")
    if (
        report["elementwise_steps"] is not None
        and report["elementwise_steps"] != report["predicted_steps"]
    ):
        yield _row("steps with elementwise", _steps(report["elementwise_steps"]))


def check_lines(report: dict[str, Any]) -> Iterator[str]:
    for part, labels in _LABELS.items():
        if facts := report[part]:
            yield _TITLES[part]
            for key, label in labels.items():
                if facts[key] is not None or part == "bounds":
                    yield _row(label, facts[key])
            if facts.get("graphs", 1) > 1:
                yield _row("switches among", facts["graphs"])
                yield _row("each strongly connected", facts["each_strongly_connected"])
    yield from _prediction(report)
    if report["predicted_bias"]:
        yield "Under this latency"
        yield _row(
            "predicted bias", f"wrong by {100 * report['predicted_bias']:.3g}%, if it settles"
        )
    if report["costs"]:
        yield "Rough costs, on this network"
    for name, cost in report["costs"].items():
        yield _row(name, cost and f"{cost['steps']:.1e} steps, {cost['bytes']:.1e} bytes")
    for part in ("skipped", "advice"):
        if report[part]:
            yield part.capitalize()
        for text in report[part]:
            yield from textwrap.wrap(text, 100, initial_indent="  - ", subsequent_indent="    ")
