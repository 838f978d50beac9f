"""What all studies share: their engine, and runs of one scenario on several seeds."""

import contextvars
import logging
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

from sepleq_actors.actors.simulate import simulate_blocking
from sepleq_actors.base import notebook
from sepleq_actors.base.errors import InputError, has_package, require_package
from sepleq_actors.base.logs import log
from sepleq_actors.monitor.result import Result
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.settings import Engine

Holds = Callable[[Result], object]
"""A user's judgement of a run: true if it passes."""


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
    if not (records or scenario.world):
        changes["run.tolerance"] = scenario.situation.tolerance
    return scenario.pinned(values=False, also=changes)


def run_seeds(scenario: Scenario, seeds: Iterable[int]) -> list[Result]:
    """On threads, since the compiled loop gives up the GIL. That also suits a caller in Jupyter."""
    variants = [scenario.with_seed(seed) for seed in seeds]
    stop = threading.Event()
    context = contextvars.copy_context()

    def run(variant: Scenario) -> Result:
        return context.copy().run(simulate_blocking, variant, stop=stop)

    # A world takes the GIL at every step, and threads would only wait for each other.
    with ThreadPoolExecutor(1 if scenario.world else os.cpu_count()) as pool:
        try:
            if scenario.is_random:
                return list(pool.map(run, variants))
            first = pool.submit(run, variants[0]).result()
            return [first, *pool.map(run, variants[1:] if first.stored["drew"] else [])]
        finally:
            stop.set()
