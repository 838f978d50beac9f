"""The keys of a share."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Annotated, Any, Literal, Self, TypedDict

from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from sepleq_actors.base.section import (
    Array,
    BadKey,
    Count,
    File,
    NonNegative,
    OneOrMany,
    Parameter,
    Positive,
    PositiveDuration,
    Section,
    Seed,
    plain_word,
)
from sepleq_actors.linear.regression.keys import TableKeys
from sepleq_actors.model.behaviour import Algorithm, as_law, is_algorithm
from sepleq_actors.network.settings import NetworkSettings
from sepleq_actors.scenario.registry import USUAL_LAW

_Name = Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(str)]
_Algorithm = Annotated[
    Any, PlainValidator(lambda law: as_law(law) if is_algorithm(law) else plain_word(law))
]
_Links = Annotated[
    dict[_Name, Positive],
    BeforeValidator(
        lambda names: dict.fromkeys(names, 1.0) if isinstance(names, list | tuple) else names
    ),
]
STRICT_FORMAT = 4
"""From this one on, a site gives no answer with one whose model differs."""
FORMAT = 5
"""From this one on, a model without a constant keeps every level, and `min_rows` covers more."""

LOOP_FORMAT = 6
"""From this one on, a share needs no data, and may have arrays as parameters, and a trace."""
NO_DATA = "is missing; give A and b, or a table in [data]"
_FIRST_IN_FORMAT = {
    "members": 2,
    "params": 2,
    "standardised": 2,
    "data": 3,
    "measurements": 3,
    "arrays": 4,
    "own_goal": 4,
    "min_rows": 4,
    "constant": 4,
    "counts": 4,
}


def format_of(table: Mapping[str, Any]) -> int:
    """The oldest that has them all, so that earlier releases can read what they can run."""
    has_array = any(isinstance(value, list) for value in table.get("params", {}).values())
    has_trace = "trace" in str(table.get("network", ""))
    if has_array or has_trace or not {"A", "data", "measurements"} & table.keys():
        return LOOP_FORMAT
    data = table.get("data", {})
    keys = [*table, *data, *table.get("measurements", {})]
    has_no_base = data.get("categorical") and not data.get("intercept")
    if table.get("format", FORMAT) == FORMAT and ("min_rows" in table or has_no_base):
        return FORMAT
    if "base" in data or (data and table.get("format") == FORMAT):
        return FORMAT
    is_by_column = isinstance(data.get("missing_codes"), dict)
    is_strict = bool(data) and table.get("format", 1) >= STRICT_FORMAT
    if is_strict or is_by_column or isinstance(data.get("sheet"), list):
        return STRICT_FORMAT
    return max(_FIRST_IN_FORMAT.get(key, 1) for key in keys)


class OwnTable(TableKeys):
    """A site's own table of measurements."""

    file: Annotated[OneOrMany[File], Field(min_length=1)]
    ridge: NonNegative = 0.0
    """For the whole group."""

    @model_validator(mode="after")
    def _levels_are_given(self) -> Self:
        if isinstance(self.categorical, list) and self.categorical:
            raise BadKey(
                "categorical",
                "a site may not have seen every level, so give them all, as in "
                f'{{ {self.categorical[0]} = ["a", "b"] }}',
            )
        return self


class Measured(Section):
    """A table [H | y] with the same fit as the agent's rows."""

    table: Array
    rows: Seed | None = None
    dropped: Seed = 0
    penalised: bool = False
    intercept: bool = False
    """Whether rows that are added leave out the first column, of ones."""
    constant: Seed | None = None
    """Without an intercept: the regressor that has one value in all the agent's rows."""


class Standardised(Section):
    """x = basis·state, and the agent's data in that basis, computed from its rows."""

    basis: Array
    A: Array
    b: Array


class ShareSettings(Section):
    """A share's file. docs/reference/keys.md says what each key means."""

    format: Literal[1, 2, 3, 4, 5, 6] = 1
    name: _Name
    run: _Name = "default"
    agents: Count | None = None
    members: list[_Name] | None = None
    algorithm: _Algorithm = USUAL_LAW
    alpha: Positive | None = None
    beta: Positive | None = None
    gamma: Positive | None = None
    params: dict[str, Parameter] = {}
    step: PositiveDuration = 2.5e-3
    period: PositiveDuration | None = None
    A: Array = None
    b: Array = None
    data: OwnTable | None = None
    measurements: Measured | None = None
    arrays: dict[str, Array] | None = None
    """What a law of your own reads as me.data."""
    own_goal: bool = False
    """The law aims elsewhere than at the linear system's solution, which then proves nothing."""
    min_rows: Count | None = None
    """The site sends nothing with fewer rows, or with fewer in a level that it has at all."""
    send_again: bool = False
    """Sends data that the site's record of earlier runs would refuse. It is never saved."""
    sends_to: _Links = {}
    listens_to: _Links = {}
    start: Array = None
    unknowns: list[str] | None = None
    saddle: Positive | None = None
    standardised: Standardised | None = None
    v_bar: Positive | None = None
    seed: Seed = 0
    network: NetworkSettings | None = None

    @property
    def is_of_earlier_release(self) -> bool:
        """A release always writes the format. Its shares get warnings in place of new refusals."""
        return "format" in self.model_fields_set and self.format < FORMAT

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        for key in ("A", "b", "measurements", "saddle", "standardised"):
            if self.data and getattr(self, key) is not None:
                raise BadKey(key, "does not go with [data]; remove one of them")
        if not self.has_data:
            return self
        for key in ("A", "b"):
            if not (self.data or self.measurements) and getattr(self, key) is None:
                raise BadKey(key, NO_DATA)
        for key in ("sends_to", "listens_to"):
            if key not in self.model_fields_set:
                raise BadKey(key, "is missing; add it")
        return self

    @property
    def has_data(self) -> bool:
        return any(each is not None for each in (self.A, self.b, self.data, self.measurements))


class MoreKeys(TypedDict, total=False):
    """The keys of `ShareSettings` that `Share` takes by name, for type checkers."""

    format: int
    run: str
    members: Sequence[str | int] | None
    algorithm: str | Algorithm
    alpha: float | None
    beta: float | None
    gamma: float | None
    params: Mapping[str, ArrayLike] | None
    step: float | str | timedelta
    period: float | str | timedelta | None
    data: Mapping[str, object] | None
    measurements: Mapping[str, object] | None
    arrays: Mapping[str, ArrayLike] | None
    own_goal: bool | None
    min_rows: int | None
    send_again: bool
    start: ArrayLike | None
    saddle: float | None
    standardised: Mapping[str, ArrayLike] | None
    v_bar: float | None
    seed: int
    network: Mapping[str, object] | None
