"""The problem and the graphs that settings describe, placed on one list of agents."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from sepleq_actors.base.arrays import Ints
from sepleq_actors.base.errors import InputError, listing, located
from sepleq_actors.linear.system.building import USUAL_AGENTS, problem_of
from sepleq_actors.linear.system.problem import Problem
from sepleq_actors.linear.system.settings import ProblemSettings
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.names import (
    lookalikes,
    natural_order,
)
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.readers.files import Files
from sepleq_actors.scenario.pairing import likely_slip, match_by_ids, match_despite_zeros
from sepleq_actors.scenario.settings import GraphSettings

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
    if problem_settings.is_absent:
        if graph_agents is None:
            raise InputError(
                "graph.agents: is missing, and there is no problem to count them; give it"
            )
        if len(sized) == 1:
            labels = next(iter(sized.values())).names or ()
    elif problem_settings.kind is not None:
        admit_size(
            problem_settings.agents or graph_agents or USUAL_AGENTS, problem_settings.unknown_count
        )
    elif isinstance(A := problem_settings.A, np.ndarray) and A.ndim == 3:
        admit_size(len(A), A.shape[2])
    with located("problem"):
        problem = problem_of(problem_settings, graph_agents, files)
    admit_size(problem.agents, problem.size)
    if graph_settings.largest_component and problem.names and set(labels) < set(problem.names):
        left_out = listing(name for name in problem.names if name not in set(labels))
        raise InputError(
            f"graph.largest_component: it leaves out {left_out}, whose data the solution needs. "
            "Remove that data, or add links"
        )
    with located("graph"):
        is_generated = problem_settings.kind or problem_settings.is_absent
        if is_generated and not problem.names and len(labels) == problem.agents:
            # Generated data is no one's in particular, so any labels will do.
            names = labels
            positions = {label: i for i, label in enumerate(labels)}
        elif ids and {*labels} <= ids.keys() and not {*labels} & {*(problem.names or ())}:
            names, positions = match_by_ids(problem, {label: ids[label] for label in labels}, files)
        else:
            with _suspecting(next(iter(sized.values()), None) if not problem.names else None):
                names, positions = match_despite_zeros(problem, labels, files)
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


@contextmanager
def _suspecting(graph: Graph | None) -> Iterator[None]:
    """A misspelt label makes one agent too many, and cuts the rightly spelt one off."""
    try:
        yield
    except InputError as error:
        if graph is None or (slip := likely_slip(graph)) is None:
            raise
        raise InputError(f"are {slip[0]!r} and {slip[1]!r} one agent? As two, {error}") from None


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
    if settings.file is not None:
        from sepleq_actors.readers.graphs import read_adjacency, read_graph

        if settings.kind == "adjacency":
            return read_adjacency(files, settings.file, settings.variable)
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
        with _suspecting(graph):
            raise InputError(
                f"{subject} is not strongly connected: no link leads {how} {who}{cause}. Messages "
                "must be able to travel from every agent to every other. Add links; or if edges "
                "go both ways, set graph.undirected = true; or set graph.largest_component = true"
            )
