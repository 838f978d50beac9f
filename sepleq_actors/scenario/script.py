"""Events, checked against the problem and the graph and resolved to steps."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sepleq_actors.base.errors import located
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.names import Roster
from sepleq_actors.model.problem import Problem
from sepleq_actors.scenario.events import (
    FOREVER,
    Change,
    Cut,
    Event,
    Mark,
    Outage,
    Partition,
    Pause,
    Restart,
    Script,
    Update,
    crossing_links,
    find_link,
    step_at,
)
from sepleq_actors.scenario.system import Form, Target, replacement


def resolve_events(
    events: Sequence[Event], problem: Problem, form: Form, graph: Graph, roster: Roster, h: float
) -> tuple[Script, dict[int, Target]]:
    """The script, and the new target at each step that changes the data."""
    cuts, pauses, marks, last_step = [], [], [], -1
    instants: list[tuple[int, int, int, Restart | Update]] = []
    for number, event in enumerate(events):
        begin, until = step_at(event.at, h), getattr(event, "until", None)
        end = FOREVER if until is None else step_at(until, h)
        last_step = max(last_step, begin if until is None else end)
        marks.append(Mark(event.kind, event.at, until))
        if isinstance(event, Partition):
            with located(f"events[{number}].groups"):
                cuts.append(Outage(begin, end, crossing_links(graph, roster, event.groups)))
        elif isinstance(event, Cut):
            with located(f"events[{number}]"):
                link = find_link(graph, roster, event.sender, event.receiver)
            cuts.append(Outage(begin, end, np.array([link])))
        else:
            with located(f"events[{number}].agent"):
                agent = roster.position(event.agent)
            if isinstance(event, Pause):
                pauses.append(Outage(begin, end, np.array([agent])))
            else:
                instants.append((begin, number, agent, event))
    instants.sort(key=lambda instant: (instant[3].at, instant[1]))
    changes, targets = _changes(instants, problem, form)
    return Script(cuts, pauses, changes, marks, last_step), targets


def _changes(
    instants: list[tuple[int, int, int, Restart | Update]], problem: Problem, form: Form
) -> tuple[dict[int, list[Change]], dict[int, Target]]:
    changes: dict[int, list[Change]] = {}
    targets: dict[int, Target] = {}
    if not instants:
        return changes, targets
    A, b = problem.A.copy(), problem.b.copy()
    for step, together in groupby(instants, key=lambda instant: instant[0]):
        changes[step], last_update = [], None
        for _, number, agent, event in together:
            data = None
            if isinstance(event, Update):
                with located(last_update := f"events[{number}]"):
                    A[agent] = replacement(event.A, A[agent], "A")
                    b[agent] = replacement(event.b, b[agent], "b")
                data = form.apply(A[agent].copy(), b[agent].copy())
            changes[step].append(Change(agent, data))
        if last_update:
            with located(f"after {last_update}"):
                targets[step] = form.target(A, b)
    return changes, targets
