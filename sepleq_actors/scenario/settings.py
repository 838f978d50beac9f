"""Every key of a scenario, with its type and default."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, WrapValidator, model_validator
from pydantic.json_schema import SkipJsonSchema

from sepleq_actors.algorithms import LAWS
from sepleq_actors.algorithms.law import Law
from sepleq_actors.base.errors import InputError
from sepleq_actors.scenario.events import Event
from sepleq_actors.scenario.latency import Latency
from sepleq_actors.scenario.section import (
    AgentName,
    Array,
    BadKey,
    Count,
    Duration,
    File,
    NonNegative,
    Number,
    OneOrMany,
    Positive,
    PositiveDuration,
    Probability,
    Section,
    Seed,
    one_of,
)

Drop = Annotated[Probability, WrapValidator(lambda p, parse: p if callable(p) else parse(p))]
Burst = Annotated[Number, Field(ge=1)]


def _only(section: Section, source: str, allowed: str) -> None:
    """Refuse a key that would otherwise be ignored."""
    for key in sorted(section.model_fields_set - set(allowed.split())):
        if getattr(section, key) is not None:
            raise BadKey(key, f"does not go with {source}; remove one of them")


class Variables(Section):
    A: str = "A"
    b: str = "b"


class ProblemSettings(Section):
    file: File | None = None
    """.npz, .json, .mat, .mtx or a table. Paths are relative to the scenario's file."""
    kind: Annotated[str, *one_of("random", "normal")] | None = None
    """random has a chosen condition number; normal has plain standard-normal entries."""
    A: Array = None
    """One matrix for each agent, or one matrix to split by rows."""
    b: Array = None
    agents: Count | None = None
    size: Count = 5
    condition: Annotated[Number, Field(ge=1)] = 2
    seed: Seed = 0
    least_squares: bool = False
    start: Array = None
    """The first x: one for all agents, or one each. By default 0."""
    rhs: File | None = None
    """The file with b, where `file` holds one matrix alone."""
    variables: Variables = Field(default_factory=Variables)
    """What the file calls A and b."""
    agent_axis: Annotated[str, *one_of("first", "last")] | None = None
    columns: list[str] | None = None
    """The regressors in a table of measurements. By default all but agent and y."""
    names: list[AgentName] | None = None
    """The agents' names, in the order of their data."""
    unknowns: list[str] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        shared = "agents least_squares start names unknowns"
        if self.file is not None:
            _only(self, "file", f"{shared} file b rhs variables agent_axis columns")
        elif self.kind is not None:
            own = "size seed condition" if self.kind == "random" else "size seed"
            _only(self, f'kind = "{self.kind}"', f"{shared} kind {own}")
        elif self.b is not None:
            _only(self, "A and b", f"{shared} A b")
        else:
            raise InputError('give file, or A and b, or kind = "random"')
        return self


_GRAPH_KEYS = {
    "ring": "agents",
    "complete": "agents",
    "random": "agents degree seed",
    "g1": "",
    "g2": "",
    "g1_unbalanced": "",
    "g2_unbalanced": "",
    "adjacency": "file variable adjacency",
    "switching": "graphs dwell order",
}


class GraphSettings(Section):
    file: File | None = None
    """A table of links or a K7 trace; with kind = "adjacency", a matrix."""
    kind: Annotated[str, *one_of(*_GRAPH_KEYS)] | None = None
    edges: Array = None
    """[sender, receiver] or [sender, receiver, weight] for each link."""
    adjacency: Array = None
    """Entry (i, j) is the weight with which i listens to j."""
    variable: str | None = None
    """What the file calls the adjacency matrix."""
    agents: Count | None = None
    """By default the problem's."""
    weight: OneOrMany[Positive] | None = None
    """One weight for all links; on a ring, also one for each listener."""
    degree: Annotated[Number, Field(ge=1)] = 3
    seed: Seed = 0
    channel: Seed | None = None
    """The one radio channel to use from a K7 trace. By default their mean."""
    balance: bool = False
    """Reweight the links so that the graph is balanced."""
    graphs: Annotated[list["GraphSettings"], Field(min_length=1)] | None = None
    dwell: Count = 1
    """Steps between switches."""
    order: Annotated[str, *one_of("random", "cyclic")] = "random"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        shared = "weight balance"
        if self.kind is not None:
            _only(self, f'kind = "{self.kind}"', f"{shared} kind {_GRAPH_KEYS[self.kind]}")
        elif self.file is not None:
            _only(self, "file", f"{shared} file channel")
        elif self.edges is not None:
            _only(self, "edges", f"{shared} edges")
        elif self.adjacency is not None:
            _only(self, "adjacency", f"{shared} adjacency")
        else:
            raise InputError('give file, edges, adjacency or a kind such as "ring"')
        if self.kind == "adjacency" and (self.file is None) == (self.adjacency is None):
            raise BadKey("file", "give the matrix either as file or as adjacency")
        if self.kind == "switching" and self.graphs is None:
            raise BadKey("graphs", "is missing; list the graphs to switch among")
        if any(member.graphs for member in self.graphs or ()):
            raise BadKey("graphs", "can't hold another switching graph; list its members here")
        return self


