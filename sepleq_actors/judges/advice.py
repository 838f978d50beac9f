"""Warnings that cost next to nothing, so that every run can give them, and the law to turn to."""

from collections.abc import Iterator

import numpy as np

from sepleq_actors.base.errors import InputError, listing
from sepleq_actors.base.section import plain_word
from sepleq_actors.base.units import duration_text
from sepleq_actors.judges.overload import on_load
from sepleq_actors.judges.short_times import on_short_times
from sepleq_actors.linear.laws.parts import choice
from sepleq_actors.linear.solving import UNTRUSTED
from sepleq_actors.monitor.endings import Remedy
from sepleq_actors.scenario.registry import find_law
from sepleq_actors.scenario.scenario import Scenario

# More steps than this take minutes even when compiled, so asking for them is no advice.
PRACTICAL_STEPS = 20_000_000

_WELL_CONDITIONED = 4
_MANY_STEPS_LATE = 1_000


def in_words(remedy: Remedy) -> str:
    def shown(value: object) -> str:
        if isinstance(value, str | bool):
            return f'"{value}"' if isinstance(value, str) else str(value).lower()
        return f"{value:g}" if isinstance(value, float) else f"{value:_}"

    settings = " and ".join(f"{k} = {shown(v)}" for k, v in remedy.items() if v is not None)
    removals = ", ".join(key for key, value in remedy.items() if value is None)
    parts = [f"set {settings}"] if settings else []
    if removals:
        parts.append(f"leave out {removals}")
    return ", and ".join(parts)


def rounded_up(value: float) -> float:
    unit = 10.0 ** np.floor(np.log10(value))
    return float(f"{np.ceil(value / unit) * unit:.2g}")


def expected_steps(scenario: Scenario) -> float | None:
    """A rough count, on the scenario's own network, from the law's theory."""
    law = scenario.law
    situation = scenario.situation
    if not situation.reference.rank or not scenario.goal.is_linear:
        return None
    return law.theory.rough_steps(law, situation, scenario.values)


def without_given_values(scenario: Scenario) -> Remedy:
    own = scenario.settings.algorithms.get(name := plain_word(scenario.law.name))
    remedy: Remedy = {f"algorithms.{name}": None} if own and own.values else {}
    told = {key: None for key in scenario.settings.algorithm.values if key in scenario.values}
    return scenario.overrides_for(told) | remedy


def better_law(scenario: Scenario, sturdy: bool = False) -> Remedy:
    """What the default would be, or with `sturdy` the law that bears most; empty if no change."""
    s = scenario.situation
    script = scenario.script
    if not (scenario.law.is_built_in and scenario.goal.is_linear):
        return {}  # Whoever wrote a law, or set it a goal, is studying that one.
    if scenario.law.theory.averages:
        sturdy = sturdy or not np.array_equal(scenario.problem.A, scenario.A)
    leaves = not script.present.all()
    best = choice.sturdy(s, "", leaves) if sturdy else None
    if not (sturdy or scenario.settings.run.tolerance or scenario.network.dead.any()):
        best = choice.usual("")
    law, _, params = best or choice.best_for(s, max(script.last_step, 0), leaves)
    remedy: Remedy = {} if law is scenario.law else {"algorithm.name": law.name}
    lacking = {k: v for k, v in params.items() if remedy or not scenario.values.get(k)}
    remedy |= {f"algorithm.params.{name}": value for name, value in lacking.items()}
    if remedy and law.gains:
        told = scenario.settings.algorithm
        remedy |= {f"algorithm.{gain}": None for gain in law.gains if getattr(told, gain)}
    return remedy


def on_dead_links(scenario: Scenario) -> tuple[str, Remedy] | None:
    """Why links or agents that are gone for good keep the run from the solution."""
    network = scenario.network
    theory = scenario.law.theory
    graph = scenario.graphs.mean
    if not network.dead.any():
        return None
    present = scenario.script.present
    gone = [scenario.names[agent] for agent in np.flatnonzero(~present)]
    dead = np.flatnonzero(network.dead & present[graph.sender] & present[graph.receiver])
    causes = [f"agent {listing(gone)} leaves for good"] if gone else []
    if dead.size:
        links = listing(map(graph.link_name, dead.tolist()))
        causes += [
            f"the link {links} never delivers"
            if dead.size == 1
            else f"the links {links} never deliver"
        ]
    cause = " and ".join(causes)
    cause = cause[0].upper() + cause[1:]
    if cut_off := network.cut_off():
        return (
            f"{cause}, which cuts agent {listing(cut_off)} off from the rest. No law can solve "
            "that: add links, or give the event an end.",
            {},
        )
    if not scenario.law.is_built_in:
        return None
    if not (remedy := better_law(scenario, sturdy=True)):
        return None
    if not (gone or theory.needs_every_link or theory.fragile):
        return None
    effect = "waits for ever" if theory.verifies else "will end at a wrong answer"
    return f"{cause}, so {scenario.law.name} {effect}. To bear that, {in_words(remedy)}.", remedy


