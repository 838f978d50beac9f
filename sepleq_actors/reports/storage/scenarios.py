"""A scenario written out in full, with its inputs, so that it runs again anywhere."""

import hashlib
import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from sepleq_actors.base.equality import same
from sepleq_actors.base.escaping import token
from sepleq_actors.base.section import Section, given, in_full
from sepleq_actors.linear.regression.sources import site_paths
from sepleq_actors.model.data import flattened
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.law import Law
from sepleq_actors.model.world import LinearPlant, is_world, name_of
from sepleq_actors.readers.files import base_name
from sepleq_actors.scenario.scenario import Scenario

INPUTS = "inputs"
_INLINE_NUMBERS = 200
_HEADER = "# The scenario as it ran, with its defaults filled in.\n"
_FROM_PYTHON = (
    "# A law, world or model of your own is kept by name alone. Pass it in again, as with --law.\n"
)


def resolved_files(scenario: Scenario, chosen_gains: bool = True) -> dict[str, bytes]:
    """The content of scenario.toml and of each file that it names, by relative path."""
    settings = scenario.settings
    writer = _Writer(scenario)
    tables = {"seed": settings.seed, **given(settings)}
    tables |= {key: in_full(getattr(settings, key)) for key in ("clock", "network", "run")}
    for key in ("tolerance", "sample_every") if scenario.is_loop else ():
        if key not in settings.run.model_fields_set:
            del tables["run"][key]  # For a loop, giving these says more than their values do.
    if settings.run.duration:
        tables["run"].pop("max_steps", None)
    has_metrics = tables.pop("metrics", None)
    values = scenario.values if chosen_gains else scenario.given_values
    gains = {name: v for name, v in values.items() if name in scenario.law.gains and v > 0}
    params = {name: value for name, value in values.items() if name not in gains}
    tables["algorithm"] = {"name": scenario.law.name, **gains}
    if params:
        tables["algorithm"]["params"] = params
    if scenario.world is not None and scenario.world.kind is LinearPlant:
        tables["world"] = {"name": LinearPlant.name, "params": scenario.world.params}
    if chosen_gains:
        _add_own_values(tables.get("agents", {}), scenario)
    text = tomli_w.dumps(writer.whole(tables))
    header = _HEADER
    if writer.from_python or has_metrics or not scenario.law.is_built_in:
        header += _FROM_PYTHON
    return {"scenario.toml": (header + text).encode(errors="replace"), **writer.files}


def _add_own_values(agents: dict[str, dict[str, object]], scenario: Scenario) -> None:
    roles = scenario.own_roles
    for name, table in agents.items():
        role = roles.get(scenario.names[scenario.roster.position(name)])
        if role and role["params"]:
            table["params"] = role["params"]


def digest(scenario: Scenario) -> str:
    """Changes with any setting or input that could change a run, but for its seed and engine.

    Stored sweeps hold these, so it leaves out defaults, which later releases may add to.
    """
    tables = _unusual(scenario.settings)
    tables["algorithm"] = {**tables.get("algorithm", {}), "name": scenario.law.name, "law": ""}
    tables["run"] = {**tables.get("run", {}), "engine": ""}
    tables.get("problem", {}).pop("rows", None)
    if scenario.world is not None:
        tables["world"] = {"name": scenario.world.kind, "params": scenario.world.params}
    canonical = _Hasher(scenario).whole({**tables, "seed": 0, "title": ""})
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()[:32]


def _unusual(value: object) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], Section):
        return [_unusual(item) for item in value]
    if isinstance(value, dict):
        return {key: _unusual(item) for key, item in value.items()}
    if not isinstance(value, Section):
        return value
    table: dict[str, object] = {}
    for key, item in value:
        default = type(value).model_fields[key].get_default(call_default_factory=True)
        if isinstance(default, Section):
            table |= {key: own} if (own := _unusual(item)) else {}
        elif item is not None and (default is None or key == "kind" or not same(item, default)):
            table[key] = _unusual(item)
    return table


class _StoredPath(str):
    """A path that already points into the inputs folder."""


