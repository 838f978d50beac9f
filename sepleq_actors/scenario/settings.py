"""Every key of a scenario, with its type and default."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    Field,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from sepleq_actors.base.errors import InputError
from sepleq_actors.base.limits import USUAL_BUDGET
from sepleq_actors.base.section import (
    Array,
    BadKey,
    Count,
    Duration,
    File,
    NonNegative,
    Number,
    OneOrMany,
    Parameter,
    Positive,
    PositiveDuration,
    Probability,
    Section,
    Seed,
    Takes,
    one_of,
    plain_keys,
    plain_word,
    refuse_other_keys,
)
from sepleq_actors.linear.system.settings import ProblemSettings
from sepleq_actors.model.behaviour import as_law, is_algorithm
from sepleq_actors.model.law import GAINS
from sepleq_actors.network.events import Event
from sepleq_actors.network.settings import ClockSettings, NetworkSettings, TerminalSettings
from sepleq_actors.scenario.goal import GoalSettings, Metric
from sepleq_actors.scenario.registry import USUAL_LAW, built_in_names
from sepleq_actors.scenario.signal import SignalSettings
from sepleq_actors.scenario.world import WorldSettings

_RECORDS = ("states", "messages", "sensed", "action")


_GRAPH_KEYS = {
    "ring": "agents",
    "complete": "agents",
    "random": "agents degree seed",
    "path": "agents",
    "star": "agents",
    "grid": "agents columns",
    "erdos_renyi": "agents probability seed",
    "geometric": "agents radius seed",
    "g1": "",
    "g2": "",
    "g1_unbalanced": "",
    "g2_unbalanced": "",
    "adjacency": "file variable adjacency",
    "switching": "graphs dwell order",
}


class GraphSettings(Section):
    """Who sends to whom: from a file, written out, or of a standard kind."""

    file: File | None = None
    """A list of links, GraphML, GML or a K7 trace; with kind = "adjacency", a matrix."""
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
    probability: Probability | None = None
    """That two agents are joined. By default twice what it takes to connect them."""
    radius: Positive | None = None
    """Agents this near in the unit square are joined. By default enough to connect them."""
    columns: Count | None = None
    """Of a grid. By default it is as square as it can be."""
    channel: Seed | None = None
    """The one radio channel to use from a K7 trace. By default their mean."""
    balance: bool = False
    """Reweight the links so that the graph is balanced."""
    undirected: bool = False
    """Each edge is a link in both directions."""
    largest_component: bool = False
    """Keep only the largest strongly connected part."""
    graphs: Annotated[list["GraphSettings"], Field(min_length=1)] | None = None
    dwell: Count = 1
    """Steps between switches."""
    order: Annotated[str, *one_of("random", "cyclic")] = "random"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        shared = "weight balance undirected" + (" largest_component" if self.graphs is None else "")
        if self.kind is not None:
            refuse_other_keys(
                self, f'kind = "{self.kind}"', f"{shared} kind {_GRAPH_KEYS[self.kind]}"
            )
        elif self.file is not None:
            refuse_other_keys(self, "file", f"{shared} file channel")
        elif self.edges is not None:
            refuse_other_keys(self, "edges", f"{shared} edges")
        elif self.adjacency is not None:
            refuse_other_keys(self, "adjacency", f"{shared} adjacency")
        else:
            raise InputError('give file, edges, adjacency or a kind such as "ring"')
        if self.kind == "adjacency" and (self.file is None) == (self.adjacency is None):
            raise BadKey("file", "give the matrix either as file or as adjacency")
        if self.kind == "switching" and self.graphs is None:
            raise BadKey("graphs", "is missing; list the graphs to switch among")
        if any(member.largest_component for member in self.graphs or ()):
            raise BadKey("graphs", "must all keep their agents; remove largest_component")
        if any(member.graphs for member in self.graphs or ()):
            raise BadKey("graphs", "can't hold another switching graph; list its members here")
        return self


def _law(value: object) -> object:
    if not is_algorithm(value):
        raise InputError("must be a Law or a Behaviour, and so can be given only from Python")
    return as_law(value)


class LawSettings(Section):
    """The values of a law's parameters."""

    alpha: Positive | None = None
    """How hard agents pull toward each other's x. Gains left out are chosen for you."""
    beta: Positive | None = None
    """How hard they descend the residual."""
    gamma: Positive | None = None
    """How fast they mix their estimates y of the residual."""
    params: dict[str, Parameter] = {}
    """The law's other parameters, by name."""

    @property
    def values(self) -> dict[str, float]:
        gains = {gain: value for gain in GAINS if (value := getattr(self, gain)) is not None}
        return gains | self.params


