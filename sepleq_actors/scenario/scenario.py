"""A whole experiment, refused as it is built if it can't run."""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.agent.roles import Gains, Role
from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.equality import ByContent
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.notebook import html_table
from sepleq_actors.base.section import Section, Seed, given, parse
from sepleq_actors.base.units import BITS_A_NUMBER, LONGEST, duration_text
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.linear.solving import solutions_of
from sepleq_actors.linear.system.form import Form, choose_form, start_states
from sepleq_actors.linear.system.problem import Problem
from sepleq_actors.linear.system.settings import SOURCES
from sepleq_actors.model.behaviour import Algorithm
from sepleq_actors.model.data import Schema, schema_of
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.law import Law, Situation
from sepleq_actors.model.names import Roster
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.model.values import Value, values_text
from sepleq_actors.model.world import LinearPlant, World
from sepleq_actors.monitor.errors import MetricFunction
from sepleq_actors.network.clocks import Clocks
from sepleq_actors.network.events import Event
from sepleq_actors.network.faults import LinkFaults, resolve_links
from sepleq_actors.network.lag import Lag
from sepleq_actors.network.model import Network
from sepleq_actors.network.schedule import Block, Schedule
from sepleq_actors.network.steps import step_at
from sepleq_actors.network.terminals import Terminals, terminal_faults
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.settings import read_settings
from sepleq_actors.scenario import algorithm as laws
from sepleq_actors.scenario.goal import Measured, goal_of
from sepleq_actors.scenario.inputs import build_inputs, require_connected
from sepleq_actors.scenario.overrides import as_tables, key_path, with_overrides
from sepleq_actors.scenario.plant import plant_of
from sepleq_actors.scenario.script import ScriptReader
from sepleq_actors.scenario.settings import Settings
from sepleq_actors.scenario.signal import Moving, Signal, Walk
from sepleq_actors.scenario.tables import (
    AgentTable,
    AlgorithmTable,
    ClockTable,
    EventTable,
    GoalTable,
    NetworkTable,
    RunTable,
    SignalTable,
    TerminalTable,
    WorldTable,
)
from sepleq_actors.scenario.wiring import ports_of, timeouts_of
from sepleq_actors.scenario.world import plan_of
from sepleq_actors.world.plan import WorldPlan
from sepleq_actors.world.ports import Port
from sepleq_actors.world.run import Stage, WorldRun

if TYPE_CHECKING:
    import networkx


Table = Mapping[str, object]
_USUAL_TOLERANCE = 1e-8
_LEAST_HOLD = 100
_LACKS = "this scenario has no A and b"


class _Seeded(Section):
    """Checks a seed by itself."""

    seed: Seed


class _Scripted(Section):
    """Checks events by themselves."""

    events: list[Event]


def parse_events(events: Sequence[Event | Table]) -> list[Event]:
    return parse(_Scripted, {"events": events}).events


class _Inputs(NamedTuple):
    """What the sections problem and graph give, which may have taken long to read."""

    problem: Problem
    graphs: GraphSequence
    notes: tuple[str, ...]
    dead_links: tuple[str, ...]


def _check_senses(settings: Settings, law: Law) -> None:
    if law.senses and settings.world is None:
        raise InputError(
            f"world: is missing, and the law {law.name} senses one. Give a subclass of World"
        )


def _check_without_system(settings: Settings, law: Law | None) -> None:
    """Refuse all that needs the linear system, in a scenario that has none."""
    if settings.problem.is_absent and (law is None or law.is_built_in):
        raise InputError(f"problem: is missing; {SOURCES}. Or name a law of your own")
    if law is None or law.is_built_in:
        raise InputError(
            f"algorithm: the built-in laws solve a linear system, and {_LACKS}. Give a Law or a "
            "Behaviour of your own, which reads me.data"
        )
    _check_senses(settings, law)
    if settings.goal is None and settings.world is None and not settings.problem.is_absent:
        raise InputError(
            f'goal: is missing, and {_LACKS} to solve. Give {{"solution": …}} or {{"error": …}}'
        )
    if unset := [gain for gain in law.gains if gain not in laws.given_values(law, settings)]:
        raise InputError(f"algorithm.{unset[0]}: is missing, and {_LACKS} to choose it by; give it")


