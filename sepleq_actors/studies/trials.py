"""Runs of one scenario on several seeds, side by side."""

import os
import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from sepleq_actors.actors.simulate import simulate_blocking
from sepleq_actors.runtime.result import Result
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.settings import Engine


def engine_for(scenario: Scenario, wanted: Engine) -> Engine:
    return "actors" if wanted == "compiled" and not scenario.law.compilable else wanted


def for_study(scenario: Scenario, engine: Engine) -> Scenario:
    """With the law that was chosen held fixed."""
    changes = {
        "run.engine": engine_for(scenario, engine),
        "run.tolerance": scenario.situation.tolerance,
        "run.record": None,
    }
    return scenario.pinned(values=False, also=changes)


def run_seeds(scenario: Scenario, seeds: Iterable[int]) -> list[Result]:
    """On threads, since the compiled loop gives up the GIL. That also suits a caller in Jupyter."""
    variants = [scenario.with_seed(seed) for seed in seeds]
    stop = threading.Event()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        try:
            run = partial(simulate_blocking, stop=stop)
            if scenario.is_random:
                return list(pool.map(run, variants))
            first = pool.submit(run, variants[0]).result()
            return [first, *pool.map(run, variants[1:] if first.stored["drew"] else [])]
        finally:
            stop.set()


def precompile(scenario: Scenario) -> None:
    """Here, once, and not in every worker; they find it in the cache."""
    from sepleq_actors.compiled.laws import machine_code

    for role in scenario.roles:
        machine_code(role.law, scenario.b.shape[1], scenario.schema)