class _Writer:
    """Turns settings into what TOML can hold, and collects the files that they then name."""

    keeps_looks = True

    def __init__(self, scenario: Scenario) -> None:
        self._files = scenario.files
        self._problem = scenario.problem
        self.files: dict[str, bytes] = {}
        self.from_python = False

    def _add(self, name: str, content: bytes) -> str:
        path = f"{INPUTS}/{name}"
        if self.files.get(path, content) != content:
            path = f"{INPUTS}/{len(self.files)}-{name}"
        self.files[path] = content
        return path

    def _arrays(self, name: str, arrays: Mapping[str, Any]) -> str:
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        return self._add(f"{name}.npz", buffer.getvalue())

    def _copy(self, name: str) -> str:
        parts = base_name(name).split(".")
        return self._add(".".join(map(token, parts))[-100:], self._files.contents[name])

    def _site(self, name: str, own: str) -> str:
        """`own` is the end of its path, which names its agent and so must stay."""
        path = self._add(f"sites/{own}", self._files.contents[name])
        return path if self.keeps_looks else own + path

    def _folder(self, name: str) -> str:
        folder = f"recording-{[*self._files.folders].index(name)}"
        paths = [
            self._add(f"{folder}/{base_name(file)}", self._files.contents[file])
            for file in self._files.folders[name]
        ]
        return f"{INPUTS}/{folder}" if self.keeps_looks else "".join(paths)

    def _graph(self, graph: Graph) -> str:
        keys = ("sender", "receiver", "weight", "drop", "latency")
        names = [graph.name(agent) for agent in range(graph.agents)]
        arrays = {"names": names, **{key: getattr(graph, key) for key in keys}}
        if not np.isnan(graph.bandwidth).all():
            arrays["bandwidth"] = graph.bandwidth
        if graph.positions is not None and self.keeps_looks:
            arrays["positions"] = graph.positions
        return self._arrays("graph", arrays)

    def whole(self, tables: dict[str, Any]) -> dict[str, object]:
        own = tables.get("problem", {})
        problem = self._problem
        if problem.data is not None and "data" in own:
            stored = _StoredPath(self._arrays("data", flattened(problem.data)))
            tables = {**tables, "problem": {**own, "data": stored}}
        elif "A" in own and (problem.A.size > _INLINE_NUMBERS or "rows" in own):
            # These arrays hold any ridge already.
            kept = {
                key: value for key, value in own.items() if key not in ("A", "b", "rows", "ridge")
            }
            rows = problem.rows._asdict() if problem.rows and "rows" in own else {}
            arrays = {"A": problem.A, "b": problem.b} | {
                f"rows_{k}": v for k, v in rows.items() if v is not None
            }
            tables = {
                **tables,
                "problem": {"file": _StoredPath(self._arrays("problem", arrays)), **kept},
            }
        return {key: self._plain(value, key) for key, value in tables.items()}

    def _plain(self, value: object, key: str = "") -> object:
        """Only what TOML can hold."""
        if key == "file" and isinstance(value, str) and value in self._files.folders:
            return self._folder(value)
        if key == "file" and (isinstance(value, list) or value in self._files.patterns):
            patterns = value if isinstance(value, list) else [value]
            names = [name for each in patterns for name in self._files.matches(each)]
            return [self._site(*paths) for paths in site_paths(names).items()]
        if key in ("file", "rhs") and isinstance(value, str):
            return str(value) if isinstance(value, _StoredPath) else self._copy(value)
        if isinstance(value, _StoredPath):
            return str(value)
        if isinstance(value, Law):
            self.from_python |= not value.is_built_in
            return value.name
        if is_world(value):
            self.from_python = True
            return name_of(value)
        if isinstance(value, Mapping):
            table = dict(value)
            if hasattr(edges := table.get("edges"), "to_directed"):
                edges = Graph.from_networkx(edges)
            if isinstance(edges, Graph):
                del table["edges"]
                table["file"] = _StoredPath(self._graph(edges))
            elif isinstance(edges, np.ndarray):
                table["edges"] = [[str(row[0]), str(row[1]), *row[2:]] for row in edges]
            return {str(name): self._plain(item, name) for name, item in table.items()}
        if callable(value):
            self.from_python = True
            return f"from Python: {getattr(value, '__qualname__', type(value).__qualname__)}"
        if hasattr(value, "toarray"):
            value = value.toarray()
        if hasattr(value, "__array__"):
            return np.real(value).tolist()
        if isinstance(value, list | tuple | range):
            return [self._plain(item) for item in value]
        if value is None or isinstance(value, str | int | float):
            return value
        self.from_python = True
        return f"from Python: {type(value).__qualname__}"


class _Hasher(_Writer):
    """Stands a digest of each input's content in for its path."""

    keeps_looks = False

    def _add(self, name: str, content: bytes) -> str:
        return hashlib.sha256(content).hexdigest()

    def _arrays(self, name: str, arrays: Mapping[str, Any]) -> str:
        parts = [(np.shape(a), self._add(name, np.asarray(a).tobytes())) for a in arrays.values()]
        return repr(parts)
