"""All that one live agent is told."""

import hashlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import tomli_w
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, PlainValidator

from sepleq_actors.algorithms.law import GAINS, Law
from sepleq_actors.algorithms.parts.choice import USUAL
from sepleq_actors.algorithms.registry import find_law, is_built_in
from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.equality import ByContent
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.fingerprint import names_reached
from sepleq_actors.base.section import (
    Array,
    Count,
    Number,
    Positive,
    PositiveDuration,
    Section,
    Seed,
    given,
    in_full,
    parse,
    plain_word,
)
from sepleq_actors.base.units import NANOSECONDS
from sepleq_actors.model.names import checked_names
from sepleq_actors.model.problem import Problem
from sepleq_actors.network.faults import link_tables
from sepleq_actors.network.settings import NetworkSettings
from sepleq_actors.readers.settings import read_settings
from sepleq_actors.scenario.algorithm import Gains, check_names, completed
from sepleq_actors.scenario.overrides import set_keys
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.system import Form, replacement, start_states

_Name = Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(str)]
_Algorithm = Annotated[
    Any, PlainValidator(lambda law: law if isinstance(law, Law) else plain_word(law))
]
_KEYS_OF_FORMAT_2 = {"members", "params", "standardised"}


class Standardised(Section):
    """x = basis·state, and the agent's data in that basis, computed from its rows."""

    basis: Array
    A: Array
    b: Array


class ShareSettings(Section):
    format: Literal[1, 2] = 1
    name: _Name
    run: _Name = "default"
    agents: Count | None = None
    members: list[_Name] | None = None
    algorithm: _Algorithm = USUAL.name
    alpha: Positive | None = None
    beta: Positive | None = None
    gamma: Positive | None = None
    params: dict[str, Number] = {}
    step: PositiveDuration = 2.5e-3
    period: PositiveDuration | None = None
    A: Array
    b: Array
    sends_to: dict[_Name, Positive]
    listens_to: dict[_Name, Positive]
    start: Array = None
    unknowns: list[str] | None = None
    saddle: Positive | None = None
    standardised: Standardised | None = None
    v_bar: Positive | None = None
    seed: Seed = 0
    network: NetworkSettings | None = None


def digest_of(words: object, *arrays: Any) -> str:
    """The same on any machine: rounding hides the last bits of computed data."""
    digest = hashlib.sha256(repr(words).encode())
    for values in arrays:
        fraction, exponent = np.frexp(values)
        digest.update(fraction.astype("<f4").tobytes() + exponent.astype("<i4").tobytes())
    return digest.hexdigest()[:12]


def run_name(scenario: Scenario) -> str:
    graph, problem = scenario.graphs.mean, scenario.problem
    words = scenario.law.name, scenario.names
    return digest_of(words, graph.keys, graph.weight, problem.A, problem.b)


def uses_index(law: Law) -> bool:
    return not law.theory.anonymous if is_built_in(law) else "index" in names_reached(*law.hooks)


