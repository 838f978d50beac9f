"""Which law a scenario runs, and with which values of its parameters."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sepleq_actors.algorithms.law import GAINS, Law
from sepleq_actors.algorithms.parts import choice
from sepleq_actors.algorithms.registry import find_law
from sepleq_actors.algorithms.theory import Situation, Values
from sepleq_actors.base.errors import InputError, located, suggestion
from sepleq_actors.base.section import plain_word
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.network.events import Script
from sepleq_actors.scenario.settings import Settings


class Gains(NamedTuple):
    """The paper's three; 1 for those that a law doesn't use."""

    alpha: float
    beta: float
    gamma: float

    @classmethod
    def of(cls, values: Values) -> "Gains":
        return cls(*(float(values.get(gain, 1.0)) for gain in GAINS))


def named_law(settings: Settings, *others: Law) -> Law | None:
    told = settings.algorithm
    if told.law is not None or "name" not in told.model_fields_set:
        return told.law  # type: ignore[no-any-return]
    with located("algorithm.name"):
        return find_law(told.name, *others)


def default_choice(settings: Settings, situation: Situation, script: Script) -> choice.Choice:
    given = settings.algorithm.values
    if given and given.keys() <= set(choice.STURDY.parameters):
        return choice.Choice(choice.STURDY, "its parameter is given")
    if given:
        return choice.usual("gains are given")
    if not settings.run.tolerance:
        return choice.usual("run.tolerance = 0 asks for a fixed number of steps")
    return choice.best_for(situation, max(script.last_step, 0), not script.present.all())


def check_names(law: Law, given: Mapping[str, float], place: str) -> None:
    for name in given:
        if name not in law.parameters:
            mend = suggestion(name, law.parameters) if law.parameters else "it has none"
            raise InputError(f"{place}.{name}: {law.name} has no such parameter; {mend}")


def given_values(law: Law, settings: Settings) -> dict[str, float]:
    """What the user set for this law. `[algorithm]` overrides `[algorithms.NAME]`."""
    told, own = settings.algorithm, settings.algorithms.get(plain_word(law.name))
    check_names(law, told.params, "algorithm.params")
    check_names(law, own.values if own else {}, f"algorithms.{law.name}")
    values = (own.values if own else {}) | told.values
    return {name: values[name] for name in law.parameters if name in values}


def completed(law: Law, values: Values, mend: str) -> dict[str, float]:
    """A number for each parameter, checked."""
    defaults = {name: value for name, value in law.params.items() if value is not None}
    found = {**defaults, **values}
    for name in law.parameters:
        if name not in found:
            raise InputError(f"{'' if name in law.gains else 'params.'}{name}: is missing. {mend}")
    whole = {name: float(found[name]) for name in law.parameters}
    law.theory.check(whole)
    return whole


def resolve_values(law: Law, given: Values, situation: Situation) -> dict[str, float]:
    check_graphs(law, situation.graphs)
    law.theory.admit(law, situation)
    with located("algorithm"):
        chosen = law.theory.choose(law, situation, given)
        open_ones = {k: v for k, v in chosen.items() if law.params.get(k) is None}
        return completed(law, {**open_ones, **given}, "The law has no default for it")


def check_graphs(law: Law, graphs: GraphSequence) -> None:
    for number, graph in enumerate(graphs.members):
        place = f"graph.graphs[{number}]" if graphs.switches else "graph"
        other = f'algorithm.name = "{choice.USUAL.name}"'
        if law.needs_balance and not graph.is_balanced:
            sends, hears = graph.sending_weight, graph.listening_weight
            agent = int(np.argmax(np.abs(sends - hears)))
            raise InputError(
                f"{place}: {law.name} needs a balanced graph, but agent {graph.name(agent)} sends "
                f"with weight {sends[agent]:.10g} and listens with {hears[agent]:.10g}. "
                f"Set graph.balance = true, or {other}"
            )
        if law.knows_v_bar and not graph.is_strongly_connected:
            raise InputError(
                f"{place}: {law.name} needs each graph to be strongly connected. Set {other}"
            )
