"""Warnings that cost next to nothing, so that every run can give them."""

import math
from collections.abc import Iterator

import numpy as np

from sepleq_actors.algorithms import DAC, GDAC, LAWS
from sepleq_actors.base.units import duration_text
from sepleq_actors.model.reference import EPSILON, UNTRUSTED
from sepleq_actors.scenario.events import Restart
from sepleq_actors.scenario.scenario import Scenario

_FRAGILE = ("gdac", "dist_known", "dist", "dac")
_DEFAULT_TOLERANCE = 1e-8
_WELL_CONDITIONED = 4


def tolerance_of(scenario: Scenario) -> float:
    """The tolerance to reason about, also for a run that ignores it."""
    return scenario.settings.run.tolerance or _DEFAULT_TOLERANCE


def imperfections(scenario: Scenario) -> list[str]:
    """How the run differs from the paper's synchronous iteration."""
    faults, clocks, events = scenario.faults, scenario.clocks, scenario.settings.events
    present = {
        "loss": scenario.lag.drop.any() or scenario.script.cuts,
        "delay": scenario.lag.delay.any(),
        "distorted payloads": faults.noise or faults.quantum,
        "agents that miss steps": (
            not clocks.tick_every_step or clocks.awake.min() < 1 or scenario.script.pauses
        ),
        "restarts": any(isinstance(event, Restart) for event in events),
    }
    return [name for name, found in present.items() if found]


def descent_steps(scenario: Scenario) -> float:
    """Steps to the tolerance if agents agreed at once: a rough lower bound, or 0 for none."""
    law, target = scenario.law, scenario.target
    if law.name not in LAWS or "beta" not in law.gains or not target.reference.rank:
        return 0.0
    # The saddle form's least singular value is its diagonal.
    saddle, n = scenario.form.saddle, len(scenario.names)
    least = float(target.reference.singular_values[-1]) if saddle is None else saddle * n
    rate = scenario.h * scenario.gains.beta * least * least / n
    return max(-math.log(tolerance_of(scenario)), 0.0) / max(rate, 1e-300)


def cheap_warnings(scenario: Scenario) -> list[str]:
    found = [*_on_law(scenario), *_on_problem(scenario), *_on_timing(scenario)]
    return [*scenario.files.notes, *found]


def _on_law(scenario: Scenario) -> Iterator[str]:
    law, graphs = scenario.law, scenario.graphs
    if law.name in _FRAGILE and (faults := imperfections(scenario)):
        yield (
            f"{law.name} assumes a perfect network. With {' and '.join(faults)} it can settle on "
            'a wrong answer that looks converged; algorithm.name = "robust" is made for this.'
        )
    if law.running_totals and (scenario.faults.noise or scenario.faults.quantum):
        yield "Noise and quantisation leave an error floor; set run.tolerance above it."
    if law.name == DAC.name and not np.array_equal(scenario.problem.A, scenario.A):
        yield "dac averages the bᵢ, and ignores the Aᵢ."
    if law.name == GDAC.name:
        degree = max(graph.sending_weight.max() for graph in graphs.members)
        if (share := scenario.h * degree * max(scenario.gains.alpha, scenario.gains.gamma)) > 1:
            yield (
                f"A step mixes {share:.3g} times an agent's whole state, so the Euler iteration "
                "may diverge. Lower clock.step or the gains."
            )


def _on_problem(scenario: Scenario) -> Iterator[str]:
    reference, run = scenario.target.reference, scenario.settings.run
    if reference.untrusted:
        yield UNTRUSTED
        return
    if 0 < run.tolerance < reference.condition * EPSILON:
        yield (
            f"At condition {reference.condition:.3g}, rounding alone can cause an error near "
            f"{reference.condition * EPSILON:.0e}, above run.tolerance. Raise it."
        )
    if run.tolerance and (steps := descent_steps(scenario)) > max(run.max_steps, 200_000):
        need = f"{scenario.law.name} needs about {steps:.1e} steps or more, past run.max_steps."
        if reference.condition < _WELL_CONDITIONED:
            yield (
                f"At these gains, {need} The system is well conditioned, so look to the gains: a "
                "deep graph or long delays force them low. `sepleq tune` may find faster ones."
            )
        else:
            yield (
                f"At condition {reference.condition:.3g} and these gains, {need} "
                'algorithm.name = "elementwise" is the better choice, if agents may show their '
                "data: conditioning does not slow it."
            )


def _on_timing(scenario: Scenario) -> Iterator[str]:
    clocks, end = scenario.clocks, scenario.settings.run.max_steps
    if scenario.script.last_step >= end:
        yield (
            f"The run ends at {duration_text(end * scenario.h)}, before its events are over, so "
            "it can't converge. Raise run.max_steps."
        )
    if clocks.tick_every_step and clocks.jitter.any():
        yield "clock.jitter is too small to move a tick into another step, and has no effect."
