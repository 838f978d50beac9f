"""Which law a scenario runs, and with which values of its parameters."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sepleq_actors.agent.roles import Gains, Role
from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.base.errors import InputError, listing, located, suggestion
from sepleq_actors.base.section import plain_word
from sepleq_actors.model.fields import places_in
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.law import Law, Situation, Theory
from sepleq_actors.model.names import Roster
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.model.values import Values
from sepleq_actors.network.events import Change
from sepleq_actors.scenario.registry import USUAL_LAW, find_law
from sepleq_actors.scenario.settings import AgentSettings, Settings


def named_law(settings: Settings, *others: Law) -> Law | None:
    told = settings.algorithm
    if told.law is None and "name" not in told.model_fields_set and settings.problem.is_absent:
        return next(iter(own_laws(settings, *others)), None)
    if told.law is not None or "name" not in told.model_fields_set:
        return told.law  # type: ignore[no-any-return]
    with located("algorithm.name"):
        return find_law(told.name, *others)


def own_laws(settings: Settings, *known: Law) -> list[Law]:
    found = []
    for name, told in settings.agents.items():
        if told.law is not None:
            with located(f"agents.{name}.law"):
                found.append(find_law(told.law, *known) if isinstance(told.law, str) else told.law)
    return found


def check_names(law: Law, given: Iterable[str], place: str) -> None:
    for name in given:
        if name not in law.parameters:
            mend = suggestion(name, law.parameters) if law.parameters else "it has none"
            raise InputError(f"{place}.{name}: {law.name} has no such parameter; {mend}")


def given_values(law: Law, settings: Settings) -> dict[str, float]:
    """What the user set for this law. `[algorithm]` overrides `[algorithms.NAME]`."""
    told = settings.algorithm
    own = settings.algorithms.get(plain_word(law.name))
    of_others = {name for other in own_laws(settings, law) for name in other.parameters}
    check_names(law, [name for name in told.params if name not in of_others], "algorithm.params")
    check_names(law, own.values if own else {}, f"algorithms.{law.name}")
    values = (own.values if own else {}) | told.values
    return {name: values[name] for name in law.parameters if name in values}


def completed(law: Law, values: Values, mend: str) -> dict[str, float]:
    """A value for each parameter, checked."""
    defaults = {name: value for name, value in law.params.items() if value is not None}
    found = {**defaults, **values}
    for name in law.parameters:
        if name not in found:
            raise InputError(f"{'' if name in law.gains else 'params.'}{name}: is missing. {mend}")
        shape = np.shape(found[name])
        if name in (*defaults, *law.gains) and shape != (own := law.parameter_shapes[name]):
            raise InputError(f"params.{name}: has shape {shape}; give {own or 'one number'}")
    whole = {name: np.asarray(found[name], np.float64).tolist() for name in law.parameters}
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


def _own_role(shared: Role, told: AgentSettings, settings: Settings) -> Role:
    law = told.law or shared.law
    first = shared.law
    with located("law"):
        law = find_law(law, first) if isinstance(law, str) else law
        if law.compilable != first.compilable or law.centralised != first.centralised:
            raise InputError(
                f"{law.name} must send the same messages as {first.name}: all Laws, or all "
                "Behaviours, and all centralised or none"
            )
    check_names(law, told.values, "params")
    # It keeps its own defaults, and takes what was chosen only where it has none.
    values = {
        name: value
        for name, value in {**shared.values, **settings.algorithm.values}.items()
        if law is first or name in settings.algorithm.values or law.params.get(name) is None
    }
    if law is not first and (own := settings.algorithms.get(plain_word(law.name))):
        values |= own.values
    values = completed(law, values | told.values, "The law has no default for it")
    return Role(law, Gains.of(shared.values)._asdict() | values, shared.agents)


def roles_of(shared: Role, settings: Settings, roster: Roster) -> list[Role]:
    """The role of all, and then those of single agents."""
    roles = []
    for name, told in settings.agents.items():
        if told.law is not None or told.values:
            with located(f"agents.{name}"):
                role = _own_role(shared, told, settings)
                roles.append(role._replace(agents=np.array([roster.position(name)])))
    rest = np.setdiff1d(shared.agents, [role.agents[0] for role in roles])
    is_named = settings.algorithm.model_fields_set & {"law", "name"}
    if settings.problem.is_absent and not (is_named or shared.law.is_built_in):
        for name in roster.names:
            if getattr(settings.agents.get(name), "law", None) is None:
                raise InputError(f"algorithm: is missing, and agent {name} has no law; give one")
    roles.insert(0, shared._replace(agents=rest))
    return [role._replace(law=role.law.shaped_by(role.values)) for role in roles]


def hearing_of(roles: list[Role], graph: Graph, m: int) -> dict[int, Ints]:
    """For each link whose ends lay a message out differently, the place of each number heard."""
    n = graph.agents
    if len(roles) == 1 and roles[0].law.hears is None and roles[0].law.compilable:
        return {}
    role_of = np.empty(n, np.int64)
    for number, role in enumerate(roles):
        role_of[role.agents] = number
    pairs = role_of[graph.sender] * len(roles) + role_of[graph.receiver]
    hearing = dict[int, Ints]()
    offered = dict[Law, set[str]]()
    for pair in np.unique(pairs).tolist():
        sender, receiver = (roles[number].law for number in divmod(pair, len(roles)))
        sent = sender.sent(m, n)
        offered.setdefault(receiver, set()).update(sent)
        try:
            places = places_in(sent, receiver.heard(m, n))
        except InputError as error:
            words = f"agents: {sender.name} {error} by {receiver.name}; make them agree"
            raise InputError(words) from None
        if places is not None and receiver.compilable:
            hearing |= dict.fromkeys(np.flatnonzero(pairs == pair).tolist(), places)
    for law, fields in offered.items():
        if unsent := [name for name in law.heard(m, n) if name not in fields]:
            raise InputError(
                f"agents: {law.name} hears {unsent[0]}, but those that it listens to send "
                f"{listing(sorted(fields)) or 'nothing'}. Declare what it `hears`, or have them "
                "send the same messages"
            )
    return hearing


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
            mend = suggestion(name, ["states", "messages", "sensed", "action", *known])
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