LawName = Annotated[
    str, BeforeValidator(plain_word), Field(json_schema_extra={"examples": built_in_names()})
]


class AlgorithmSettings(LawSettings):
    """The law that the agents run."""

    name: Annotated[LawName, Takes("str | Algorithm")] = USUAL_LAW
    """Left out, a law is chosen for the problem and the network."""
    law: SkipJsonSchema[Annotated[Any, BeforeValidator(_law), Takes("Algorithm")]] = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.law is not None:
            refuse_other_keys(self, "law", "law alpha beta gamma params")
        return self


class AgentSettings(LawSettings):
    """What one agent does differently from the rest."""

    law: Annotated[
        Any,
        BeforeValidator(lambda law: plain_word(law) if isinstance(law, str) else _law(law)),
        WithJsonSchema({"type": "string"}),
        Takes("str | Algorithm"),
    ] = None
    """Its own law, with its own defaults and messages."""
    faulty: bool = False
    """Neither it nor its data counts in any error."""


def _recorded(word: object) -> object:
    return plain_word(word) if plain_word(word) in _RECORDS else word


_Recorded = Annotated[
    OneOrMany[Annotated[str, BeforeValidator(_recorded)]], Takes("str | Sequence[str]")
]


def _bare_params(table: object) -> object:
    """Under a law's own name, `eta = 1` can only mean `params.eta = 1`."""
    if not isinstance(table, Mapping):
        return table
    bare = {k: v for k, v in table.items() if plain_word(k) not in LawSettings.model_fields}
    known = plain_keys({key: value for key, value in table.items() if key not in bare})
    if bare and isinstance(params := known.get("params", {}), Mapping):
        known["params"] = {**params, **bare}
    return known


Engine = Literal["actors", "compiled"]


class RunSettings(Section):
    """When a run ends, what runs it, and what it records."""

    engine: Annotated[Engine, *one_of(*get_args(Engine))] = "actors"
    compile: bool = False
    """Compile the law before the actors start. A built-in one is compiled anyway, if that pays."""
    max_steps: Count = USUAL_BUDGET
    duration: PositiveDuration | None = None
    """The budget as a time, in place of max_steps."""
    min_steps: Annotated[Seed, Field(le=10**15)] = 0
    """The monitor judges nothing but divergence before this step."""
    tolerance: NonNegative = 1e-8
    """On the worst agent's error in each unknown, relative to its size. 0 runs all of max_steps."""
    hold: Duration | None = None
    """How long the error must stay within the tolerance before the run has converged."""
    patience: Duration | None = None
    """The longest that a law may wait. No run is called biased for standing still for less."""
    sample_every: Count = 10
    """Steps between the monitor's samples."""
    record: _Recorded = []
    """What else to keep: "states", "messages", "sensed", "action", or a law's field."""

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.duration is not None and "max_steps" in self.model_fields_set:
            raise BadKey("duration", "does not go with max_steps; remove one of them")
        return self

    @property
    def fields(self) -> list[str]:
        return [name for name in dict.fromkeys(self.record) if name not in _RECORDS]


class Settings(Section):
    """A sepleq-actors scenario."""

    title: str | None = None
    seed: Seed = 0
    """Of the network's and the clocks' randomness."""
    problem: ProblemSettings = Field(default_factory=ProblemSettings)
    """Left out, the agents are the graph's and hold no data."""
    graph: GraphSettings
    algorithm: AlgorithmSettings = Field(default_factory=AlgorithmSettings)
    algorithms: dict[LawName, Annotated[LawSettings, BeforeValidator(_bare_params)]] = {}
    """Each law's own settings, used whenever it runs."""
    agents: dict[Annotated[str, BeforeValidator(str)], AgentSettings] = {}
    """Single agents' own settings, by name."""
    goal: GoalSettings | None = None
    """What the agents should reach, if not the solution of the linear system."""
    metrics: SkipJsonSchema[dict[str, Metric]] = {}
    """Functions of x and the time, whose values are recorded."""
    world: WorldSettings | None = None
    """What the agents sense and act on."""
    signal: SignalSettings | None = None
    """Data that moves at every step."""
    clock: ClockSettings = Field(default_factory=ClockSettings)
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    sensors: TerminalSettings | None = None
    """Delay and loss between the world and each agent's readings."""
    actuators: TerminalSettings | None = None
    """The same, between each agent's action and the world."""
    events: list[Event] = []
    run: RunSettings = Field(default_factory=RunSettings)