def _law(value: object) -> object:
    if not isinstance(value, Law):
        raise InputError("must be a Law, and so can be given only from Python")
    return value


class AlgorithmSettings(Section):
    name: Annotated[str, *one_of(*LAWS)] = "robust"
    law: SkipJsonSchema[Annotated[Any, BeforeValidator(_law)]] = None
    alpha: Positive | None = None
    """How hard agents pull toward each other's x. Gains left out are chosen for you."""
    beta: Positive | None = None
    """How hard they descend the residual."""
    gamma: Positive | None = None
    """How fast they mix their estimates y of the residual."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.law is not None:
            _only(self, "law", "law alpha beta gamma")
        return self


class ClockSettings(Section):
    step: PositiveDuration = 2.5e-3
    """The Euler step h."""
    periods: OneOrMany[PositiveDuration] | None = None
    """Time between an agent's ticks: one for all, or one each. By default the step."""
    phases: OneOrMany[Duration] = [0.0]
    """The time of an agent's first tick."""
    jitter: OneOrMany[Duration] = [0.0]
    """Each tick comes late by a uniform draw up to this."""
    awake: OneOrMany[Annotated[Probability, Field(gt=0)]] = [1.0]
    """The chance that an agent takes each of its ticks."""


class LinkSettings(Section):
    """One link's own settings. What is left out follows the network's."""

    sender: AgentName
    receiver: AgentName
    drop: Drop | None = None
    burst: Burst | None = None
    latency: Latency | None = None
    duplicate: Probability | None = None
    ordered: bool | None = None


class NetworkSettings(Section):
    drop: Drop = 0.0
    """The chance that a message is lost: 0.1 or "10%"."""
    burst: Burst | None = None
    """The mean length of a run of losses, at the same overall rate."""
    latency: Latency = 0.0
    duplicate: Probability = 0.0
    """The chance that a message arrives twice."""
    ordered: bool = False
    """Whether messages wait for earlier ones on their link."""
    noise: NonNegative = 0.0
    """The standard deviation of Gaussian noise on every number sent."""
    quantum: NonNegative = 0.0
    """Every number sent is rounded to a multiple of this."""
    links: list[LinkSettings] = []


class RunSettings(Section):
    engine: Annotated[str, *one_of("actors", "compiled")] = "actors"
    max_steps: Count = 500_000
    tolerance: NonNegative = 1e-8
    """On the worst agent's relative error. 0 runs all of max_steps."""
    sample_every: Count = 10
    """Steps between the monitor's looks."""


class Settings(Section):
    """A sepleq-actors scenario."""

    title: str | None = None
    seed: Seed = 0
    """Of the network's and the clocks' randomness."""
    problem: ProblemSettings
    graph: GraphSettings
    algorithm: AlgorithmSettings = Field(default_factory=AlgorithmSettings)
    clock: ClockSettings = Field(default_factory=ClockSettings)
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    events: list[Event] = []
    run: RunSettings = Field(default_factory=RunSettings)


def given(value: Any) -> Any:
    """Settings as plain tables, with only the keys that the user gave."""
    if isinstance(value, Section):
        return {
            key: given(item)
            for key, item in value
            if item is not None and (key in value.model_fields_set or key == "kind")
        }
    if isinstance(value, list) and value and isinstance(value[0], Section | Mapping):
        return [given(item) for item in value]
    return value


def in_full(section: Section) -> dict[str, Any]:
    """One section as a plain table, with its defaults too."""
    return {key: given(item) for key, item in section if item is not None}
