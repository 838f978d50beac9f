"""Writes sepleq_actors/scenario/tables.py, from the sections that declare a scenario's keys.

A type checker can't read pydantic's validators, so it gets the keys as typed dictionaries.
Run this after changing a key. A test fails until you have.
"""

import subprocess
import sys
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin, get_type_hints

from sepleq_actors.base.section import Takes, kinds_of
from sepleq_actors.network.events import Event
from sepleq_actors.network.settings import (
    ClockSettings,
    LinkSettings,
    NetworkSettings,
    TerminalSettings,
)
from sepleq_actors.scenario.goal import GoalSettings
from sepleq_actors.scenario.settings import AgentSettings, AlgorithmSettings, RunSettings
from sepleq_actors.scenario.signal import SignalSettings
from sepleq_actors.scenario.world import WorldSettings

PATH = Path(__file__).parents[1] / "sepleq_actors" / "scenario" / "tables.py"
TABLES = {
    "AlgorithmTable": [AlgorithmSettings],
    "AgentTable": [AgentSettings],
    "ClockTable": [ClockSettings],
    "LinkTable": [LinkSettings],
    "NetworkTable": [NetworkSettings],
    "TerminalTable": [TerminalSettings],
    "EventTable": [*kinds_of(Event).values()],
    "GoalTable": [GoalSettings],
    "SignalTable": [*kinds_of(SignalSettings).values()],
    "WorldTable": [WorldSettings],
    "RunTable": [RunSettings],
}
HEAD = '''\
"""A scenario's keys, for a type checker. Don't edit this: `.ci/write_tables.py` writes it."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from os import PathLike
from typing import Literal, Required, TypedDict

from numpy.typing import ArrayLike

from sepleq_actors.model.behaviour import Algorithm
from sepleq_actors.model.world import World
from sepleq_actors.network.latency import LinkModel
from sepleq_actors.scenario.goal import ErrorFunction, SolutionFunction

Time = float | str | timedelta
'''


def hint_for(*annotations):
    """The type of what may be written for a key with any of these annotations."""
    members = dict.fromkeys(member for each in annotations for member in members_of(each))
    return " | ".join(sorted(members, key=lambda member: member == "None"))


def members_of(annotation):
    origin = get_origin(annotation)
    parts = get_args(annotation)
    if origin is Annotated:
        hints = [part.hint for part in parts if isinstance(part, Takes)]
        if not hints:
            return members_of(parts[0])
        item = hint_for(*get_args(parts[0])) if get_origin(parts[0]) is list else ""
        return [hints[-1].format(item=item)]
    if origin in (Union, UnionType):
        return [member for part in parts for member in members_of(part)]
    if origin is list:
        return [f"Sequence[{hint_for(parts[0])}]"]
    if origin is dict:
        return [f"Mapping[{hint_for(parts[0])}, {hint_for(parts[1])}]"]
    if origin is Literal:
        return [f"Literal{[*parts]}"]
    if annotation is NoneType:
        return ["None"]
    tables = [name for name, sections in TABLES.items() if sections == [annotation]]
    return tables or [annotation.__name__]


def table_of(name, sections):
    """Several sections are the kinds of one table, which then takes the keys of all."""
    annotations = {}
    for section in sections:
        hints = get_type_hints(section, include_extras=True)
        for key in section.model_fields:
            annotations.setdefault(key, []).append(hints[key])
    lines = [f"class {name}(TypedDict, total=False):"]
    for key, each in annotations.items():
        hint = hint_for(*each)
        if len(sections) == 1 and sections[0].model_fields[key].is_required():
            hint = f"Required[{hint}]"
        if key == "kind":
            hint = f"Literal{[section.model_fields[key].default for section in sections]}"
        lines.append(f"    {key}: {hint}")
    return "\n".join(lines)


def source():
    return "\n\n".join([HEAD, *(table_of(*table) for table in TABLES.items())])


if __name__ == "__main__":
    PATH.write_text(source(), encoding="utf-8")
    subprocess.run([sys.executable, "-m", "ruff", "format", "-q", PATH], check=True)
