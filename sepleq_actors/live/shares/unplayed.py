"""The keys of a scenario that its live agents can't follow."""

import logging

from sepleq_actors.base.errors import in_a_sentence
from sepleq_actors.base.logs import log
from sepleq_actors.scenario.scenario import Scenario


def unplayed_keys(scenario: Scenario) -> list[str]:
    """Without those of `run`, which says how a simulation ends and what it records."""
    settings = scenario.settings
    clocks = scenario.clocks
    is_set = {
        "clock.awake": clocks.awake.min() < 1,
        "clock.phases": clocks.phases.any(),
        "clock.jitter": clocks.jitter.any(),
        "network.noise": scenario.faults.noise,
        "network.quantum": scenario.faults.quantum,
        "events": settings.events,
        "signal": settings.signal,
        "agents.NAME.faulty": scenario.faulty.any(),
    }
    return [key for key, value in is_set.items() if value]


def warn_of_unplayed(scenario: Scenario) -> None:
    if keys := unplayed_keys(scenario):
        words = f"Live agents ignore {in_a_sentence(sorted(keys))}, which only a simulation plays."
        log("keys_not_played", logging.WARNING, keys=keys, message=words)
