"""Warnings that cost next to nothing, so that every run can give them."""

from collections.abc import Iterator

import numpy as np

from sepleq_actors.base.errors import InputError, listing
from sepleq_actors.base.units import NANOSECONDS, duration_text
from sepleq_actors.judges.short_times import on_short_times
from sepleq_actors.model.world import name_of
from sepleq_actors.network.steps import in_nanoseconds, snapped, step_at
from sepleq_actors.scenario.registry import find_law
from sepleq_actors.scenario.scenario import Scenario

_MANY_STEPS_LATE = 1_000


def on_law(scenario: Scenario) -> Iterator[str]:
    law = scenario.law
    settings = scenario.settings
    if law.running_totals and scenario.situation.distorted:
        yield "Noise and quantisation leave an error floor; set run.tolerance above it."
    if law.theory.averages and not np.array_equal(scenario.problem.A, scenario.A):
        yield f"{law.name} averages the bᵢ, and ignores the Aᵢ."
    if unused := [gain for gain in settings.algorithm.values if gain not in law.parameters]:
        yield f"{law.name} does not use algorithm.{listing(unused)}."
    for name in settings.algorithms:
        try:
            find_law(name, law)
        except InputError as error:
            yield f"[algorithms.{name}] is not used: {error}"
    if settings.run.compile and not law.compilable:
        yield f"run.compile has no effect: {law.name} is a Behaviour, which runs as plain Python."
    yield from law.theory.warnings(scenario.situation, scenario.values)


def dead_for_good(scenario: Scenario) -> str:
    """The agents and links that are, in words."""
    graph = scenario.graphs.mean
    present = scenario.script.present
    gone = [scenario.names[agent] for agent in np.flatnonzero(~present)]
    dead = np.flatnonzero(scenario.network.dead & present[graph.sender] & present[graph.receiver])
    causes = [f"agent {listing(gone)} leaves for good"] if gone else []
    links = listing(map(graph.link_name, dead.tolist()))
    if dead.size == 1:
        causes.append(f"the link {links} never delivers")
    elif dead.size:
        causes.append(f"the links {links} never deliver")
    cause = " and ".join(causes)
    return cause[0].upper() + cause[1:]


def on_timing(scenario: Scenario) -> Iterator[str]:
    if scenario.script.last_step >= scenario.max_steps and not scenario.is_loop:
        yield (
            f"The run ends at {duration_text(scenario.max_steps * scenario.h)}, before its events "
            "are over, so it can't converge. Raise run.max_steps."
        )
    if scenario.is_loop:
        yield from _on_loop(scenario)
    yield from on_short_times(scenario)
    if hint := on_long_latency(scenario):
        yield hint


def on_long_latency(scenario: Scenario) -> str:
    lag = scenario.lag
    steps = float(np.maximum(lag.delay, lag.age - lag.silence).max(initial=0))
    if steps < _MANY_STEPS_LATE:
        return ""
    steps = float(f"{steps:.2g}")
    return (
        f"A latency of {steps * scenario.h:.3g} s is {steps:,.0f} steps. Bare numbers are seconds; "
        'if yours are milliseconds, unit = "ms" may be meant (or "30ms" for 30, or a column '
        "headed latency (ms)). If it is right, raise clock.step."
    )


def _on_loop(scenario: Scenario) -> Iterator[str]:
    h = scenario.h
    too_late = [
        f"events[{number}] (the {mark.kind} at {duration_text(mark.at)})"
        for number, mark in enumerate(scenario.script.marks)
        if step_at(mark.at, h) >= scenario.max_steps
    ]
    if too_late:
        yield (
            f"The run ends at {duration_text(scenario.max_steps * h)}, so {listing(too_late, 3)} "
            "never happens. Make it earlier, or raise run.duration."
        )
    world = scenario.world
    actor = next((role.law for role in scenario.roles if role.law.acts), None)
    if actor and world and not world.has("advance"):
        yield (
            f"The law {actor.name} acts, but the world {name_of(world.kind)} has no method "
            "advance(self, action), so the actions move nothing. Add it, or give yours that name."
        )
    step = scenario.clocks.step
    latencies = snapped(in_nanoseconds(scenario.faults.latency.copy()), step)
    if (uneven := latencies[(latencies > step) & (latencies % step > 0)]).size:
        whole = int(uneven[0] // step)
        yield (
            f"A latency of {duration_text(uneven[0] / NANOSECONDS)} is no whole number of steps. "
            f"It acts as {duration_text(whole * h)} here, and a live agent would see "
            f"{duration_text((whole + 1) * h)}. Give a multiple of clock.step, or lower that."
        )
