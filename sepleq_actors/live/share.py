"""All that one live agent is told."""

import hashlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import tomli_w
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, WrapValidator

from sepleq_actors.algorithms import DAC, LAWS
from sepleq_actors.algorithms.law import Law
from sepleq_actors.algorithms.parts.gains import Gains
from sepleq_actors.base.arrays import real_array
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.section import (
    Array,
    Count,
    Positive,
    PositiveDuration,
    Section,
    Seed,
    one_of,
    parse,
)
from sepleq_actors.base.units import NANOSECONDS
from sepleq_actors.model.names import checked_names
from sepleq_actors.model.problem import Problem
from sepleq_actors.network.links import link_tables
from sepleq_actors.readers.settings import read_settings
from sepleq_actors.scenario.overrides import set_keys
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.settings import NetworkSettings, given
from sepleq_actors.scenario.system import Form, start_states

_Name = Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(str)]
_Algorithm = Annotated[
    str, *one_of(*LAWS), WrapValidator(lambda law, read: law if isinstance(law, Law) else read(law))
]


class ShareSettings(Section):
    format: Literal[1] = 1
    name: _Name
    run: _Name = "default"
    agents: Count
    algorithm: _Algorithm = "robust"
    alpha: Positive | None = None
    beta: Positive | None = None
    gamma: Positive | None = None
    step: PositiveDuration = 2.5e-3
    period: PositiveDuration | None = None
    A: Array
    b: Array
    sends_to: dict[_Name, Positive]
    listens_to: dict[_Name, Positive]
    start: Array = None
    unknowns: list[str] | None = None
    saddle: Positive | None = None
    v_bar: Positive | None = None
    seed: Seed = 0
    network: NetworkSettings | None = None


def run_name(scenario: Scenario) -> str:
    """The same wherever the scenario is loaded: rounding hides the last bits of computed data."""
    graph = scenario.graphs.mean
    digest = hashlib.sha256(repr((scenario.law.name, scenario.names)).encode())
    for values in (graph.keys, graph.weight, scenario.problem.A, scenario.problem.b):
        fraction, exponent = np.frexp(values)
        digest.update(fraction.astype("<f4").tobytes() + exponent.astype("<i4").tobytes())
    return digest.hexdigest()[:12]


class Share:
    """One agent's data, its links by neighbour and weight, the number of agents, and the gains.

    `more` takes `algorithm`, `alpha`, `beta`, `gamma`, `step`, `run` and the other keys that
    docs/embedding.md lists. Agents that are to work together must agree on those six.
    """

    def __init__(
        self,
        name: str | int,
        A: ArrayLike,
        b: ArrayLike,
        *,
        agents: int,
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
        return cls(
            scenario.names[i],
            problem.A[i],
            problem.b[i],
            agents=graph.agents,
            sends_to={graph.name(graph.receiver[e]): graph.weight[e] for e in sending},
            listens_to={graph.name(graph.sender[e]): graph.weight[e] for e in listening},
            run=run or run_name(scenario),
            algorithm=scenario.settings.algorithm.law or scenario.law.name,
            **scenario.gains_used,
            step=scenario.h,
            period=scenario.clocks.periods[i] / NANOSECONDS,
            start=scenario.start[i, -problem.size :] if scenario.start[i].any() else None,
            unknowns=problem.unknowns,
            saddle=scenario.form.saddle,
            v_bar=graph.v_bar[i] if scenario.law.knows_v_bar else None,
            seed=scenario.settings.seed,
            network={"links": links} if links else None,
        )

    def _build(self, table: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> None:
        self.settings = told = parse(ShareSettings, set_keys(table, overrides or {}))
        self.name, self.run, self.period = told.name, told.run, told.period or told.step
        self.law: Law = LAWS[told.algorithm] if isinstance(told.algorithm, str) else told.algorithm
        if self.law.centralised:
            raise InputError(
                f"algorithm: {self.law.name} is centralised, so runs only in simulation"
            )
        for key in (*self.law.gains, *["v_bar"] * self.law.knows_v_bar):
            if getattr(told, key) is None:
                raise InputError(
                    f"{key}: is missing. An agent can't choose it alone; `sepleq check` and "
                    "`sepleq split` work it out from a whole scenario"
                )
        self.gains = Gains(told.alpha or 1.0, told.beta or 1.0, told.gamma or 1.0)
        if self.name in (*told.sends_to, *told.listens_to):
            raise InputError(f"agent {self.name!r} is its own neighbour; remove that link")
        A, self.b = real_array(told.A, "A"), real_array(told.b, "b")
        if A.ndim != 2 or self.b.shape != A.shape[:1] or (len(A) != A.shape[1] and not told.saddle):
            raise InputError(f"A has shape {A.shape} and b {self.b.shape}; give (m, m) and (m,)")
        self.A, self.form = A, Form(told.saddle, self.law is DAC)
        checked_names(told.unknowns, A.shape[1], "unknowns")
        size = len(self.form.apply(A, self.b)[1])
        self.start = start_states(told.start, Problem(A[None], self.b[None]), size)[0]

    def toml(self) -> str:
        """The content of a file that `load` reads."""
        table = {"format": 1, **given(self.settings), "A": self.A.tolist(), "b": self.b.tolist()}
        if "start" in table:
            table["start"] = self.start[-self.A.shape[1] :].tolist()
        try:
            return tomli_w.dumps(table)
        except TypeError:
            raise InputError("a law or a model from Python can't be written to a file") from None

    def __repr__(self) -> str:
        return f"<Share of agent {self.name!r} in run {self.run!r}>"
