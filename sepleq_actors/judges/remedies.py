"""A change of settings, and the words that propose it."""

import numpy as np

from sepleq_actors.base.section import plain_word
from sepleq_actors.monitor.endings import Remedy
from sepleq_actors.scenario.scenario import Scenario

Advice = tuple[str, Remedy]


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


def without_given_values(scenario: Scenario) -> Remedy:
    own = scenario.settings.algorithms.get(name := plain_word(scenario.law.name))
    remedy: Remedy = {f"algorithms.{name}": None} if own and own.values else {}
    told = {key: None for key in scenario.settings.algorithm.values if key in scenario.values}
    return scenario.overrides_for(told) | remedy


def proposing(cause: str, lead: str, remedy: Remedy) -> Advice:
    return (f"{cause} {lead}, {in_words(remedy)}." if remedy else cause), remedy
