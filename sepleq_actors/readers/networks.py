"""Graphs as other tools write them: GraphML, GML, and edge lists without a header."""

import copy
import re
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from sepleq_actors.base import limits
from sepleq_actors.base.cells import label_of, looks_numeric
from sepleq_actors.base.errors import InputError, require_package
from sepleq_actors.model.graph import Graph
from sepleq_actors.readers.text import check_nesting

if TYPE_CHECKING:
    from networkx import MultiGraph


_COUNTED = re.compile(r"n?[0-9]+")
_SAYS_UNDIRECTED = re.compile(r"^(?:#\s*undirected\b|%\s*sym\b)", re.IGNORECASE | re.MULTILINE)
# networkx writes an edge's attributes as a Python dict, which is matched here and never evaluated.
_ATTRIBUTE = re.compile(r"""['"](\w+)['"]:\s*(?:np\.\w+\()?(?:'([^']*)'|"([^"]*)"|([^,}\s)]+))""")
# Such as "Oslo,+NO1 Bergen,+NO2 4": each of the first two words holds a comma, within it.
_SPACED_WITH_COMMAS = re.compile(r"(?:[^\s,]+(?:,[^\s,]+)+ +){2}[\d.eE+-]+")
_SINCE_1970 = re.compile(r"\d{9,13}(\.\d*)?")
_NO_HEADER = (
    "is no list of links. Give a sender, a receiver and optionally a weight on each line, or a "
    'header such as sender,receiver,weight,drop,latency; for a matrix set kind = "adjacency"'
)


def _through_networkx(form: str, parse: Callable[[ModuleType], "MultiGraph"]) -> "MultiGraph":
    require_package("networkx", f"Reading {form}")
    import networkx

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return parse(networkx)
    except Exception as error:  # Its readers have no one error for a damaged file.
        raise InputError(f"is not readable {form}: {error!s:.150}. Export it again") from None


def read_graphml(text: str) -> Graph:
    """Agents are named by their nodes' ids, or by `name` where the ids only count them."""
    if "<!ENTITY" in text:
        raise InputError("defines XML entities, which are never expanded; remove its DOCTYPE")
    limits.AGENTS.check(len(re.findall(r"[<:]node\s", text)))
    limits.LINKS.check(len(re.findall(r"[<:]edge\s", text)))
    graph = _through_networkx(
        "GraphML", lambda nx: nx.parse_graphml(_one_direction(text), force_multigraph=True)
    )
    defaults = _defaults_for_all(text) | graph.graph.get("edge_default", {})
    for _, _, data in graph.edges(data=True):
        data.update(defaults | data)
    return _named(graph, "name") if all(map(_COUNTED.fullmatch, graph)) else _named(graph)


def _one_direction(text: str) -> str:
    """networkx takes no mixed graph, so there an edge that goes both ways becomes two links."""
    if not re.search(r"\sdirected\s*=", text):
        return text.strip()
    root = ElementTree.fromstring(text.strip())
    for graph in root.iterfind(".//{*}graph"):
        usual = "true" if graph.get("edgedefault") == "directed" else "false"
        graph.set("edgedefault", "directed")
        for edge in graph.findall("{*}edge"):
            if edge.attrib.pop("directed", usual).strip() in ("false", "0"):
                back = copy.deepcopy(edge)
                back.attrib |= {"source": edge.get("target", ""), "target": edge.get("source", "")}
                graph.append(back)
    return ElementTree.tostring(root, encoding="unicode")


def _defaults_for_all(text: str) -> dict[str, str | None]:
    """A key is for all kinds of element unless it says otherwise, which networkx passes over."""
    keys = ElementTree.fromstring(text.strip()).iterfind("{*}key")
    return {
        key.get("attr.name", ""): key.findtext("{*}default")
        for key in keys
        if key.get("for", "all") == "all"
    }


