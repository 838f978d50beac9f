"""What a scenario's agents run in, in words."""

import numpy as np

from sepleq_actors.base.units import duration_text
from sepleq_actors.model.graph import MEASURED
from sepleq_actors.model.world import name_of
from sepleq_actors.network.words import keys_in_words
from sepleq_actors.scenario.scenario import Scenario


def _network(scenario: Scenario) -> str:
    graph = scenario.graphs.mean
    parts = [keys_in_words(scenario.settings.network)]
    if any(not np.isnan(getattr(graph, key)).all() for key in MEASURED):
        parts.append("each link as the graph's file has it")
    words = "; ".join(filter(None, parts)) or "no delay and no loss"
    if scenario.world is not None and scenario.world.has("links"):
        words += ", besides what the world does to links"
    return words


def setting_of(scenario: Scenario) -> dict[str, str]:
    told = scenario.settings
    graph = scenario.graphs.mean
    words = {
        "graph": f"{graph.agents:,} agents, {graph.links:,} links",
        "world": name_of(scenario.world.kind) if scenario.world else "",
        "step": duration_text(scenario.h),
        "network": _network(scenario),
        "sensors": keys_in_words(told.sensors) if told.sensors else "",
        "actuators": keys_in_words(told.actuators) if told.actuators else "",
        "seed": str(told.seed),
    }
    return {label: text for label, text in words.items() if text}