class Share(ByContent):
    """One agent's data, its links by neighbour and weight, its group and its law.

    `more` takes `members`, `algorithm`, `params`, the gains, `step`, `run` and the other keys that
    docs/embedding.md lists. Agents that are to work together must agree on those.
    """

    def __init__(
        self,
        name: str | int,
        A: ArrayLike,
        b: ArrayLike,
        *,
        agents: int | None = None,
        sends_to: Mapping[Any, float],
        listens_to: Mapping[Any, float],
        **more: Any,
    ) -> None:
        links = {"sends_to": sends_to, "listens_to": listens_to}
        self._build({"name": name, "A": A, "b": b, "agents": agents, **links, **more})

    @classmethod
    def load(cls, path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Self:
        share, table = cls.__new__(cls), read_settings(Path(path))[0]
        with located(path):
            share._build(table, overrides)
        return share

    @classmethod
    def of(cls, scenario: Scenario, agent: str | int, *, run: str | None = None) -> Self:
        """The agent's part of a scenario, with the gains that a simulation of it would use."""
        if scenario.graphs.switches:
            raise InputError("graph: live agents have no common clock to switch by; give one graph")
        i, graph, problem = scenario.roster.position(agent), scenario.graphs.mean, scenario.problem
        sending, listening = np.flatnonzero(graph.sender == i), np.flatnonzero(graph.receiver == i)
        links = link_tables(scenario.faults, graph, listening)
        law, basis = scenario.law, scenario.form.basis
        defaults = {**law.params, **law.theory.fallbacks}
        own_models = any(callable(value) for link in links for value in link.values())
        return cls(
            scenario.names[i],
            problem.A[i],
            problem.b[i],
            agents=graph.agents,
            sends_to={graph.name(graph.receiver[e]): graph.weight[e] for e in sending},
            listens_to={graph.name(graph.sender[e]): graph.weight[e] for e in listening},
            run=run or run_name(scenario),
            algorithm=scenario.settings.algorithm.law or law.name,
            members=list(scenario.names) if uses_index(law) or own_models else None,
            params={k: v for k, v in scenario.params_used.items() if v != defaults[k]} or None,
            standardised=None
            if basis is None
            else {"basis": basis, "A": scenario.A[i], "b": scenario.b[i]},
            **scenario.gains_used,
            step=scenario.h,
            period=scenario.clocks.periods[i] / NANOSECONDS,
            start=scenario.form.read(scenario.start[i], problem.size)
            if scenario.start[i].any()
            else None,
            unknowns=problem.unknowns,
            saddle=scenario.form.saddle,
            v_bar=graph.v_bar[i] if scenario.law.knows_v_bar else None,
            seed=scenario.settings.seed,
            network={"links": links} if links else None,
        )

    def _build(self, table: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> None:
        keys = {k: v for k, v in set_keys(table, overrides or {}).items() if v is not None}
        self.settings = told = parse(ShareSettings, keys)
        self.name, self.run, self.period = told.name, told.run, told.period or told.step
        with located("algorithm"):
            own = isinstance(told.algorithm, Law)
            self.law: Law = told.algorithm if own else find_law(told.algorithm)
            if self.law.centralised:
                raise InputError(f"{self.law.name} is centralised, so runs only in simulation")
        self._read_group()
        self._read_values()
        self._read_data()

    def _read_group(self) -> None:
        told, members = self.settings, self.settings.members
        if self.name in (*told.sends_to, *told.listens_to):
            raise InputError(f"agent {self.name!r} is its own neighbour; remove that link")
        if members is None:
            if uses_index(self.law):
                raise InputError(
                    f"members: is missing. {self.law.name} needs the names of all agents, "
                    "in the same order in every share"
                )
            if told.agents is None:
                raise InputError("agents: is missing; give the number of agents, or their members")
            self.agents, self.index = told.agents, 0
            return
        checked_names(members, told.agents or len(members), "members")
        if self.law.theory.verifies:
            limits.ROLL_CALL.check(len(members))
        for name in (self.name, *told.sends_to, *told.listens_to):
            if name not in members:
                raise InputError(f"members: agent {name!r} is not among them; add it")
        self.agents, self.index = len(members), members.index(self.name)

    def _read_values(self) -> None:
        told, law = self.settings, self.law
        mend = (
            "An agent can't choose it alone; `sepleq check` and `sepleq split` work it out from "
            "a whole scenario"
        )
        check_names(law, told.params, "params")
        gains = {gain: value for gain in GAINS if (value := getattr(told, gain)) is not None}
        self.values = completed(law, {**law.theory.fallbacks, **gains, **told.params}, mend)
        self.gains = Gains.of(gains | self.values)
        if law.knows_v_bar and told.v_bar is None:
            raise InputError(f"v_bar: is missing. {mend}")

    def _read_data(self) -> None:
        told = self.settings
        self.A, self.b = A, b = real_array(told.A, "A"), real_array(told.b, "b")
        if A.ndim != 2 or b.shape != A.shape[:1] or (len(A) != A.shape[1] and not told.saddle):
            raise InputError(f"A has shape {A.shape} and b {b.shape}; give (m, m) and (m,)")
        checked_names(told.unknowns, A.shape[1], "unknowns")
        self.form = Form(told.saddle, self.law.theory.averages)
        self.first: tuple[Floats, Floats] = self.form.apply(A, b)
        """The data as the law runs on it."""
        if (own := told.standardised) is not None:
            with located("standardised"):
                self.form = Form(basis=replacement(own.basis, A, "basis"))
                self.first = replacement(own.A, A, "A"), replacement(own.b, b, "b")
        self.admit(self.first[0])
        problem = Problem(A[None], b[None])
        self.start = start_states(told.start, problem, self.form, len(self.first[1]))[0]

    def admit(self, A: Floats) -> None:
        """Refuse a matrix that the law can't take."""
        told = self.settings
        self.law.theory.admit_agent(self.law, A, {*told.sends_to}, {*told.listens_to})

    def _table(self) -> dict[str, Any]:
        told = given(self.settings)
        table = {"format": 0, **told, "A": self.A.tolist(), "b": self.b.tolist()}
        table["format"] = 2 if _KEYS_OF_FORMAT_2 & told.keys() else 1
        if "start" in table:
            table["start"] = self.form.read(self.start, self.A.shape[1]).tolist()
        for key, value in (arrays := table.get("standardised", {})).items():
            arrays[key] = np.asarray(value).tolist()
        return table

    def toml(self) -> str:
        """The content of a file that `load` reads."""
        try:
            return tomli_w.dumps(self._table())
        except TypeError:
            raise InputError("a law or a model from Python can't be written to a file") from None

    def _content(self) -> object:
        return in_full(self.settings) | self._table() | {"algorithm": self.law}

    def __repr__(self) -> str:
        return f"<Share of agent {self.name!r} in run {self.run!r}>"
