"""Scripted events, as written and as resolved to steps and agents."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import WrapValidator, model_validator

from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.records import Record
from sepleq_actors.base.section import (
    AgentName,
    Array,
    BadKey,
    Bandwidth,
    Duration,
    Places,
    Probability,
    Section,
    by_kind,
    kinds_of,
)
from sepleq_actors.base.units import duration_text, nanoseconds
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.names import Roster
from sepleq_actors.network.latency import (
    Constant,
    Distribution,
    Empirical,
    Latency,
    Matrix,
    Samples,
)
from sepleq_actors.network.steps import whole_steps
from sepleq_actors.network.words import keys_in_words

FOREVER = 2**62
TERMS = ("bandwidth", "queue", "header")


class _Span(Section):
    """An event that lasts."""

    at: Duration
    until: Duration | None = None
    """Left out, it never ends."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.until is not None and self.until <= self.at:
            raise BadKey(
                "until",
                f"{duration_text(self.until)} is not after at = {duration_text(self.at)}; "
                "give the time at which the event ends, not its length",
            )
        return self


class Partition(_Span):
    """No message passes between the groups."""

    kind: Literal["partition"] = "partition"
    groups: list[list[AgentName]]
    """Agents left out form one more group."""


class Cut(_Span):
    """One link loses everything."""

    kind: Literal["cut"] = "cut"
    sender: AgentName
    receiver: AgentName


def _probe(latency: Distribution) -> Floats:
    return latency.draw(np.random.default_rng(0), (4_096,))


class LinkChange(NamedTuple):
    """From step `begin` to before `end`, these links have these settings."""

    begin: int
    end: int
    links: Ints
    drop: float | None
    latency: float | Distribution | None
    delay: float | None
    """That latency's mean, in steps."""
    ordinal: int
    """Among the link events, as written. It picks the event's random streams."""
    duplicate: float | None
    terms: dict[str, float]
    """Those that it sets of the bandwidth, the queue and the header."""

    def is_within_a_step(self, step: int) -> bool:
        """Whether it sets a latency, and one that delays no message by a whole step."""
        if not self.latency or self.delay:
            return False
        return isinstance(self.latency, float) or not whole_steps(_probe(self.latency), step).any()

    @property
    def is_random(self) -> bool:
        chances = (self.drop or 0, self.duplicate or 0)
        return any(0 < chance < 1 for chance in chances) or isinstance(self.latency, Distribution)

    @property
    def subject(self) -> object:
        """Equal for changes that set the same keys of the same links."""
        unset = self.drop is None, self.latency is None, self.duplicate is None
        return self.links.tobytes(), *unset, *self.terms


class Link(_Span):
    """Some links have other settings."""

    kind: Literal["link"] = "link"
    sender: AgentName | None = None
    receiver: AgentName | None = None
    """An end that is left out stands for every agent."""
    latency: Latency | None = None
    drop: Probability | None = None
    duplicate: Probability | None = None
    bandwidth: Bandwidth | None = None
    queue: Places | None = None
    header: Places | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        latency = self.latency
        if all(getattr(self, key) is None for key in ("latency", "drop", "duplicate", *TERMS)):
            raise BadKey(
                "drop", "a link event needs a latency, drop, duplicate, bandwidth, queue or header"
            )
        if callable(latency) or isinstance(latency, Matrix) or getattr(latency, "file", None):
            raise BadKey("latency", "an event takes no file or function; give a time or a kind")
        return self

    def resolved(self, begin: int, end: int, links: Ints, ordinal: int, h: float) -> LinkChange:
        latency: Any = self.latency
        if isinstance(latency, Constant):
            latency = latency.value
        elif isinstance(latency, Samples):
            latency = Empirical(np.array(latency.values))
        mean = latency
        if isinstance(latency, Distribution):
            mean = _probe(latency).mean()
        delay = None if mean is None else float(whole_steps(np.array([mean]), nanoseconds(h))[0])
        terms = {key: value for key in TERMS if (value := getattr(self, key)) is not None}
        return LinkChange(
            begin, end, links, self.drop, latency, delay, ordinal, self.duplicate, terms
        )


class Pause(_Span):
    """An agent sleeps, and keeps its memory."""

    kind: Literal["pause"] = "pause"
    agent: AgentName


class Blind(_Span):
    """An agent gets no readings, and keeps its last."""

    kind: Literal["blind"] = "blind"
    agent: AgentName


class _OfOneAgent(Section):
    """An event that happens to one agent at one moment."""

    at: Duration
    agent: AgentName


class Restart(_OfOneAgent):
    """An agent loses all memory but its data."""

    kind: Literal["restart"] = "restart"


class Leave(_OfOneAgent):
    """An agent stops, and its data no longer counts."""

    kind: Literal["leave"] = "leave"


