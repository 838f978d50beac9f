"""Scenario tables, from Python objects and with dotted keys set."""

import re
from collections.abc import Mapping
from typing import Any

from sepleq_actors.algorithms.law import Law
from sepleq_actors.base.errors import InputError
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.problem import Problem
from sepleq_actors.scenario.section import plain_word

_RANDOM_PROBLEM = ("kind", "size", "condition", "seed")
_GRAPH_SOURCES = ("file", "kind", "edges", "adjacency")

# Setting one source of data must not leave the old source's keys behind.
_REPLACES = {
    ("problem", "file"): ("A", "b", *_RANDOM_PROBLEM),
    ("problem", "kind"): ("file", "A", "b", "rhs", "variables", "agent_axis", "columns"),
    ("graph", "file"): ("kind", "edges", "adjacency", "agents", "degree", "seed"),
    ("graph", "kind"): _GRAPH_SOURCES,
    ("graph", "edges"): _GRAPH_SOURCES,
    ("algorithm", "name"): ("law",),
    ("algorithm", "law"): ("name",),
}


def as_tables(sections: Mapping[str, Any]) -> dict[str, Any]:
    """Sections given as objects or words, in the form that a file would give them."""
    tables = {key: value for key, value in sections.items() if value is not None}
    if isinstance(problem := tables.get("problem"), Problem):
        keys = ("A", "b", "names", "unknowns")
        tables["problem"] = {key: getattr(problem, key) for key in keys}
    if "graph" in tables:
        tables["graph"] = _graph_table(tables["graph"])
    if isinstance(algorithm := tables.get("algorithm"), str | Law):
        tables["algorithm"] = {"law" if isinstance(algorithm, Law) else "name": algorithm}
    return tables


def _graph_table(graph: Any) -> Any:
    if hasattr(graph, "to_directed"):
        graph = Graph.from_networkx(graph)
    if isinstance(graph, Graph):
        return {"edges": graph}
    if isinstance(graph, Mapping) and isinstance(graph.get("graphs"), list | tuple):
        return {**graph, "graphs": [_graph_table(member) for member in graph["graphs"]]}
    return {"kind": graph} if isinstance(graph, str) else graph


def key_path(key: str) -> list[str]:
    return [plain_word(part) for part in re.sub(r"\[(\d+)\]", r".\1", key).split(".")]


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each dotted key set. A value of None removes its key."""
    changed = as_tables(tables)
    for key, value in overrides.items():
        changed = as_tables(_with(changed, key_path(key), 0, value))
    return changed


def set_keys(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Like `with_overrides`, for a table that is no scenario."""
    changed = dict(table)
    for key, value in overrides.items():
        changed = _with(changed, key_path(key), 0, value)
    return changed


def _with(node: Any, path: list[str], depth: int, value: Any) -> Any:
    if depth == len(path):
        return value
    part, here = path[depth], ".".join(path[:depth])
    if isinstance(node, list | tuple):
        if not (part.isdecimal() and int(part) < len(node)):
            raise InputError(f"{here} is a list of {len(node)}; follow it with a position, from 0")
        items = list(node)
        items[int(part)] = _with(items[int(part)], path, depth + 1, value)
        return items
    if not isinstance(node, Mapping):
        raise InputError(f"{here} is not a table, so has no key {part}; set {here} as a whole")
    table = {plain_word(key): item for key, item in node.items()}
    if len(path) == depth + 1 == 2 and table.get("kind") != "adjacency":
        for rival in _REPLACES.get((path[0], part), ()):
            table.pop(rival, None)
    table[part] = _with(table.get(part, {}), path, depth + 1, value)
    return {key: item for key, item in table.items() if item is not None}
