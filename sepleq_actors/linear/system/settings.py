"""The keys of a scenario's problem."""

from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from sepleq_actors.base.errors import InputError
from sepleq_actors.base.section import (
    AgentName,
    Array,
    BadKey,
    Count,
    File,
    NonNegative,
    Number,
    Section,
    Seed,
    one_of,
    refuse_other_keys,
)
from sepleq_actors.linear.regression.keys import TABLE_KEYS, TableKeys
from sepleq_actors.linear.regression.rows import Rows


def _rows(value: object) -> object:
    if not isinstance(value, Rows | None):
        raise InputError("comes only from Problem.from_measurements; remove it")
    return value


SOURCES = 'give file, or A and b, or kind = "random"'
_FILE = TypeAdapter[str](File)
_FILES = TypeAdapter[list[str]](Annotated[list[File], Field(min_length=1)])
_Files = Annotated[
    str | list[str],
    PlainValidator(
        lambda told: (_FILES if isinstance(told, list | tuple) else _FILE).validate_python(told)
    ),
    WithJsonSchema({"type": ["string", "array"]}),
]


class Variables(Section):
    """The names under which a file holds A and b."""

    A: str = "A"
    b: str = "b"


class ProblemSettings(TableKeys):
    """Each agent's data: from a file, written out, or generated."""

    file: _Files | None = None
    """.npz, .json, .mat, .mtx or a table; or a list or glob of tables, one for each site."""
    kind: Annotated[str, *one_of("random", "normal", "none")] | None = None
    """random has a chosen condition number; normal has plain standard-normal entries; none has
    no data.
    """
    A: Array = None
    """One matrix for each agent, or one matrix to split by rows."""
    b: Array = None
    data: Annotated[Array, WithJsonSchema({"type": ["array", "string"]})] = None
    """For a law of your own: a table of named arrays for each agent, or an .npz file of those."""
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

    standardise: bool = False
    """Agents work on centred, scaled columns. Results stay in the file's units."""
    ridge: NonNegative = 0.0
    """Adds ridge·I to Σ Aᵢ, sparing the intercept."""
    rows: SkipJsonSchema[Annotated[Any, BeforeValidator(_rows)]] = None
    names: list[AgentName] | None = None
    """The agents' names, in the order of their data."""
    unknowns: list[str] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        shared = "agents least_squares start names unknowns ridge standardise"
        if self.data is not None:
            refuse_other_keys(self, "data", "data size agents start names unknowns")
            if "size" not in self.model_fields_set:
                raise BadKey("size", "is missing; give the count of unknowns")
        elif self.file is not None:
            table = " ".join(TABLE_KEYS)
            refuse_other_keys(self, "file", f"{shared} file b rhs variables agent_axis {table}")
        elif self.kind == "none":
            refuse_other_keys(self, 'kind = "none"', "kind size agents start names unknowns")
        elif self.kind is not None:
            own = "size seed condition" if self.kind == "random" else "size seed"
            refuse_other_keys(self, f'kind = "{self.kind}"', f"{shared} kind {own}")
        elif self.b is not None:
            refuse_other_keys(self, "A and b", f"{shared} A b rows")
        elif not self.model_fields_set <= {"size", "start", "unknowns"}:
            raise InputError(SOURCES)
        return self

    @property
    def is_absent(self) -> bool:
        """Whether the agents hold no data, and are simply the graph's."""
        return all(source is None for source in (self.data, self.file, self.kind, self.b))

    @property
    def unknown_count(self) -> int:
        """Of a problem that is generated, or absent."""
        return (
            1 if self.kind in ("none", None) and "size" not in self.model_fields_set else self.size
        )
