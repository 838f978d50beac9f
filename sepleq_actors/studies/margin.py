"""The worst network on which a scenario still converges within its budget."""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sepleq_actors.actors.simulate import require_scenario
from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.base.units import seconds
from sepleq_actors.runtime.result import SUCCESSES
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.tables import Engine
from sepleq_actors.studies.trials import for_study, run_seeds

SEEDS = 4
_FAULTS = {"drop": "drop", "loss": "drop", "latency": "latency", "delay": "latency"}


class _Edge(NamedTuple):
    key: str
    passes: float | None
    """The largest value found to converge on every seed; None if not even 0 does."""
    fails: float
    """The next value up; NaN where that was refused, and so never ran."""


class Margin(_Edge):
    """The most of a fault that a scenario bears, and the next value up."""

    always_biased = False
    """Whether even the least value tried leaves a wrong answer, and not just a late one."""
    refusal = ""
    """Why the next value up is no valid setting, where that ended the search."""


def margin(
    scenario: Scenario,
    fault: str,
    *,
    engine: Engine = "compiled",
    on_trial: Callable[[], object] | None = None,
) -> Margin:
    """Bisect on "drop", to 1%, or on a constant "latency", to one step.

    It assumes that more loss or delay never helps. Gains that the scenario leaves out are chosen
    anew for each network, as a run would choose them.
    """
    require_scenario(scenario, "margin")
    if (name := _FAULTS.get(fault.removeprefix("network."))) is None:
        raise InputError(f"there is no margin of {fault!r}; {suggestion(fault, _FAULTS)}")
    key, graph, first = f"network.{name}", scenario.graphs.mean, scenario.settings.seed
    if not np.isnan(getattr(graph, name)).any():
        raise InputError(f"{key} has no effect: the graph gives each link its own. Remove those")
    scenario = for_study(scenario, engine)

    def value(level: int) -> float:
        return level / 100 if name == "drop" else seconds(level * scenario.h)

    refusals: dict[int, str] = {}
    biased: set[int] = set()

    def fails(level: int) -> bool:
        if on_trial:
            on_trial()
        try:
            worse = scenario.replace({key: value(level)})
        except InputError as error:  # Such as a rate of loss that its bursts can't reach.
            refusals[level] = str(error)
            return True
        ends = {run.status for run in run_seeds(worse, range(first, first + SEEDS))}
        if "biased" in ends:
            biased.add(level)
        return not ends.issubset(SUCCESSES)

    if fails(0):
        if 0 in refusals:
            raise InputError(f"at {key} = 0: {refusals[0]}")
        return Margin(key, None, 0.0)
    low, high = (1, 100) if name == "drop" else (1, 1)
    while name == "latency" and high < scenario.settings.run.max_steps and not fails(high):
        low, high = high + 1, 2 * high
    edge = bisect.bisect(range(high), False, low, key=fails)
    found = Margin(key, value(edge - 1), math.nan if edge in refusals else value(edge))
    found.refusal, found.always_biased = refusals.get(edge, ""), edge == 1 and 1 in biased
    return found
