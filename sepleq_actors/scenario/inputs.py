"""The problem and the graphs that settings describe, placed on one list of agents."""

from collections.abc import Callable, Sequence

import numpy as np

from sepleq_actors.base.arrays import Ints
from sepleq_actors.base.errors import InputError, listing, located, suggestion
from sepleq_actors.linear.system.problem import Problem
from sepleq_actors.linear.system.reading import Hints, from_arrays, read_problem
from sepleq_actors.model.data import from_flattened
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.names import (
    checked_names,
    is_number,
    lookalikes,
    natural_order,
    without_zeros,
)
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.readers.arrays import read_numpy
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.graphs import read_adjacency, read_graph
from sepleq_actors.scenario.settings import GraphSettings, ProblemSettings

_USUAL_AGENTS = 10
_OF_ANY_SIZE = ("ring", "complete", "random", "path", "star", "grid", "erdos_renyi", "geometric")


def build_inputs(
    problem_settings: ProblemSettings,
    graph_settings: GraphSettings,
    files: Files,
    admit_size: Callable[[int, int], None],
) -> tuple[Problem, GraphSequence]:
    """`admit_size` may refuse the counts of agents and unknowns, as soon as they are known."""
    members = {f"graph.graphs[{i}]": member for i, member in enumerate(graph_settings.graphs or ())}
    members = members or {"graph": graph_settings}
    sized: dict[str, Graph] = {}
    ids: dict[str, str] = {}
    for place, member in members.items():
        with located(place):
            if member.agents or member.kind not in _OF_ANY_SIZE:
                graph = _graph(member, member.agents or 0, files)
                ids |= graph.ids
                sized[place] = _shaped(graph, member, graph_settings, files)
    labels = natural_order(name for graph in sized.values() for name in graph.names or ())
    graph_agents = max([len(labels), *(graph.agents for graph in sized.values())]) or None
    if problem_settings.kind is not None:
        admit_size(
            problem_settings.agents or graph_agents or _USUAL_AGENTS, problem_settings.unknown_count
        )
    elif isinstance(A := problem_settings.A, np.ndarray) and A.ndim == 3:
        admit_size(len(A), A.shape[2])
    with located("problem"):
        problem = _problem(problem_settings, graph_agents, files)
    admit_size(problem.agents, problem.size)
    if graph_settings.largest_component and problem.names and set(labels) < set(problem.names):
        left_out = listing(name for name in problem.names if name not in set(labels))
        raise InputError(
            f"graph.largest_component: it leaves out {left_out}, whose data the solution needs. "
            "Remove that data, or add links"
        )
    with located("graph"):
        if problem_settings.kind and not problem.names and len(labels) == problem.agents:
            # Generated data is no one's in particular, so any labels will do.
            names = labels
            positions = {label: i for i, label in enumerate(labels)}
        elif ids and {*labels} <= ids.keys() and not {*labels} & {*(problem.names or ())}:
            names, positions = _match_by_ids(
                problem, {label: ids[label] for label in labels}, files
            )
        else:
            names, positions = _match_despite_zeros(problem, labels, files)
    if pair := lookalikes(names):
        files.note(f"{pair[0]!r} and {pair[1]!r} count as two agents. If they are one, fix that.")
    graphs = []
    for place, member in members.items():
        with located(place):
            graph = sized.get(place) or _shaped(
                _graph(member, problem.agents, files), member, graph_settings, files
            )
            graph = graph.placed(_positions(graph, positions, problem.agents), names)
            graph = _reweighted(graph, member)
            if member is not graph_settings:
                graph = _reweighted(graph, graph_settings)
            graphs.append(graph)
    with located("graph"):
        sequence = GraphSequence(graphs, graph_settings.dwell, graph_settings.order == "cyclic")
    return problem, sequence


def require_connected(graphs: GraphSequence, dead: Sequence[str]) -> None:
    with located("graph"):
        subject = "the graphs' union" if graphs.switches else "the graph"
        _require_connected(graphs.mean, subject, dead)


