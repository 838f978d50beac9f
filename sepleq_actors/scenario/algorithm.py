"""Which law a scenario runs, and with which values of its parameters."""

from collections.abc import Mapping, Sequence

import numpy as np

from sepleq_actors.agent.roles import Gains, Role
from sepleq_actors.base.arrays import Flags, Floats
from sepleq_actors.base.errors import InputError, located, suggestion
from sepleq_actors.base.section import plain_word
from sepleq_actors.model.law import Law, Situation, Theory, Values
from sepleq_actors.model.names import Roster
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.network.events import Change
from sepleq_actors.scenario.registry import USUAL_LAW, find_law
from sepleq_actors.scenario.settings import AgentSettings, Settings


def named_law(settings: Settings, *others: Law) -> Law | None:
    told = settings.algorithm
    if told.law is not None or "name" not in told.model_fields_set:
        return told.law  # type: ignore[no-any-return]
    with located("algorithm.name"):
        return find_law(told.name, *others)


def check_names(law: Law, given: Mapping[str, float], place: str) -> None:
    for name in given:
        if name not in law.parameters:
            mend = suggestion(name, law.parameters) if law.parameters else "it has none"
            raise InputError(f"{place}.{name}: {law.name} has no such parameter; {mend}")


def given_values(law: Law, settings: Settings) -> dict[str, float]:
    """What the user set for this law. `[algorithm]` overrides `[algorithms.NAME]`."""
    told = settings.algorithm
    own = settings.algorithms.get(plain_word(law.name))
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
    law.admit(situation)
    with located("algorithm"):
        chosen = law.theory.choose(law, situation, given)
        if law.gains and type(law.theory).choose is Theory.choose:
            from sepleq_actors.linear.laws.parts.gains import GainRule

            chosen = GainRule().choose(law, situation, given)
        open_ones = {k: v for k, v in chosen.items() if law.params.get(k) is None}
        return completed(law, {**open_ones, **given}, "The law has no default for it")


def check_graphs(law: Law, graphs: GraphSequence) -> None:
    for number, graph in enumerate(graphs.members):
        place = f"graph.graphs[{number}]" if graphs.switches else "graph"
        other = f'algorithm.name = "{USUAL_LAW}"'
        if law.needs_balance and not graph.is_balanced:
            sends = graph.sending_weight
            hears = graph.listening_weight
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


def _own_role(
    shared: Role, told: AgentSettings, settings: Settings, shape: tuple[int, int]
) -> Role:
    law = told.law or shared.law
    first = shared.law
    with located("law"):
        law = find_law(law, first) if isinstance(law, str) else law
        sends_the_same = law.message_form(*shape) == first.message_form(*shape)
        if not sends_the_same or law.centralised != first.centralised:
            raise InputError(
                f"{law.name} must send the same messages as {first.name}; declare those"
            )
    check_names(law, told.values, "params")
    values = {name: shared.values[name] for name in law.parameters if name in shared.values}
    if law is not first and (own := settings.algorithms.get(plain_word(law.name))):
        values |= own.values
    values = completed(law, values | told.values, "The law has no default for it")
    return Role(law, Gains.of(shared.values)._asdict() | values, shared.agents)


def roles_of(shared: Role, settings: Settings, roster: Roster, m: int) -> list[Role]:
    """The role of all, and then those of single agents."""
    roles = []
    for name, told in settings.agents.items():
        if told.law is not None or told.values:
            with located(f"agents.{name}"):
                role = _own_role(shared, told, settings, (m, len(shared.agents)))
                roles.append(role._replace(agents=np.array([roster.position(name)])))
    rest = np.setdiff1d(shared.agents, [role.agents[0] for role in roles])
    return [shared._replace(agents=rest), *roles]


def faulty_agents(settings: Settings, roster: Roster) -> Flags:
    faulty = np.zeros(len(roster.names), dtype=bool)
    seen = set()
    for name, told in settings.agents.items():
        with located(f"agents.{name}"):
            if (agent := roster.position(name)) in seen:
                raise InputError("this agent is given twice; merge the two tables")
        seen.add(agent)
        faulty[agent] = told.faulty
    return faulty


def check_record(settings: Settings, roles: list[Role]) -> None:
    known = [name for role in roles for name in role.law.state]
    for name in settings.run.fields:
        if not any(role.law.may_have(name) for role in roles):
            mend = suggestion(name, ["states", "messages", *known])
            raise InputError(f"run.record: {name!r:.60} is unknown; {mend}")


def admit_data(
    roles: list[Role],
    A: Floats,
    b: Floats,
    changes: Mapping[int, list[Change]],
    names: Sequence[str],
) -> None:
    """Each agent's data, at the start and after each update."""
    updates = [change for together in changes.values() for change in together]
    for law, values, agents in roles:
        if type(law.theory).admit_data is not Theory.admit_data:
            own = [Change(i, (A[i], b[i])) for i in agents.tolist()]
            for agent, data, _ in (*own, *updates):
                with located(f"algorithm: agent {names[agent]}"):
                    if data is not None:
                        law.theory.admit_data(values, len(names), *data, None)
