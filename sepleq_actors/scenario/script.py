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
    played: tuple["_Played", ...] = ()


class _Played(NamedTuple):
    """What one event did, so that a longer script need not work it out again."""

    due: _Due
    data: tuple[Floats, Floats] | None
    """After an update: the agent's A and b."""
    changes: list[Change]


def _begins_with(due: list[_Due], counted: Flags, earlier: Course) -> bool:
    """`counted` are the agents that count at the start."""
    pairs = zip(due, earlier.played, strict=False)
    return (
        len(due) >= len(earlier.played)
        and all(each.event is played.due.event for each, played in pairs)
        and np.array_equal(counted, earlier.targets[-1].present)
    )


@dataclass
class ScriptReader:
    """Resolves the events of one scenario."""

    problem: Problem
    form: Form
    graph: Graph
    roster: Roster
    h: float
    faulty: Flags

    def resolve(
        self, events: Sequence[Event], A: Floats, earlier: Course | None = None
    ) -> tuple[Script, Course]:
        """`A` is what the laws run on at the start."""
        script = Script(present=np.ones(self.graph.agents, dtype=bool))
        due = [instant for item in enumerate(events) for instant in self._place(*item, script)]
        due.sort(key=lambda instant: (instant.event.at, instant.number))
        script.link_changes.sort(key=lambda change: change.begin)
        return script, self._play(due, script, A, earlier)

    def _place(self, number: int, event: Event, script: Script) -> Iterator[_Due]:
        begin = step_at(event.at, self.h)
        until = getattr(event, "until", None)
        end = FOREVER if until is None else step_at(until, self.h)
        place = f"events[{number}]"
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

    def _changes(self, due: _Due, A: Floats, b: Floats) -> _Played:
        """`A` and `b` are the agent's until then."""
        event = due.event
        if isinstance(event, kinds.Update):
            data = replacement(event.A, A, "A").copy(), replacement(event.b, b, "b").copy()
            return _Played(due, data, [Change(due.agent, self.form.apply(*data))])
        return _Played(due, None, [] if isinstance(event, kinds.Leave) else [Change(due.agent)])

    def _move(self, due: _Due, script: Script, left_at: dict[int, int]) -> None:
        with located(f"events[{due.number}]"):
            if isinstance(due.event, kinds.Leave):
                self._expect(bool(script.present[due.agent]), due.agent, "has left already")
                left_at[due.agent] = due.step
            else:
                self._expect(not script.present[due.agent], due.agent, "is present already")
                self._away(script, due.agent, left_at.pop(due.agent), due.step)
        script.present[due.agent] = due.agent not in left_at

    def _play(
        self, due: list[_Due], script: Script, first_A: Floats, earlier: Course | None
    ) -> Course:
        moves = [each for each in reversed(due) if isinstance(each.event, kinds.Leave | kinds.Join)]
        first_moves = {move.agent: move.event for move in moves}
        # An agent whose first move is to join starts late.
        left_at = {agent: 0 for agent, move in first_moves.items() if isinstance(move, kinds.Join)}
        script.present[list(left_at)] = False
        counted = script.present & ~self.faulty
        if earlier is None or not _begins_with(due, counted, earlier):
            with located("problem"):
                first = self.form.target(self.problem.A, self.problem.b, self.problem.rows, counted)
            earlier = Course({-1: first}, first_A, first_A)
        if not due:
            return earlier
        A, b, largest_A, last_A = map(
            np.array, (self.problem.A, self.problem.b, earlier.largest_A, earlier.last_A)
        )
        rows = self.problem.rows
        targets = dict(earlier.targets)
        played = list(earlier.played)
        for step, together in groupby(enumerate(due), key=lambda numbered: numbered[1].step):
            cause = None
            for place, each in together:
                agent = each.agent
                is_new = place == len(played)
                if isinstance(each.event, kinds.Leave | kinds.Join):
                    self._move(each, script, left_at)
                if is_new:
                    with located(f"events[{each.number}]"):
                        played.append(self._changes(each, A[agent], b[agent]))
                _, data, changes = played[place]
                script.changes.setdefault(step, []).extend(changes)
                if data is not None:
                    A[agent], b[agent] = data
                    rows = None
                if is_new and data is not None:
                    last_A[agent] = self.form.apply(*data)[0]
                    if np.linalg.norm(last_A[agent], 2) > np.linalg.norm(largest_A[agent], 2):
                        largest_A[agent] = last_A[agent]
                if is_new and not isinstance(each.event, kinds.Restart):
                    cause = f"events[{each.number}]"
            if cause:
                with located(f"after {cause}"):
                    targets[step] = self.form.target(A, b, rows, script.present & ~self.faulty)
        for agent, step in left_at.items():
            self._away(script, agent, step, FOREVER)
        return Course(targets, largest_A, last_A, (*played,))

    def _expect(self, holds: bool, agent: int, fault: str) -> None:
        if not holds:
            raise InputError(f"agent {self.graph.name(agent)} {fault}; remove this event")