def _named(graph: "MultiGraph", *attributes: str) -> Graph:
    """By the first of those attributes that tells all nodes apart, and else by their ids."""
    nodes = dict(graph.nodes(data=True))
    names = {node: str(node) for node in nodes}
    for attribute in attributes:
        own = {node: str(data.get(attribute, "")).strip() for node, data in nodes.items()}
        if len(set(own.values()) - {""}) == len(nodes):
            names = own
            break
    edges = [(names[u], names[v], data) for u, v, data in graph.edges(data=True)]
    found = Graph.from_attributes(
        edges, {names[node]: nodes[node] for node in nodes}, graph.is_directed()
    )
    if any(name != str(node) for node, name in names.items()):
        found.ids = {name: str(node) for node, name in names.items()}
    return found


def read_gml(text: str) -> Graph:
    """Agents are named by their nodes' labels or names where those all differ, and else by id."""
    check_nesting(text)
    limits.AGENTS.check(len(re.findall(r"\bnode\s*\[", text)))
    limits.LINKS.check(len(re.findall(r"\bedge\s*\[", text)))
    # Published files repeat edges without declaring a multigraph, which networkx would refuse.
    text = re.sub(r"\bmultigraph\s+[01]\b", "", text)
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    text = re.sub(r'("[^"]*")|(?<=\s)NaN(?=[\s\]])', lambda found: found[1] or "NAN", text)
    graph = _through_networkx("GML", lambda nx: nx.parse_gml(text, label=None))
    found = _named(graph, "label", "name")
    if all("label" in data for _, data in graph.nodes(data=True)):
        found.ids = {}  # A label is the format's own name for a node.
    return found


def _lines(text: str) -> Iterator[tuple[int, list[str], dict[str, str]]]:
    for number, line in enumerate(text.split("\n"), start=1):
        ends, _, rest = line.strip().partition("{")
        if ends and not ends.startswith(("#", "%")):
            ends = ends.partition(" #")[0].strip(' \t,;"')
            delimiter = next((mark for mark in "\t;," if mark in ends), None)
            if delimiter == "," and _SPACED_WITH_COMMAS.fullmatch(ends):
                delimiter = None
            cells = [cell.strip(' "') for cell in ends.split(delimiter)]
            if any(cells):
                yield (
                    number,
                    cells,
                    {key: "".join(v) for key, *v in _ATTRIBUTE.findall(rest[:10_000])},
                )


def _begins_with_times(rows: list[tuple[int, list[str], dict[str, str]]]) -> bool:
    """Whether the first of three columns only rises, and shares no label with the other two."""
    if len(rows) < 3 or any(len(cells) != 3 for _, cells, _ in rows):
        return False
    first, second, third = zip(*(cells for _, cells, _ in rows), strict=True)
    if not all(re.fullmatch(r"\d+(\.\d*)?", cell) for cell in first) or {*first} & {*second}:
        return False
    is_rising = [*first] == sorted(first, key=float)
    return is_rising and (all(map(_SINCE_1970.fullmatch, first)) or len({*second} & {*third}) > 1)


def read_edge_list(text: str, note: Callable[[str], None]) -> Graph:
    rows = list(_lines(text))
    numeric = [all(map(looks_numeric, cells)) for _, cells, _ in rows[:100]]
    if len(rows) > 1 and not any(map(looks_numeric, rows[0][1])) and all(numeric[1:]):
        del rows[0]
    square = len(rows) == 3 and all(cells[2:] for _, cells, _ in rows)
    if not rows or (
        square and all(not cells[i].strip("0.") for i, (_, cells, _) in enumerate(rows))
    ):
        raise InputError(f"line 1: {_NO_HEADER}")
    if _begins_with_times(rows):
        raise InputError(
            f"line {rows[0][0]}: its first column holds times, as in a list of contacts. Head the "
            "columns time, sender and receiver, or remove the first"
        )
    edges = []
    for line, cells, data in rows:
        if len(cells) != len(rows[0][1]) or len(cells) not in (2, 3) or not all(cells):
            raise InputError(f"line {line}: {_NO_HEADER}")
        weight = {"weight": cells[2]} if cells[2:] else {}
        edges.append((label_of(cells[0]), label_of(cells[1]), weight | data))
    directed = not _SAYS_UNDIRECTED.search(text[:10_000])
    if directed:
        note("no header names the ends, so each line's first agent sends to its second.")
    return Graph.from_attributes(edges, {}, directed)
