"""Events, checked against the problem and the graph and resolved to steps."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.linear.regression.rows import Rows
from sepleq_actors.linear.system.form import Form, Target, replacement
from sepleq_actors.linear.system.problem import Problem
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.names import Roster
from sepleq_actors.network import events as kinds
from sepleq_actors.network.events import FOREVER, Change, Event, Mark, Outage, Script
from sepleq_actors.network.steps import step_at

_Instant = kinds.Restart | kinds.Update | kinds.Leave | kinds.Join


class Due(NamedTuple):
    """An event that happens to one agent at one step, with its place in the settings."""

    step: int
    number: int
    agent: int
    event: _Instant


class Course(NamedTuple):
    """How the data changes over a run."""

    targets: dict[int, Target]
    """The first, at -1, and a new one at each step that changes the data or who is present."""
    largest_A: Floats
    last_A: Floats


@dataclass
class Standing:
    """The agents' data, and who is away, after some events."""

    A: Floats
    b: Floats
    rows: Rows | None
    largest_A: Floats
    """As the laws run on it, like `last_A`."""
    last_A: Floats
    left_at: dict[int, int]

    @property
    def present(self) -> Flags:
        return np.isin(np.arange(len(self.b)), list(self.left_at), invert=True)

    def copy(self) -> "Standing":
        own = ("A", "b", "largest_A", "last_A", "left_at")
        return replace(self, **{name: getattr(self, name).copy() for name in own})


@dataclass
class Played:
    """What some events do: the parts of a `Script` and a `Course`, and how things then stand."""

    standing: Standing
    changes: dict[int, list[Change]] = field(default_factory=dict)
    targets: dict[int, Target] = field(default_factory=dict)
    absences: list[Outage] = field(default_factory=list)


@dataclass
class ScriptReader:
    """Resolves the events of one scenario."""

    problem: Problem
    form: Form
    graph: Graph
    roster: Roster
    h: float
    faulty: Flags
    first_A: Floats
    """What the laws run on at the start."""

    def resolve(self, events: Sequence[Event]) -> tuple[Script, Course]:
        script, due = self.place_all(events)
        first = self.first_standing(due)
        with located("problem"):
            target = self._target(first)
        played = self.play(due, first)
        last = played.standing
        script.present = last.present
        script.changes = played.changes
        script.absences = played.absences
        return script, Course({-1: target} | played.targets, last.largest_A, last.last_A)

    def place_all(self, events: Sequence[Event]) -> tuple[Script, list[Due]]:
        """A script with the events that last, and the others in the order in which they happen."""
        script = Script(present=np.ones(self.graph.agents, dtype=bool))
        due = [each for item in enumerate(events) for each in self.place(*item, script)]
        due.sort(key=lambda instant: (instant.event.at, instant.number))
        script.link_changes.sort(key=lambda change: change.begin)
        return script, due

    def place(self, number: int, event: Event, script: Script) -> list[Due]:
        """Add an event that lasts to the script, or give one that doesn't."""
        begin = step_at(event.at, self.h)
        until = getattr(event, "until", None)
        end = FOREVER if until is None else step_at(until, self.h)
        place = f"events[{number}]"
        script.last_step = max(script.last_step, begin if until is None else end)
        due = []
        if isinstance(event, kinds.Partition):
            with located(f"{place}.groups"):
                links = kinds.crossing_links(self.graph, self.roster, event.groups)
            script.cuts.append(Outage(begin, end, links))
        elif isinstance(event, kinds.Cut | kinds.Link):
            with located(place):
                links = kinds.links_between(self.graph, self.roster, event.sender, event.receiver)
            if isinstance(event, kinds.Cut):
                script.cuts.append(Outage(begin, end, links))
            else:
                ordinal = len(script.link_changes)
                script.link_changes.append(event.resolved(begin, end, links, ordinal, self.h))
        else:
            with located(f"{place}.agent"):
                agent = self.roster.position(event.agent)
            if isinstance(event, kinds.Pause | kinds.Blind):
                outages = script.pauses if isinstance(event, kinds.Pause) else script.blinds
                outages.append(Outage(begin, end, np.array([agent])))
            else:
                due.append(Due(begin, number, agent, event))
        script.marks.append(Mark.of(event, self.roster))
        return due

    def first_standing(self, due: Sequence[Due]) -> Standing:
        moves = [each for each in reversed(due) if isinstance(each.event, kinds.Leave | kinds.Join)]
        first_moves = {move.agent: move.event for move in moves}
        # An agent whose first move is to join starts late.
        left_at = {agent: 0 for agent, move in first_moves.items() if isinstance(move, kinds.Join)}
        problem = self.problem
        return Standing(problem.A, problem.b, problem.rows, self.first_A, self.first_A, left_at)

    def play(self, due: Sequence[Due], before: Standing) -> Played:
        """What these events do, from a standing that is left as it is."""
        played = Played(before.copy() if due else before)
        for step, together in groupby(due, key=lambda each: each.step):
            cause = None
            changes = played.changes[step] = []
            for each in together:
                with located(f"events[{each.number}]"):
                    changes += self._happen(each, played)
                if not isinstance(each.event, kinds.Restart):
                    cause = f"events[{each.number}]"
            if cause:
                with located(f"after {cause}"):
                    played.targets[step] = self._target(played.standing)
        for agent, step in played.standing.left_at.items():
            played.absences.append(Outage(step, FOREVER, np.array([agent])))
        return played

    def _target(self, now: Standing) -> Target:
        return self.form.target(now.A, now.b, now.rows, now.present & ~self.faulty)

    def _happen(self, due: Due, played: Played) -> list[Change]:
        now = played.standing
        agent = due.agent
        match due.event:
            case kinds.Update(A=A, b=b):
                return [self._update(now, agent, A, b)]
            case kinds.Leave():
                self._expect(agent not in now.left_at, agent, "has left already")
                now.left_at[agent] = due.step
                return []
            case kinds.Join():
                self._expect(agent in now.left_at, agent, "is present already")
                played.absences.append(Outage(now.left_at.pop(agent), due.step, np.array([agent])))
        return [Change(agent)]

    def _update(self, now: Standing, agent: int, new_A: object, new_b: object) -> Change:
        A = replacement(new_A, now.A[agent], "A").copy()
        b = replacement(new_b, now.b[agent], "b").copy()
        now.A[agent] = A
        now.b[agent] = b
        now.rows = None
        data = self.form.apply(A, b)
        now.last_A[agent] = data[0]
        if np.linalg.norm(data[0], 2) > np.linalg.norm(now.largest_A[agent], 2):
            now.largest_A[agent] = data[0]
        return Change(agent, data, (A, b))

    def _expect(self, holds: bool, agent: int, fault: str) -> None:
        if not holds:
            raise InputError(f"agent {self.graph.name(agent)} {fault}; remove this event")
