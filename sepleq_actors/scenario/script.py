"""Events, checked against the problem and the graph and resolved to steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.names import Roster
from sepleq_actors.model.problem import Problem
from sepleq_actors.network import events as kinds
from sepleq_actors.network.events import FOREVER, Change, Event, Mark, Outage, Script, step_at
from sepleq_actors.scenario.system import Form, Target, replacement

_Instant = kinds.Restart | kinds.Update | kinds.Leave | kinds.Join


class _Due(NamedTuple):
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
class ScriptReader:
    problem: Problem
    form: Form
    graph: Graph
    roster: Roster
    h: float
    faulty: Flags

    def resolve(self, events: Sequence[Event], A: Floats) -> tuple[Script, Course]:
        """`A` is what the laws run on at the start."""
        script = Script(present=np.ones(self.graph.agents, dtype=bool))
        due = [instant for item in enumerate(events) for instant in self._place(*item, script)]
        due.sort(key=lambda instant: (instant.event.at, instant.number))
        script.link_changes.sort(key=lambda change: change.begin)
        return script, self._play(due, script, A)

    def _place(self, number: int, event: Event, script: Script) -> Iterator[_Due]:
        begin, until = step_at(event.at, self.h), getattr(event, "until", None)
        end, place = FOREVER if until is None else step_at(until, self.h), f"events[{number}]"
        script.last_step = max(script.last_step, begin if until is None else end)
        script.marks.append(Mark(event.kind, event.at, until))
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
            if isinstance(event, kinds.Pause):
                script.pauses.append(Outage(begin, end, np.array([agent])))
            else:
                yield _Due(begin, number, agent, event)

    def _away(self, script: Script, agent: int, begin: int, end: int) -> None:
        script.absences += 1
        script.pauses.append(Outage(begin, end, np.array([agent])))
        script.cuts.append(Outage(begin, end, np.flatnonzero(self.graph.receiver == agent)))

    def _play(self, due: list[_Due], script: Script, first_A: Floats) -> Course:
        problem, present = self.problem, script.present
        moves = [d for d in reversed(due) if isinstance(d.event, kinds.Leave | kinds.Join)]
        first_moves = {move.agent: move.event for move in moves}
        # An agent whose first move is to join starts late.
        left_at = {agent: 0 for agent, move in first_moves.items() if isinstance(move, kinds.Join)}
        present[list(left_at)] = False
        A, b, largest_A, last_A = problem.A, problem.b, first_A, first_A
        if due:
            A, b, largest_A, last_A = (np.array(each) for each in (A, b, first_A, first_A))
        rows = problem.rows
        with located("problem"):
            targets = {-1: self.form.target(A, b, rows, present & ~self.faulty)}
        for step, together in groupby(due, key=lambda instant: instant.step):
            changes, cause = script.changes.setdefault(step, []), None
            for _, number, agent, event in together:
                with located(place := f"events[{number}]"):
                    if isinstance(event, kinds.Update):
                        A[agent] = replacement(event.A, A[agent], "A")
                        b[agent] = replacement(event.b, b[agent], "b")
                        data, rows = self.form.apply(A[agent].copy(), b[agent].copy()), None
                        changes.append(Change(agent, data))
                        last_A[agent] = data[0]
                        if np.linalg.norm(data[0], 2) > np.linalg.norm(largest_A[agent], 2):
                            largest_A[agent] = data[0]
                    elif isinstance(event, kinds.Leave):
                        self._expect(bool(present[agent]), agent, "has left already")
                        present[agent], left_at[agent] = False, step
                    elif isinstance(event, kinds.Join):
                        self._expect(not present[agent], agent, "is present already")
                        self._away(script, agent, left_at.pop(agent), step)
                        present[agent] = True
                    if isinstance(event, kinds.Restart | kinds.Join):
                        changes.append(Change(agent))
                cause = cause if isinstance(event, kinds.Restart) else place
            if cause:
                with located(f"after {cause}"):
                    targets[step] = self.form.target(A, b, rows, present & ~self.faulty)
        for agent, step in left_at.items():
            self._away(script, agent, step, FOREVER)
        return Course(targets, largest_A, last_A)

    def _expect(self, holds: bool, agent: int, fault: str) -> None:
        if not holds:
            raise InputError(f"agent {self.graph.name(agent)} {fault}; remove this event")