class Join(_OfOneAgent):
    """An agent that was away starts afresh."""

    kind: Literal["join"] = "join"


class Update(_OfOneAgent):
    """An agent gets a new A, a new b or both."""

    kind: Literal["update"] = "update"
    A: Array = None
    b: Array = None

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        if self.A is None and self.b is None:
            raise BadKey("b", "an update needs a new A, a new b or both")
        return self


_Table = Partition | Cut | Link | Pause | Blind | Restart | Leave | Join | Update
_KINDS = kinds_of(_Table)
Event = Annotated[_Table, WrapValidator(lambda table, _: by_kind(table, _KINDS))]


class Outage(NamedTuple):
    """From step `begin` to before `end`, these links lose everything, or these agents sleep."""

    begin: int
    end: int
    members: Ints


class Change(NamedTuple):
    """New data for an agent, in the form that its law runs on; without data, a restart."""

    agent: int
    data: tuple[Floats, Floats] | None = None
    as_given: tuple[Floats, Floats] | None = None
    """That data as the user gave it."""


class Mark(Record):
    """An event as plots show it, in seconds."""

    kind: str
    at: float
    until: float | None
    _: KW_ONLY
    agents: Sequence[Sequence[str]] = ()
    """A partition's groups; or the senders and the receivers; or one agent. An empty one is all."""
    settings: str = ""
    """What a link event sets, in words."""

    def end(self, of_run: float) -> float:
        lasts = self.kind in ("partition", "cut", "link", "pause", "blind")
        return min(self.until or of_run, of_run) if lasts else self.at

    @classmethod
    def of(cls, event: _Table, roster: Roster) -> "Mark":
        def named(*agents: int | str | None) -> list[str]:
            return [roster.names[roster.position(agent)] for agent in agents if agent is not None]

        if isinstance(event, Partition):
            agents = [named(*group) for group in event.groups]
        elif isinstance(event, Cut | Link):
            agents = [named(event.sender), named(event.receiver)]
        else:
            agents = [named(event.agent)]
        words = keys_in_words(event, ("kind", "at", "until", "sender", "receiver"))
        settings = words if isinstance(event, Link) else ""
        return cls(
            event.kind, event.at, getattr(event, "until", None), agents=agents, settings=settings
        )


@dataclass
class Script:
    """A scenario's events, in steps and by the numbers of links and agents."""

    present: Flags
    """Who is there at the end."""
    cuts: list[Outage] = field(default_factory=list)
    pauses: list[Outage] = field(default_factory=list)
    link_changes: list[LinkChange] = field(default_factory=list)
    """In the order in which they begin. A later one overrides an earlier one."""
    changes: dict[int, list[Change]] = field(default_factory=dict)
    """By the step before which they happen, in ascending order."""
    marks: list[Mark] = field(default_factory=list)
    absences: list[Outage] = field(default_factory=list)
    """An agent that is away sleeps, and all that is sent to it is lost."""
    blinds: list[Outage] = field(default_factory=list)
    last_step: int = -1
    """-1 if there is no event."""


def find_link(graph: Graph, roster: Roster, sender: int | str, receiver: int | str) -> int:
    with located("sender"):
        start = roster.position(sender)
    with located("receiver"):
        end = roster.position(receiver)
    links = np.flatnonzero((graph.sender == start) & (graph.receiver == end))
    if not links.size:
        reverse = np.any((graph.sender == end) & (graph.receiver == start))
        raise InputError(
            f"the graph has no link {graph.name(start)} → {graph.name(end)}; "
            + ("it has the reverse one: swap sender and receiver" if reverse else "name one it has")
        )
    return int(links[0])


def links_between(
    graph: Graph, roster: Roster, sender: int | str | None, receiver: int | str | None
) -> Ints:
    """An end that is None stands for every agent."""
    if sender is not None and receiver is not None:
        return np.array([find_link(graph, roster, sender, receiver)])
    chosen = np.ones(graph.links, dtype=bool)
    for name, ends in ((sender, graph.sender), (receiver, graph.receiver)):
        chosen &= True if name is None else ends == roster.position(name)
    return np.flatnonzero(chosen)


def crossing_links(graph: Graph, roster: Roster, groups: Sequence[Sequence[int | str]]) -> Ints:
    group_of = np.full(graph.agents, -1)
    for number, group in enumerate(groups):
        for name in group:
            if group_of[agent := roster.position(name)] not in (-1, number):
                raise InputError(f"agent {name!r} is in two groups; keep it in one")
            group_of[agent] = number
    if np.ptp(group_of) == 0:
        raise InputError("all agents are on one side; give two groups or more")
    return np.flatnonzero(group_of[graph.sender] != group_of[graph.receiver])
