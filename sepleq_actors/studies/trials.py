"""Runs of one scenario on several seeds, side by side."""

import os
import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from sepleq_actors.actors.simulate import simulate_blocking
from sepleq_actors.core.result import Result
from sepleq_actors.scenario.advice import tolerance_of
from sepleq_actors.scenario.scenario import Scenario


def for_study(scenario: Scenario, engine: str) -> Scenario:
    return scenario.replace({"run.engine": engine, "run.tolerance": tolerance_of(scenario)})


def is_random(scenario: Scenario) -> bool:
    """Whether the seed matters."""
    faults, clocks, graphs = scenario.faults, scenario.clocks, scenario.graphs
    return bool(
        faults.drop.any()
        or faults.loss_models
        or faults.latency_models
        or faults.noise
        or clocks.jitter.any()
        or clocks.awake.min() < 1
        or (graphs.switches and not graphs.cyclic)
    )


def run_seeds(scenario: Scenario, seeds: Iterable[int]) -> list[Result]:
    """On threads, since the compiled loop gives up the GIL. That also suits a caller in Jupyter."""
    variants, stop = [scenario.with_seed(seed) for seed in seeds], threading.Event()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        try:
            runs = variants if is_random(scenario) else variants[:1]
            return list(pool.map(partial(simulate_blocking, stop=stop), runs))
        finally:
            stop.set()