def _problem(settings: ProblemSettings, graph_agents: int | None, files: Files) -> Problem:
    agents = settings.agents or graph_agents
    if settings.kind == "none":
        problem = Problem.without_data(agents or _USUAL_AGENTS, settings.unknown_count)
    elif settings.kind is not None:
        condition = settings.condition if settings.kind == "random" else None
        problem = Problem.random(
            agents or _USUAL_AGENTS, settings.size, condition=condition, seed=settings.seed
        )
    elif isinstance(settings.data, str):
        with located(settings.data):
            arrays = from_flattened(read_numpy(files.binary(settings.data)))
        problem = Problem.from_data(arrays, settings.size)
    elif settings.data is not None:
        problem = Problem.from_data(settings.data, settings.size)
    elif settings.file is not None:
        hints = Hints(
            agents=agents,
            rectangular=settings.least_squares,
            agent_axis=settings.agent_axis,
            matrix_name=settings.variables.A,
            vector_name=settings.variables.b,
            rhs_file=settings.rhs,
            rhs=settings.b,
            table=settings,
            given=frozenset(
                key for key in settings.model_fields_set if getattr(settings, key) is not None
            ),
        )
        problem = read_problem(files, settings.file, hints)
    elif settings.A is None:
        problem = Problem.average(settings.b)
    else:
        problem = from_arrays(settings.A, settings.b, agents).changed(rows=settings.rows)
    if settings.agents not in (None, problem.agents):
        raise InputError(f"agents is {settings.agents}, but the data is of {problem.agents} agents")
    for text in problem.notes:
        files.note(text)
    unknowns = settings.unknowns
    if unknowns and settings.intercept and len(unknowns) == problem.size - 1:
        unknowns = ["intercept", *unknowns]
    problem = problem.changed(
        names=checked_names(settings.names, problem.agents, "agents") or problem.names,
        unknowns=checked_names(unknowns, problem.size, "unknowns") or problem.unknowns,
        standardise=settings.standardise,
    )
    return problem.with_ridge(settings.ridge) if settings.ridge else problem


def _shaped(graph: Graph, own: GraphSettings, whole: GraphSettings, files: Files) -> Graph:
    for text in graph.notes:
        files.note(f"{own.file}: {text}" if own.file else text)
    if own.undirected or whole.undirected:
        graph = graph.undirected()
    if own.largest_component and not graph.is_strongly_connected:
        before = graph.agents
        graph = graph.largest_component()
        files.note(
            f"The graph is cut to its largest component: {graph.agents:,} of {before:,} agents."
        )
    return graph


def _graph(settings: GraphSettings, agents: int, files: Files) -> Graph:
    match settings.kind:
        case "ring":
            return Graph.ring(agents)
        case "complete":
            return Graph.complete(agents)
        case "random":
            return Graph.random(agents, settings.degree, seed=settings.seed)
        case "path":
            return Graph.path(agents)
        case "star":
            return Graph.star(agents)
        case "grid":
            return Graph.grid(agents, settings.columns)
        case "erdos_renyi":
            return Graph.erdos_renyi(agents, settings.probability, seed=settings.seed)
        case "geometric":
            return Graph.geometric(agents, settings.radius, seed=settings.seed)
        case "g1" | "g1_unbalanced":
            return Graph.g1(balanced=settings.kind == "g1")
        case "g2" | "g2_unbalanced":
            return Graph.g2(balanced=settings.kind == "g2")
        case "adjacency" if settings.file is not None:
            return read_adjacency(files, settings.file, settings.variable)
    if settings.file is not None:
        return read_graph(files, settings.file, settings.channel)
    if settings.adjacency is not None:
        return Graph.from_adjacency(settings.adjacency)
    if isinstance(settings.edges, Graph):
        return settings.edges
    if hasattr(settings.edges, "to_directed"):
        return Graph.from_networkx(settings.edges)
    if not isinstance(settings.edges, list | tuple | np.ndarray):
        raise InputError("edges must be a list, as in [[0, 1], [1, 0]]")
    return Graph.from_edges(settings.edges)


def _reweighted(graph: Graph, settings: GraphSettings) -> Graph:
    if settings.weight is not None:
        weight = np.array(settings.weight)
        if settings.kind == "ring" and len(weight) == graph.agents:
            graph = graph.with_weights(weight[graph.receiver])
        elif len(weight) == 1:
            graph = graph.with_weights(weight[0])
        else:
            raise InputError("weight takes one number, or on a ring one for each agent")
    if settings.balance:
        _require_connected(graph, "the graph to balance")
        graph = graph.balanced()
    return graph


def _match_by_ids(
    problem: Problem, ids: dict[str, str], files: Files
) -> tuple[tuple[str, ...], dict[str, int]]:
    """The data uses none of the graph's names, so the nodes' ids or the matrix's rows decide."""
    label_by_id = {own: label for label, own in ids.items()}
    order = natural_order(label_by_id)
    if problem.names and {*order} <= {*problem.names}:
        return problem.names, {label: problem.names.index(own) for label, own in ids.items()}
    labels = tuple(label_by_id[own] for own in order)
    if len(labels) != problem.agents:
        return _match_despite_zeros(problem, labels, files)
    pairs = zip(problem.names or map(str, range(len(labels))), labels, strict=True)
    files.note(
        "The data uses none of the graph's names, so they are paired in order: "
        f"{listing(map(' with '.join, pairs), 4)}. Give both the same names to say which is which."
    )
    return problem.names or labels, {label: i for i, label in enumerate(labels)}


