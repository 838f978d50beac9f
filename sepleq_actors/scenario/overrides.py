"""Scenario tables, from Python objects and with dotted keys set."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.section import plain_keys, plain_word
from sepleq_actors.linear.regression.keys import TABLE_KEYS
from sepleq_actors.linear.system.problem import Problem
from sepleq_actors.model.behaviour import is_algorithm
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.law import GAINS
from sepleq_actors.model.world import World, is_world

_RANDOM_PROBLEM = ("kind", "size", "condition", "seed")
_FILE_KEYS = ("file", "rhs", "variables", "agent_axis", *TABLE_KEYS)
_OF_A_KIND = ("probability", "radius", "columns")
_GRAPH_SOURCES = ("file", "kind", "edges", "adjacency")

# Setting one source of data must not leave the old source's keys behind.
_REPLACES = {
    ("problem", "file"): ("A", "b", "rows", "data", *_RANDOM_PROBLEM),
    ("problem", "kind"): ("A", "b", "rows", "data", *_FILE_KEYS),
    ("problem", "A"): ("rows",),
    ("problem", "b"): ("rows",),
    ("graph", "file"): ("kind", "edges", "adjacency", "agents", "degree", "seed", *_OF_A_KIND),
    ("graph", "kind"): _GRAPH_SOURCES,
    ("graph", "edges"): _GRAPH_SOURCES,
    ("goal", "solution"): ("error", "metric"),
    ("goal", "error"): ("solution", "metric"),
    ("goal", "metric"): ("solution", "error"),
    ("run", "max_steps"): ("duration",),
    ("run", "duration"): ("max_steps",),
    ("algorithm", "name"): ("law",),
    ("algorithm", "law"): ("name",),
}


def as_tables(
    sections: Mapping[str, object], note: Callable[[str], object] = str
) -> dict[str, Any]:
    """Sections given as objects or words, in the form that a file would give them."""
    tables = {key: value for key, value in sections.items() if value is not None}
    if "problem" in tables:
        tables["problem"] = _problem_table(tables["problem"], note)
    if "graph" in tables:
        tables["graph"] = _graph_table(tables["graph"])
    if isinstance(algorithm := tables.get("algorithm"), str) or is_algorithm(algorithm):
        algorithm = tables["algorithm"] = {"name": algorithm}
    if isinstance(algorithm, Mapping) and is_algorithm(algorithm.get("name")):
        tables["algorithm"] = {"law" if key == "name" else key: v for key, v in algorithm.items()}
    if isinstance(world := tables.get("world"), str | World) or is_world(world):
        tables["world"] = {"name": world}
    return tables


def _problem_table(problem: object, note: Callable[[str], object]) -> object:
    """A DataFrame may stand for the table, or for its `file`."""
    rest = {}
    if hasattr(problem, "columns"):
        problem = {"file": problem}
    if isinstance(problem, Mapping) and hasattr(problem.get("file"), "columns"):
        own = {key: problem[key] for key in (*TABLE_KEYS, "agents") if key in problem}
        rest = {key: value for key, value in problem.items() if key not in (*own, "file")}
        with located("problem"):
            problem = Problem.from_frame(problem["file"], **own)
    if not isinstance(problem, Problem):
        return problem
    for text in problem.notes:
        note(text)
    if problem.data is not None:
        labels = {"names": problem.names, "unknowns": problem.unknowns}
        if not problem.data[0]:
            return {"kind": "none", "agents": problem.agents, "size": problem.size, **labels}
        return {"data": problem.data, "size": problem.size, **labels}
    keys = ("A", "b", "names", "unknowns", "rows")
    table = {key: getattr(problem, key) for key in keys}
    return table | ({"standardise": True} if problem.standardise else {}) | rest


def _graph_table(graph: object) -> object:
    if hasattr(graph, "to_directed"):
        graph = Graph.from_networkx(graph)
    if isinstance(graph, Graph):
        return {"edges": graph}
    if isinstance(graph, Mapping) and isinstance(graph.get("graphs"), list | tuple):
        return {**graph, "graphs": [_graph_table(member) for member in graph["graphs"]]}
    return {"kind": graph} if isinstance(graph, str) else graph


def key_path(key: str) -> list[str]:
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    path = list(map(plain_word, parts))
    if path[0] in ("agents", "metrics"):
        path[1:2] = [name.strip() for name in parts[1:2]]
    # A parameter's name is Python's, in which letter case counts.
    if path[-2:-1] == ["params"]:
        path[-1] = parts[-1].strip()
    elif path[0] == "algorithms" and len(path) == 3 and path[2] not in (*GAINS, "params"):
        path[2:] = "params", parts[-1].strip()
    return path


def names_a_law(key: str) -> bool:
    return key_path(key) in (["algorithm", "name"], ["algorithm", "law"])


def _handed_over(tables: dict[str, Any], new: object) -> dict[str, Any]:
    """Before the law changes: the old one keeps its parameters, and the new one its own gains."""
    told = tables.get("algorithm", {})
    others = tables.get("algorithms", {})
    if not (isinstance(told, Mapping) and isinstance(others, Mapping)):
        return tables
    told = plain_keys(told)
    others = plain_keys(others)
    old = told.get("law") or told.get("name")
    old, new = (plain_word(getattr(law, "name", law)) for law in (old, new))
    if old in (new, "none") or not all(isinstance(own, Mapping) for own in others.values()):
        return tables
    moved = {
        key: told.pop(key)
        for key in {"params", *others.get(new, ())} & {*GAINS, "params"} & {*told}
    }
    if not moved or not isinstance(moved.get("params", {}), Mapping):
        return tables
    own = dict(others.get(old, {}))
    moved["params"] = {**own.get("params", {}), **moved.get("params", {})}
    return {**tables, "algorithm": told, "algorithms": {**others, old: own | moved}}


def with_overrides(tables: Mapping[str, object], overrides: Mapping[str, object]) -> dict[str, Any]:
    """A copy with each dotted key set. A value of None removes its key."""
    changed = as_tables(tables)
    for key, value in sorted(
        overrides.items(), key=lambda item: item[0] != "algorithm" and not names_a_law(item[0])
    ):
        path = key_path(key)
        if names_a_law(key):
            changed = _handed_over(changed, value)
        changed = as_tables(_with(changed, path, 0, value))
    return changed


def set_keys(table: Mapping[str, object], overrides: Mapping[str, object]) -> dict[str, Any]:
    """Like `with_overrides`, for a table that is no scenario."""
    changed = dict(table)
    for key, value in overrides.items():
        changed = _with(changed, key_path(key), 0, value)
    return changed


def _with(node: object, path: list[str], depth: int, value: object) -> Any:
    if depth == len(path):
        return value
    part = path[depth]
    here = ".".join(path[:depth])
    if isinstance(node, list | tuple):
        if not (part.isdecimal() and int(part) < len(node)):
            raise InputError(f"{here} is a list of {len(node)}; follow it with a position, from 0")
        items = list(node)
        items[int(part)] = _with(items[int(part)], path, depth + 1, value)
        return items
    if not isinstance(node, Mapping):
        raise InputError(f"{here} is not a table, so has no key {part}; set {here} as a whole")
    spelt = (
        str
        if path[depth - 1 : depth] == ["params"] or path[:depth] in (["agents"], ["metrics"])
        else plain_word
    )
    table = {spelt(key): item for key, item in node.items()}
    if (
        len(path) == depth + 1 == 2
        and (value is not None or path[0] != "run")
        and table.get("kind") != "adjacency"
    ):
        for rival in _REPLACES.get((path[0], part), ()):
            table.pop(rival, None)
    table[part] = _with(table.get(part, {}), path, depth + 1, value)
    return {key: item for key, item in table.items() if item is not None}
