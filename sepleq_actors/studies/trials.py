"""What all studies share: their engine, and runs of one scenario on several seeds."""

import contextvars
import logging
import os
import random
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from sepleq_actors.actors.simulate import simulate_blocking
from sepleq_actors.base import notebook
from sepleq_actors.base.equality import same
from sepleq_actors.base.errors import (
    InputError,
    has_package,
    refuse_async,
    require_package,
    users_code,
)
from sepleq_actors.base.logs import log
from sepleq_actors.compiled import background
from sepleq_actors.monitor.result import Result
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.settings import Engine

Holds = Callable[[Result], object]
"""A user's judgement of a run: true if it passes."""
STABLE = "stable"
"""In place of such a function: the loop must be stable."""
# Compiling takes seconds, which fewer steps of single agents don't win back.
_WORTH_COMPILING = 500_000


def passes(result: Result, holds: Holds | None) -> bool:
    """The one rule of all studies."""
    if holds is None:
        return result.passed
    if result.status in ("diverged", "failed"):
        return False
    with users_code("holds"):
        return bool(holds(result))


def check_holds(holds: object, may_be_stable: bool = True) -> None:
    if holds is None or (may_be_stable and isinstance(holds, str) and holds == STABLE):
        return
    if not callable(holds):
        other = ', or "stable"' if may_be_stable else ""
        raise InputError(f"holds: give a function of a result{other}, not {holds!r:.40}")
    refuse_async(holds, "holds")


def precompile(scenario: Scenario) -> None:
    """Here, once, and not in every worker; they find it in the cache."""
    require_package("numba", "The compiled engine")
    from sepleq_actors.compiled.laws import machine_code

    for role in scenario.roles:
        machine_code(role.law, scenario.b.shape[1], scenario.schema)


class Engines:
    """Chooses the engine for one study: the compiled one where it can, unless one is asked for."""

    def __init__(self, asked: Engine | None) -> None:
        self._asked = asked
        self._plain_laws: set[str] = set()

    def of(self, scenario: Scenario) -> Engine:
        name = scenario.law.name
        if self._asked == "actors" or not scenario.law.compilable or name in self._plain_laws:
            return "actors"
        try:
            precompile(scenario)
        except InputError:
            if "compiled" in (self._asked, scenario.settings.run.engine):
                raise
            self._plain_laws.add(name)
            why = "Numba can't compile it" if has_package("numba") else "Numba is not installed"
            words = f"{name} runs on the actors, which is slower, since {why}."
            log("study_runs_on_actors", logging.WARNING, law=name, message=words)
            notebook.remark(words)
            return "actors"
        return "compiled"

    def ready(self, scenario: Scenario) -> Scenario:
        engine = self.of(scenario)
        is_set = engine == scenario.settings.run.engine
        return scenario if is_set else scenario.replace({"run.engine": engine})

    def if_worth_it(self, scenario: Scenario, agent_steps: float) -> Engine:
        """For a search that no one asked to compile, and that is about so much work."""
        is_worth_it = scenario.law.is_built_in or agent_steps > _WORTH_COMPILING
        if is_worth_it and scenario.law.compilable and background.is_allowed():
            with suppress(InputError):  # What Numba can't compile runs as it is.
                precompile(scenario)
                return "compiled"
        return scenario.settings.run.engine


def require_judge(scenario: Scenario, holds: Holds | None) -> None:
    if holds is None and scenario.goal.kind == "none":
        raise InputError(
            "goal: is missing, so nothing tells a good run from a bad one. Give one, as in "
            'goal={"metric": NAME}, or judge each run with holds= (--holds)'
        )


def for_study(scenario: Scenario, engine: Engine | None, records: bool = False) -> Scenario:
    """With the law that was chosen held fixed."""
    changes: dict[str, object] = {"run.engine": Engines(engine).of(scenario)}
    if not records:
        changes["run.record"] = None
    if not (records or scenario.is_loop):
        changes["run.tolerance"] = scenario.situation.tolerance
    return scenario.pinned(values=False, also=changes)


def is_same_run(one: Result, other: Result) -> bool:
    return same(
        *([run.status, run.states, [*run.measures.values()], run.metrics] for run in (one, other))
    )


def _global_generators() -> object:
    return random.getstate(), np.random.get_state()  # noqa: NPY002


def _has_users_code(scenario: Scenario) -> bool:
    laws_are_ours = all(role.law.is_built_in for role in scenario.roles)
    return not laws_are_ours or scenario.is_loop or callable(scenario.settings.signal)


def run_seeds(scenario: Scenario, seeds: Iterable[int]) -> list[Result]:
    """A run for each seed; or just one, where the seeds were seen to give the same run.

    On threads, since the compiled loop gives up the GIL. That also suits a caller in Jupyter.
    """
    variants = [scenario.with_seed(seed) for seed in seeds]
    stop = threading.Event()
    context = contextvars.copy_context()

    def run(variant: Scenario) -> Result:
        return context.copy().run(simulate_blocking, variant, stop=stop)

    # A world takes the GIL at every step, and threads would only wait for each other.
    with ThreadPoolExecutor(1 if scenario.is_loop else os.cpu_count()) as pool:
        try:
            if scenario.is_random:
                return list(pool.map(run, variants))
            generators = _global_generators()
            results = list(pool.map(run, variants[: 2 if _has_users_code(scenario) else 1]))
            has_drawn = results[0].stored["drew"] or not same(generators, _global_generators())
            if not has_drawn and is_same_run(results[0], results[-1]):
                return results[:1]
            return [*results, *pool.map(run, variants[len(results) :])]
        finally:
            stop.set()