def cheap_warnings(scenario: Scenario) -> list[str]:
    found = [*_on_law(scenario), *_on_problem(scenario), *_on_timing(scenario)]
    if not scenario.law.chooses:
        found += on_load(scenario)
    # Where rounding decides the solution, nothing else matters until that is mended.
    return sorted([*scenario.files.notes, *found], key=lambda warning: warning != UNTRUSTED)


def _on_law(scenario: Scenario) -> Iterator[str]:
    law = scenario.law
    settings = scenario.settings
    if dead := on_dead_links(scenario):
        yield dead[0]
    elif law.theory.fragile and (faults := scenario.network.imperfections()):
        warning = (
            f"{law.name} assumes a perfect network. With {' and '.join(faults)} it can settle on "
            "a wrong answer that looks converged."
        )
        if remedy := better_law(scenario):
            warning += f" For the right one, {in_words(remedy)}."
        yield warning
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


def _on_problem(scenario: Scenario) -> Iterator[str]:
    if not scenario.goal.is_linear:
        return
    reference = scenario.last_target.reference
    run = scenario.settings.run
    if reference.untrusted:
        yield UNTRUSTED
        return
    if reference.null_space.size:
        unknowns = scenario.problem.unknowns or [f"x{j}" for j in range(len(reference.x))]
        free = [unknowns[j] for j in np.flatnonzero(reference.scaled_null_space.any(axis=0))]
        yield (
            f"The system is singular, with rank {reference.rank} of {len(reference.x)}: the data "
            f"does not fix {listing(free)}. The solutions are many, and errors are distances to "
            "the whole set."
        )
    if 0 < run.tolerance < reference.floor / 4:
        yield (
            f"Rounding in float64 may leave an error near {reference.floor:.0e} here, above "
            "run.tolerance. If it does, the run stops there as limited."
        )
    if steps := steps_past_budget(scenario):
        yield over_budget(scenario, steps, f"{scenario.law.name} needs roughly {steps:.0e} steps")


def steps_past_budget(scenario: Scenario) -> float:
    """The rough count, where a warning gives it; else 0."""
    run = scenario.settings.run
    explained = scenario.network.dead.any() or on_long_latency(scenario) or scenario.takes_all_steps
    if explained or not run.tolerance or scenario.last_target.reference.untrusted:
        return 0.0
    steps = expected_steps(scenario) or 0.0
    return steps if steps > max(scenario.max_steps, 200_000) else 0.0


def over_budget(scenario: Scenario, steps: float, need: str) -> str:
    cause, remedy = on_slowness(scenario, steps)
    mend = f" To finish, {in_words(remedy)}." if remedy else ""
    return f"{need}, past run.max_steps. {cause}{mend}"


def on_slowness(scenario: Scenario, steps: float) -> tuple[str, Remedy]:
    """For a run that needs about so many steps: why, and what finishes it."""
    condition = scenario.situation.reference.raw_condition
    if scenario.law.theory.cannot_diverge:
        cause = "Its steps grow with the graph's depth and the network's delays."
    elif not scenario.goal.is_linear:
        cause = "The error is still falling."
    elif condition < _WELL_CONDITIONED:
        cause = (
            "The system is well conditioned, but a deep graph, delays or low gains slow this law."
        )
    else:
        cause = f"At condition {condition:.3g}, in the data's own units, this law is slow."
    other = better_law(scenario, sturdy=True) if steps > choice.BUDGET else {}
    if other.get("algorithm.name") == choice.STURDY.name:
        return cause, other
    if steps < PRACTICAL_STEPS:
        return cause, {"run.max_steps": int(rounded_up(2 * steps))}
    return f"{cause} No practical budget is enough.", {}


def _on_timing(scenario: Scenario) -> Iterator[str]:
    if scenario.script.last_step >= scenario.max_steps and scenario.world is None:
        yield (
            f"The run ends at {duration_text(scenario.max_steps * scenario.h)}, before its events "
            "are over, so it can't converge. Raise run.max_steps."
        )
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
