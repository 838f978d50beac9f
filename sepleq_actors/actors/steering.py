"""Adds events to a run that is under way. An event costs the same however many came before it."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sepleq_actors.actors.clock import ClockActor
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.section import given
from sepleq_actors.judges.judge import ScenarioJudge
from sepleq_actors.network.events import Event, Outage, Script
from sepleq_actors.network.in_force import InForce
from sepleq_actors.scenario.algorithm import admit_data
from sepleq_actors.scenario.scenario import Scenario, parse_events
from sepleq_actors.scenario.script import Due

Keys = dict[str, Any]


class Steering:
    """Tells the clock and the judge of each event. The whole scenario is built only on demand."""

    def __init__(self, clock: ClockActor, judge: ScenarioJudge) -> None:
        self._clock = clock
        self._schedule = clock.schedule
        self._judge = judge
        self._first = first = judge.scenario
        self._scenario: Scenario | None = first
        events = first.settings.events
        self._events = dict(enumerate(events))
        self._next_number = len(events)
        self._link_changes = len(first.script.link_changes)
        self._to_come = first.reader.place_all(events)[1]
        """The scenario's own restarts, updates and moves that `_standing` doesn't hold yet."""
        self._standing = first.reader.first_standing(self._to_come)
        cuts = (number for number, e in enumerate(events) if e.kind in ("cut", "partition"))
        pauses = (number for number, event in enumerate(events) if event.kind == "pause")
        blinds = (number for number, event in enumerate(events) if event.kind == "blind")
        self._outages: dict[int, Outage] = {
            **dict(zip(blinds, first.script.blinds, strict=True)),
            **dict(zip(cuts, first.script.cuts, strict=True)),
            **dict(zip(pauses, first.script.pauses, strict=True)),
        }

    @property
    def scenario(self) -> Scenario:
        if self._scenario is None:
            # Gains are chosen from the whole script, and must not change under a running law.
            self._scenario = self._first.with_events(list(self._events.values()))
        return self._scenario

    def add(self, keys: Keys) -> None:
        """An event that begins at the present step. One that is refused changes nothing."""
        first = self._first
        number = self._next_number
        (event,) = parse_events([keys])
        first.check_events([event], number)
        script = Script(present=np.empty(0, bool))
        for due in first.reader.place(number, event, script):
            self._play(due)
        for change in script.link_changes:
            first.check_queues(change.terms.get("queue", 0))
            self._schedule.link_changes.add(change._replace(ordinal=self._link_changes))
            self._link_changes += 1
        for outage in (*script.cuts, *script.pauses, *script.blinds):
            self._in_force(event).add(outage)
            self._outages[number] = outage
        self._events[number] = event
        self._next_number += 1
        self._scenario = None

    def end(self, kind: str, matches: Callable[[Keys], bool], time: float, absent: str) -> None:
        """End, at the present step, the events of that kind which are in force and match."""
        step = self._schedule.drawn
        self._outages = {number: own for number, own in self._outages.items() if own.end > step}
        begun = {n: self._events[n] for n, own in self._outages.items() if own.begin <= step}
        ending = {n: e for n, e in begun.items() if e.kind == kind and matches(given(e))}
        if not ending:
            raise InputError(f"{absent}, so there is nothing to end")
        for number, event in ending.items():
            self._in_force(event).stop(self._outages.pop(number), step)
            if time > event.at:
                self._events[number] = event.model_copy(update={"until": time})
            else:
                del self._events[number]
        self._scenario = None

    def _in_force(self, event: Event) -> InForce[Outage]:
        schedule = self._schedule
        return {"pause": schedule.pauses, "blind": schedule.blinds}.get(event.kind, schedule.cuts)

    def _play(self, due: Due) -> None:
        """It may change what the scenario's own later events lead to, so those are played again."""
        first = self._first
        past = bisect_right(self._to_come, due.step, key=lambda each: each.step)
        self._standing = first.reader.play(self._to_come[:past], self._standing).standing
        del self._to_come[:past]
        now = first.reader.play([due], self._standing)
        later = first.reader.play(self._to_come, now.standing)
        if due.event.kind == "update":
            last = later.standing
            first.law.admit(replace(first.situation, largest_A=last.largest_A, last_A=last.last_A))
            admit_data(first.roles, first.A, first.b, now.changes, first.names)
        self._standing = now.standing
        at_this_step = self._clock.changes.setdefault(due.step, [])
        at_this_step += now.changes[due.step]
        self._clock.changes |= later.changes
        self._judge.targets |= now.targets | later.targets
        self._schedule.absences = InForce(later.absences)
