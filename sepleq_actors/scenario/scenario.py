"""A whole experiment, refused as it is built if it can't run."""

import copy
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from sepleq_actors.algorithms import DAC, LAWS
from sepleq_actors.algorithms.law import Law
from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.units import LONGEST
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.names import Roster
from sepleq_actors.model.problem import Problem
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.settings import read_settings
from sepleq_actors.scenario.clocks import Clocks
from sepleq_actors.scenario.gains import choose_gains
from sepleq_actors.scenario.inputs import build_inputs
from sepleq_actors.scenario.lag import Lag
from sepleq_actors.scenario.links import resolve_links
from sepleq_actors.scenario.overrides import as_tables, with_overrides
from sepleq_actors.scenario.script import resolve_events
from sepleq_actors.scenario.section import parse
from sepleq_actors.scenario.settings import Settings, given
from sepleq_actors.scenario.system import choose_form, start_states

Table = Mapping[str, Any]


class Scenario:
    """The sections of a scenario file, each as a dict of its keys.

    `problem` may also be a `Problem`, `graph` a `Graph` or a networkx graph, and `algorithm` a
    name or a `Law`. Bad input raises `InputError`. A scenario never changes, so runs can share it.
    """

    def __init__(
        self,
        problem: Problem | Table,
        graph: Graph | Table | Any,
        *,
        algorithm: str | Law | Table | None = None,
        clock: Table | None = None,
        network: Table | None = None,
        events: Sequence[Table] | None = None,
        run: Table | None = None,
        seed: int | None = None,
        title: str | None = None,
    ) -> None:
        sections = {"problem": problem, "graph": graph, "algorithm": algorithm, "clock": clock}
        sections |= {"network": network, "events": events, "run": run, "seed": seed, "title": title}
        self._build(as_tables(sections), Files(Path.cwd()))

    @classmethod
    def load(cls, path: str | PathLike[str], overrides: Table | None = None) -> Self:
        """From a TOML file, with dotted keys such as `network.drop` overridden."""
        tables, files = read_settings(Path(path))
        with located(path):
            return cls._from_tables(with_overrides(tables, overrides or {}), files)

    def replace(self, overrides: Table) -> Self:
        """A copy with dotted keys set, or removed by None. Gains left out are chosen anew."""
        return self._from_tables(
            with_overrides(given(self.settings), overrides), self.files.again()
        )

    def with_seed(self, seed: int) -> Self:
        """Like `replace({"seed": seed})`, without checking the rest again."""
        other = copy.copy(self)
        other.settings = self.settings.model_copy(update={"seed": seed})
        return other

    @classmethod
    def _from_tables(cls, tables: Table, files: Files) -> Self:
        scenario = cls.__new__(cls)
        scenario._build(tables, files)
        return scenario

    def _build(self, tables: Table, files: Files) -> None:
        self.settings = settings = parse(Settings, tables)
        self.files = files
        self.law: Law = settings.algorithm.law or LAWS[settings.algorithm.name]
        self.h = settings.clock.step
        if settings.run.max_steps * self.h > LONGEST:
            raise InputError(f"run.max_steps: a run covers at most {LONGEST:g} seconds; lower it")
        self.problem, self.graphs = build_inputs(settings.problem, settings.graph, files)
        graph = self.graphs.mean
        self.names: tuple[str, ...] = graph.names or ()
        self.roster = Roster(self.names)
        self._check_law_suits_graphs()
        with located("problem"):
            self.form = choose_form(self.problem, settings.problem.least_squares, self.law is DAC)
            self.A, self.b = self.form.apply(self.problem.A, self.problem.b)
            self.width = self.law.message_size(self.b.shape[1])
            limits.LINK_NUMBERS.check(graph.links * self.width)
            self.target = self.form.target(self.problem.A, self.problem.b)
        self.start = start_states(settings.problem.start, self.problem, self.b.shape[1])
        self.clocks = Clocks.of(settings.clock, graph.agents)
        self.faults = resolve_links(settings.network, graph, self.roster, files)
        self.lag = Lag.of(self.faults, self.clocks.step, settings.run.max_steps)
        with located("network.latency"):
            self.check_in_flight(float(self._expected_in_flight()))
        self.script, self.later_targets = resolve_events(
            settings.events, self.problem, self.form, graph, self.roster, self.h
        )
        self.gains = choose_gains(
            self.law, settings.algorithm, self.A, self.graphs, self.h, self._usual_lag()
        )

    @property
    def gains_used(self) -> dict[str, float]:
        return {gain: float(getattr(self.gains, gain)) for gain in self.law.gains}

    def _usual_lag(self) -> float:
        """In steps. Links that rarely work count for little, as they do in the mixing."""
        weight = self.graphs.mean.weight * (1 - self.lag.drop)
        ages = self.lag.age + self.graphs.downtime
        age = np.average(ages, weights=weight) if weight.any() else 0.0
        return float(age + np.mean(1 / self.clocks.tick_rate - 1) / 2)

    def _check_law_suits_graphs(self) -> None:
        for number, graph in enumerate(self.graphs.members):
            place = f"graph.graphs[{number}]" if self.graphs.switches else "graph"
            if self.law.needs_balance and not graph.is_balanced:
                sends, hears = graph.sending_weight, graph.listening_weight
                agent = int(np.argmax(np.abs(sends - hears)))
                raise InputError(
                    f"{place}: {self.law.name} needs a balanced graph, but agent "
                    f"{self.names[agent]} sends with weight {sends[agent]:.10g} and listens with "
                    f"{hears[agent]:.10g}. Set graph.balance = true, or algorithm.name = "
                    '"robust" or "dist"'
                )
            if self.law.knows_v_bar and not graph.is_strongly_connected:
                raise InputError(
                    f"{place}: {self.law.name} needs each graph to be strongly connected. "
                    'Set algorithm.name = "robust"'
                )

    def _expected_in_flight(self) -> float:
        # Messages due after the run are only counted, so at most half a run's are ever stored.
        delay = np.minimum(self.lag.delay, self.settings.run.max_steps - self.lag.delay)
        return float(np.sum(delay * (1 - self.lag.drop) * (1 + self.faults.duplicate)))

    def check_in_flight(self, messages: float) -> None:
        limits.MESSAGES_IN_FLIGHT.check(messages)
        limits.NUMBERS_IN_FLIGHT.check(messages * self.width)

    def __repr__(self) -> str:
        return (
            f"<Scenario: {self.law.name}, {self.problem.agents} agents, "
            f"{self.problem.size} unknowns, {self.graphs.mean.links} links>"
        )