def _world_of(settings: Settings, known: WorldPlan | None) -> WorldPlan | None:
    if settings.world is None:
        return None
    if not settings.run.model_fields_set & {"duration", "max_steps"}:
        raise InputError(
            'run.duration: is missing. A run with a world takes all its time; give one, as in "20s"'
        )
    return plan_of(settings.world, *([known.kind] if known else []))


class Scenario(ByContent):
    """The sections of a scenario file, each as a dict of its keys.

    `graph` may also be a `Graph` or a networkx graph, `algorithm` a name, a `Law` or a `Behaviour`,
    `world` a subclass of `World`, and `problem` a `Problem`. Without a problem, the agents are the
    graph's. Bad input raises `InputError`. A scenario never changes, so runs can share it.
    """

    law: Law
    world: WorldPlan | None

    def __init__(
        self,
        problem: Problem | Table | None = None,
        graph: "Graph | Table | str | networkx.Graph | None" = None,
        *,
        algorithm: str | Algorithm | AlgorithmTable | None = None,
        algorithms: Table | None = None,
        agents: Mapping[Any, AgentTable] | None = None,
        goal: GoalTable | None = None,
        metrics: Mapping[str, MetricFunction] | None = None,
        world: str | type[World] | WorldTable | None = None,
        signal: SignalTable | Callable[[float], ArrayLike] | None = None,
        clock: ClockTable | None = None,
        network: NetworkTable | None = None,
        sensors: TerminalTable | None = None,
        actuators: TerminalTable | None = None,
        events: Sequence[EventTable] | None = None,
        run: RunTable | None = None,
        seed: int | None = None,
        title: str | None = None,
    ) -> None:
        sections = {
            "problem": problem,
            "graph": graph,
            "algorithm": algorithm,
            "clock": clock,
            "network": network,
            "events": events,
            "run": run,
            "seed": seed,
            "title": title,
            "algorithms": algorithms,
            "agents": agents,
            "signal": signal,
            "goal": goal,
            "metrics": metrics,
            "world": world,
            "sensors": sensors,
            "actuators": actuators,
        }
        files = Files(Path.cwd())
        tables = as_tables(sections, files.note)
        files.carried = list(files.notes)
        self._build(tables, files)

    @classmethod
    def load(cls, path: str | PathLike[str], overrides: Table | None = None) -> Self:
        """From a TOML file, with dotted keys such as `network.drop` overridden."""
        tables, files = read_settings(Path(path))
        with located(path):
            scenario = cls.__new__(cls)
            scenario._build(with_overrides(tables, overrides or {}), files)
        return scenario

    def replace(self, overrides: Table) -> Self:
        """A copy with dotted keys set, or removed by None. What is left out is chosen anew."""
        tables = with_overrides(given(self.settings), overrides)
        changes_inputs = any(key_path(key)[0] in ("problem", "graph") for key in overrides)
        other = type(self).__new__(type(self))
        other._build(tables, self.files.again(), self, None if changes_inputs else self._inputs)
        return other

    def with_events(self, events: Sequence[Event | Table]) -> Self:
        """Like `pinned` with those events, without reading the problem and the graph again."""
        other = copy.copy(self if self._is_pinned else self.pinned())
        other.settings = other.settings.model_copy(update={"events": parse_events(events)})
        other._is_pinned = True
        vars(other).pop("situation", None)
        other._read_script(self.law)
        other._settle_law(self.law)
        return other

    def pinned(self, values: bool = True, also: Table | None = None) -> Self:
        """A copy in which the law that was chosen, and its parameters, count as given."""
        changes: dict[str, object] = {"algorithm.name": self.law.name} if self.choice else {}
        # A default stays one, or it would go to other agents' laws too.
        chosen = {k: v for k, v in self.values.items() if self.law.params.get(k) is None}
        changes |= self.overrides_for({**self.given_values, **(chosen if values else {})})
        return self.replace({**changes, **(also or {})})

    def overrides_for(self, values: Mapping[str, object]) -> dict[str, object]:
        """The dotted keys that set these parameters of the law."""
        spelt = {
            name: name for name in self.law.gains if name not in self.settings.algorithm.params
        }
        return {f"algorithm.{spelt.get(name, f'params.{name}')}": v for name, v in values.items()}

    def with_seed(self, seed: int) -> Self:
        """Like `replace({"seed": seed})`, without checking the rest again."""
        other = copy.copy(self)
        other.settings = self.settings.model_copy(
            update={"seed": parse(_Seeded, {"seed": seed}).seed}
        )
        return other

    def _build(
        self,
        tables: Table,
        files: Files,
        known: "Scenario | None" = None,
        inputs: _Inputs | None = None,
    ) -> None:
        """`known` has a law and a world that the tables may name, and `inputs` what they would
        give again.
        """
        self.settings = settings = parse(Settings, tables)
        self.files = files
        self.h = settings.clock.step
        self._is_pinned = False
        run = settings.run
        self.max_steps = step_at(run.duration, self.h) if run.duration else run.max_steps
        """The budget, however it was given."""
        if self.max_steps * self.h > LONGEST:
            raise InputError(f"run.max_steps: a run covers at most {LONGEST:g} seconds; lower it")
        law = laws.named_law(settings, *([known.law] if known else []))
        self.world = _world_of(settings, known.world if known else None)
        if self.holds_nothing:
            _check_without_system(settings, law)

        def admit_size(agents: int, size: int) -> None:
            if law is not None:
                with located("algorithm"):
                    law.theory.admit_size(laws.given_values(law, settings), agents, size)

        if inputs is None:
            problem, graphs = build_inputs(settings.problem, settings.graph, files, admit_size)
            inputs = _Inputs(problem, graphs, (*files.notes,), (*files.dead_links,))
        self._inputs = inputs
        self.problem = problem = inputs.problem
        self.graphs = inputs.graphs
        files.notes = [*inputs.notes]
        files.dead_links = [*inputs.dead_links]
        is_users = law is not None and not law.is_built_in
        if not (is_users and (settings.goal or self.world or self.holds_nothing)):
            require_connected(self.graphs, files.dead_links)
        graph = self.graphs.mean
        self.clocks = Clocks.of(settings.clock, graph.agents)
        if self.world is not None and self.world.has("data"):
            problem = self._with_worlds_data(self.world, problem)
        self.names: tuple[str, ...] = graph.names or ()
        self.roster = Roster(self.names)
        with located("problem"):
            averages = law is not None and law.theory.averages
            self.form = choose_form(problem, settings.problem.least_squares, averages)
        if settings.goal is not None or self.world is not None:
            self.form = dataclasses.replace(self.form, must_solve=False)
        self.signal: Signal | None = None
        if settings.signal is not None:
            with located("signal"):
                self.signal = Signal.of(
                    settings.signal, problem, self.form, self.h, files, self.names
                )
            if self.signal.end < (self.max_steps - 1) * self.h:
                files.note(
                    f"The signal's file ends at {self.signal.end:.4g} s, and the run at "
                    f"{self.max_steps * self.h:.4g} s. Its last row holds from then on."
                )
            problem = problem.changed(b=self.signal.at(np.zeros(1))[0], rows=None)
        self._first_problem = problem
        self.A, self.b = self.form.first(problem.A, problem.b, problem.rows)
        self.faulty = laws.faulty_agents(settings, self.roster)
        self.start = start_states(settings.problem.start, problem, self.form, self.b.shape[1])
        self.faults = resolve_links(settings.network, graph, self.roster, files)
        self._note_short_traces()
        self.lag = Lag.of(self.faults, self.clocks.step, self.max_steps)
        self._terminal_faults = [self._faults_of(key) for key in ("sensors", "actuators")]
        self._read_script(law)
        self._settle_law(law)

    def _note_short_traces(self) -> None:
        shortest = min(self.faults.replays, key=lambda replay: replay.length, default=None)
        if shortest is not None and shortest.length < (self.max_steps - 0.5) * self.h:
            self.files.note(
                f"{shortest.name} covers {shortest.length:.4g} s, and the run may take "
                f"{self.max_steps * self.h:.4g} s, so the trace repeats."
            )

    def _faults_of(self, key: str) -> LinkFaults | None:
        faults = terminal_faults(key, getattr(self.settings, key), len(self.names), self.files)
        if faults is not None and self.world is None:
            raise InputError(f"{key}: lie between the agents and a world; give one, or remove this")
        return faults

    def _terminals(self) -> Terminals:
        sensors, actuators = self._terminal_faults
        timeouts = timeouts_of(self.roles, len(self.names), self.h)
        return Terminals(sensors, actuators, timeouts, self.max_steps)

    def _with_worlds_data(self, world: WorldPlan, problem: Problem) -> Problem:
        """Gains are chosen for the world's first data, drawn on a fixed seed."""
        if self.settings.signal is not None:
            raise InputError("signal: the world's data() sets the data too; remove one of them")
        A = problem.A
        if problem.data is not None:
            A = np.broadcast_to(np.eye(problem.size), A.shape)
        nothing = Port([], problem.agents)
        start = start_states(self.settings.problem.start, problem, Form(), problem.size)
        stage = Stage(self.graphs.mean, self.clocks.step, A, problem.b, start)
        trial = WorldRun(world, stage, 0, nothing, nothing)
        trial.close()
        arrays = problem.data if problem.data and problem.data[0] else None
        return problem.changed(A=trial.A, b=trial.b, rows=None, data=arrays)

    def check_events(self, events: Sequence[Event], first_number: int = 0) -> None:
        """Refuse those that this kind of problem can't take."""
        for number, event in enumerate(events, first_number):
            if event.kind == "blind" and self.world is None:
                raise InputError(f"events[{number}]: with no world there are no readings to lose")
            if event.kind == "update" and not self._has_system:
                raise InputError(
                    f"events[{number}]: an update replaces A or b, and {_LACKS}. Have the law read "
                    "me.time to change its data"
                )
            if event.kind == "update" and self.signal is not None:
                raise InputError(
                    "signal: sets b at every step, so takes no update; remove those events"
                )

    def _read_script(self, law: Law | None) -> None:
        """All that depends on the events."""
        settings = self.settings
        problem = self._first_problem
        if not self._has_system:
            _check_without_system(settings, law)
        self.check_events(settings.events)
        self.reader = ScriptReader(
            problem, self.form, self.graphs.mean, self.roster, self.h, self.faulty, self.A
        )
        self.script, self.course = self.reader.resolve(settings.events)
        self.target = self.course.targets[-1]
        self.last_target = self.course.targets[max(self.course.targets)]
        span = self.script.last_step, self.max_steps
        self.goal = goal_of(
            settings.goal, problem.size, self.last_target, span, self.h, settings.run.tolerance
        )
        if settings.goal is None and not self._has_system:
            self.goal = Measured("", problem.size)
        if self.goal.metric not in ("", *settings.metrics) and not self._world_has("measure"):
            raise InputError(
                f"goal.metric: there is no metric {self.goal.metric!r}; give it in metrics=, or "
                "from a world's measure()"
            )
        self.last_goal = self.goal.reference(self.last_target)
        """Where the run should end, and the scales of its errors."""
        self.network = Network(self.graphs, self.clocks, self.faults, self.lag, self.script)

    def _settle_law(self, law: Law | None) -> None:
        implied: Mapping[str, float] = {}
        self.choice = ""
        """Why the law was chosen; empty where it was named."""
        if law is None:
            from sepleq_actors.linear.laws.parts.choice import by_default

            told = self.settings
            law, self.choice, implied = by_default(
                self.situation,
                told.algorithm.values,
                moves=told.signal is not None or told.world is not None,
                has_tolerance=bool(told.run.tolerance),
                last_event=max(self.script.last_step, 0),
                leaves=not self.script.present.all(),
            )
        self.law = law
        self.given_values = {**implied, **laws.given_values(law, self.settings)}
        n, m = self.b.shape
        with located("problem"):
            self.width = max(each.width(m, n) for each in (law, *laws.own_laws(self.settings, law)))
            """The most numbers in a message; 0 where the laws send any messages, of any size."""
            limits.LINK_NUMBERS.check(self.graphs.mean.links * self.width)
        if any(terms[:, 0].any() for terms in self.network.all_terms):
            self.check_queues(max(terms[:, 1].max() for terms in self.network.all_terms))
            if self.width:
                # Gains must allow for the wait of full messages.
                self.network = dataclasses.replace(self.network, payload=BITS_A_NUMBER * self.width)
                vars(self).pop("situation", None)
        with located("network.latency"):
            self.check_in_flight(self._expected_in_flight())
        self.values = laws.resolve_values(law, self.given_values, self.situation)
        self.gains = Gains.of(self.settings.algorithm.values | self.values)
        shared = Role(law, self.gains._asdict() | self.values, np.arange(len(self.names)))
        self.roles = laws.roles_of(shared, self.settings, self.roster)
        self.hearing = laws.hearing_of(self.roles, self.graphs.mean, m)
        if not self._has_system and any(role.law.is_built_in for role in self.roles):
            raise InputError("agents: a built-in law needs A and b; give laws of your own")
        for role in self.roles:
            _check_senses(self.settings, role.law)
        if self.world is not None:
            self.network = dataclasses.replace(self.network, terminals=self._terminals())
        if self.world is not None and issubclass(self.world.kind, LinearPlant):
            plant = plant_of(self.world.params, self.roles, self.names, m, self.h)
            self.world = dataclasses.replace(self.world, plant=plant)
        vars(self).pop("ports", None)
        if self.is_loop:
            _ = self.ports  # Now, so that the copies for other seeds share them.
        laws.check_record(self.settings, self.roles)
        laws.admit_data(self.roles, self.A, self.b, self.script.changes, self.names)

    @cached_property
    def ports(self) -> tuple[Port, Port, Floats]:
        return ports_of(self.roles, *self.b.shape)

    @cached_property
    def situation(self) -> Situation:
        """What a law's theory may weigh."""
        network = self.network
        run = self.settings.run
        reference = self.last_target.reference
        if self.form.basis is not None:
            reference = solutions_of(self.last_target.A[None], self.last_target.b[None])
        return Situation(
            A=self.A,
            b=self.b,
            start=self.start,
            largest_A=self.course.largest_A,
            last_A=self.course.last_A,
            reference=reference,
            saddle=self.form.saddle,
            graphs=self.graphs,
            h=self.h,
            ages=network.ages,
            usual_lag=network.usual_lag,
            worst_lag=network.worst_lag,
            worst_delay=network.worst_delay,
            distorted=bool(self.faults.noise or self.faults.quantum),
            tolerance=run.tolerance or _USUAL_TOLERANCE,
            sample_every=run.sample_every,
            delays=network.constant_delays,
        )

    def _world_has(self, method: str) -> bool:
        return self.world is not None and self.world.has(method)

    @property
    def _has_system(self) -> bool:
        return self.problem.data is None or self._world_has("data")

    @property
    def holds_nothing(self) -> bool:
        """Whether neither a problem nor a world gives the agents any data."""
        return self.settings.problem.is_absent and not self._world_has("data")

    @property
    def is_loop(self) -> bool:
        """Whether it runs for a given time, and not until it has an answer."""
        return self.world is not None or (self.holds_nothing and self.settings.goal is None)

    @property
    def tracks(self) -> bool:
        """Whether the right answer never comes to rest."""
        return self.signal is not None or self.goal.moves or self._world_has("data")

    @property
    def takes_all_steps(self) -> bool:
        """Whether it goes on to the end of its budget, whatever its error."""
        return self.tracks or self.is_loop

    @property
    def may_end_early(self) -> bool:
        return self.settings.run.tolerance > 0 and not self.takes_all_steps

    def hold_after(self, step: int) -> int:
        """The steps for which an error must stay within the tolerance that it entered then."""
        if (hold := self.settings.run.hold) is not None:
            return step_at(hold, self.h)
        is_ours = all(role.law.is_built_in for role in self.roles) and self.goal.is_linear
        if is_ours and not self.is_loop:
            return 0  # The error of a built-in law is known not to come back, once events are over.
        usual = max(_LEAST_HOLD, -(-step // 4))
        # The budget cuts a stay short, but never below a look at each step between samples.
        room = max(self.max_steps - step, self.settings.run.sample_every)
        return usual if self.is_loop else min(usual, room)

    @property
    def has_tolerance(self) -> bool:
        """Whether the user gave it a goal, and said how near it must get."""
        run = self.settings.run
        return (
            self.goal.kind != "none" and "tolerance" in run.model_fields_set and run.tolerance > 0
        )

    @property
    def measures_every_step(self) -> bool:
        return (
            self._world_has("measure") and "sample_every" not in self.settings.run.model_fields_set
        )

    @property
    def stage(self) -> Stage:
        """What its world is set in."""
        problem = self._first_problem
        start = self.form.read(self.start, problem.size)
        return Stage(self.graphs.mean, self.clocks.step, problem.A, problem.b, start)

    @property
    def schema(self) -> Schema:
        return schema_of(self.problem.data[0]) if self.problem.data else ()

    @property
    def gains_used(self) -> dict[str, float]:
        return {gain: self.values[gain] for gain in self.law.gains}

    @property
    def params_used(self) -> dict[str, Value]:
        return {name: value for name, value in self.values.items() if name not in self.law.gains}

    @property
    def own_roles(self) -> dict[str, dict[str, Any]]:
        """The law and the values of each agent that has its own."""
        return {
            self.names[agent]: {"law": law.name, "params": {k: values[k] for k in law.parameters}}
            for law, values, (agent,) in self.roles[1:]
        }

    @property
    def factors(self) -> list[Factor] | None:
        """Each agent's measurements, in the form that the laws run on."""
        if (
            (rows := self.problem.rows) is None
            or self.signal
            or self._world_has("data")
            or self.form.average
        ):
            return None
        return [factor.in_basis(self.form.basis) for factor in rows.factors(len(self.names))]

    @property
    def is_random(self) -> bool:
        """Whether the network or the signal draws on the seed. Only a run shows if a law does."""
        return self.network.is_random or isinstance(self.settings.signal, Walk)

    def schedule(self) -> Schedule:
        seed = self.settings.seed
        signal = Moving(self.signal, seed) if self.signal else None
        return Schedule(self.network, seed, self.width, signal, self._world_has("links"))

    def blocks(self, block_steps: int | None = None) -> Iterator[Block]:
        return self.schedule().blocks(self.max_steps, block_steps)

    def _expected_in_flight(self) -> float:
        # Messages due after the run are only counted, so at most half a run's are ever stored.
        delay = np.minimum(self.lag.delay, self.max_steps - self.lag.delay)
        return float(np.sum(delay * (1 - self.lag.drop) * (1 + self.faults.duplicate)))

    def check_queues(self, places: float) -> None:
        with located("network.queue"):
            limits.QUEUE_PLACES.check(places * self.graphs.mean.links)

    def check_in_flight(self, messages: float) -> None:
        limits.MESSAGES_IN_FLIGHT.check(messages)
        limits.NUMBERS_IN_FLIGHT.check(messages * self.width)

    def _content(self) -> object:
        told = self.settings
        members = self.graphs.members
        resolved = self.law, self.values, self.problem, members, self.start, self.form.saddle
        order = told.graph.dwell, told.graph.order
        events = [given(event) for event in told.events]
        measured = [getattr(model, "values", None) for _, model in self.faults.latency_models]
        measured += [replay.as_keys() for replay in self.faults.replays]
        sections = (
            told.clock,
            told.network,
            told.sensors,
            told.actuators,
            told.run,
            told.seed,
            told.title,
            given(told.agents),
            given(told.signal),
            given(told.goal),
            told.metrics,
            self.world and (self.world.kind, self.world.params),
        )
        return resolved, order, events, measured, self.faults.latency, sections

    def _repr_html_(self) -> str:
        problem = self.problem
        faults = self.network.imperfections()
        rows = {
            "title": self.settings.title,
            "problem": "" if self.holds_nothing else f"{problem.size} unknowns",
            "graph": f"{problem.agents} agents, {self.graphs.mean.links} links",
            "law": self.law.name + (f", since {self.choice}" if self.choice else ""),
            "parameters": values_text(self.values),
            "step": duration_text(self.h),
            "network": ", ".join(faults) or "perfect",
            "events": ", ".join(mark.kind for mark in self.script.marks[:12]),
        }
        return html_table(row for row in rows.items() if row[1])

    def __repr__(self) -> str:
        unknowns = "" if self.holds_nothing else f"{self.problem.size} unknowns, "
        links = self.graphs.mean.links
        return f"<Scenario: {self.law.name}, {len(self.names)} agents, {unknowns}{links} links>"