def _match_despite_zeros(
    problem: Problem, labels: tuple[str, ...], files: Files
) -> tuple[tuple[str, ...], dict[str, int]]:
    """One file may say 01 where another says 1, so long as that names one agent."""
    names = problem.names or ()
    plain_names, plain_labels = (tuple(map(without_zeros, each)) for each in (names, labels))
    if len({*plain_names}) < len(names) or len({*plain_labels}) < len(labels):
        return _match(problem, labels, files)
    found, positions = _match(problem.changed(names=plain_names or None), plain_labels, files)
    spelt = dict(zip(plain_labels, labels, strict=True))
    spelt |= dict(zip(plain_names, names, strict=True))
    as_written = tuple(spelt.get(name, name) for name in found)
    return as_written, {label: positions[without_zeros(label)] for label in labels}


def _match(
    problem: Problem, labels: tuple[str, ...], files: Files
) -> tuple[tuple[str, ...], dict[str, int]]:
    """The agents' names, and the position among them of each label that the graphs use."""
    n = problem.agents
    countings = [tuple(map(str, range(first, first + n))) for first in (0, 1)]
    counted = next((names for names in countings if set(labels) <= set(names)), None)
    if problem.names and set(labels) <= set(problem.names):
        order = problem.names
    elif counted and not (problem.names and any(map(is_number, problem.names))):
        order = counted
    elif counted and problem.names in countings and len(labels) == n:
        order = counted
        files.note(
            f"The problem counts agents from {problem.names[0]} and the graph from {counted[0]}. "
            "They are paired in order, and go by the problem's numbers."
        )
    elif len(labels) == n and not (problem.names or _nearly_counted(labels, n)):
        order = labels
    elif len(labels) == n and problem.names in countings and not any(map(is_number, labels)):
        files.note(_paired_in_order(labels))
        return labels, {label: i for i, label in enumerate(labels)}
    else:
        raise _mismatch(problem, labels, problem.names or countings[labels[0] == "1"], files)
    if order is labels or (order is counted and problem.names not in (None, *countings)):
        files.note(_paired_in_order(problem.names or labels))
    return problem.names or order, {label: i for i, label in enumerate(order)}


def _nearly_counted(labels: tuple[str, ...], n: int) -> bool:
    """0 to n − 1, or 1 to n, but for one label, which is then more likely a slip than a name."""
    return n > 2 and sum(is_number(label) and int(label) <= n for label in labels) >= n - 1


def _paired_in_order(names: tuple[str, ...]) -> str:
    return (
        f"Only one of the problem and the graph names the agents, so they are paired in this "
        f"order: {listing(names, 5)}. Set problem.names to say which data is whose."
    )


def _mismatch(
    problem: Problem, labels: tuple[str, ...], expected: tuple[str, ...], files: Files
) -> InputError:
    known = set(expected)
    stranger = next(label for label in labels if label not in known)
    place = f"{files.first_seen[stranger]}: " if stranger in files.first_seen else ""
    if problem.names and not any(map(is_number, expected)):
        mend = suggestion(stranger, expected)
    else:
        mend = f"the graph has {len(labels)} agents and the problem {problem.agents}"
        mend += f" ({listing(expected, 4)}); make them the same"
    return InputError(f"{place}agent {stranger!r} is not in the problem; {mend}")


def _positions(graph: Graph, positions: dict[str, int], agents: int) -> Ints:
    if graph.names:
        return np.array([positions[name] for name in graph.names])
    if graph.agents != agents:
        raise InputError(
            f"the graph has {graph.agents} agents and the problem {agents}; make them the same"
        )
    return np.arange(agents)


def _require_connected(graph: Graph, subject: str, dead: Sequence[str] = ()) -> None:
    agents, how = graph.cut_off()
    if agents.size:
        noun = "agents" if len(agents) > 1 else "agent"
        who = f"{noun} {listing(map(graph.name, agents))}"
        cause = f" ({listing(dead, 3)} never delivers)" if dead else ""
        raise InputError(
            f"{subject} is not strongly connected: no link leads {how} {who}{cause}. Messages "
            "must be able to travel from every agent to every other. Add links; or if edges go "
            "both ways, set graph.undirected = true; or set graph.largest_component = true"
        )
