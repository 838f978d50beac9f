"""The keys that say how to read a table of measurements."""

import numbers
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    WithJsonSchema,
    model_validator,
)

from sepleq_actors.base.errors import InputError
from sepleq_actors.base.section import BadKey, OneOrMany, Section, Seed, one_of


def _cell(value: object) -> str:
    if not isinstance(value, str | numbers.Real):
        raise InputError(f"must be a cell's text or number, not {value!r:.60}")
    return str(value).strip()


Cells = OneOrMany[Annotated[str, BeforeValidator(_cell)]]
_CELLS = TypeAdapter[list[str]](Cells)
_BY_COLUMN = TypeAdapter[dict[str, list[str]]](dict[str, Annotated[Cells, Field(min_length=1)]])
_CellsOrByColumn = Annotated[
    list[str] | dict[str, list[str]],
    PlainValidator(
        lambda told: (_BY_COLUMN if isinstance(told, Mapping) else _CELLS).validate_python(told)
    ),
    WithJsonSchema({"type": ["number", "string", "array", "object"]}),
]
_SHEET = TypeAdapter[str | int](str | Seed)
_SHEETS = TypeAdapter[list[str | int]](Annotated[list[str | Seed], Field(min_length=1)])
_Sheets = Annotated[
    str | int | list[str | int],
    PlainValidator(
        lambda told: (_SHEETS if isinstance(told, list | tuple) else _SHEET).validate_python(told)
    ),
    WithJsonSchema({"type": ["string", "integer", "array"]}),
]


class TableKeys(Section):
    """How to read a table, whether a scenario, a share or a DataFrame brings it."""

    columns: list[str] | None = None
    """The regressors in a table of measurements. By default all other columns of numbers."""
    agent_column: str | None = None
    """The column that says whose each row is. By default agent."""
    target: str | None = None
    """The column of measured values. By default y."""
    intercept: bool = False
    """Adds the unknown intercept, first."""
    categorical: _CellsOrByColumn | None = None
    """Text columns to code as 0 and 1, or a table of each one's levels."""
    base: dict[str, Annotated[str, BeforeValidator(_cell)]] | None = None
    """For a category, the level against which the others are coded. By default the first."""
    weights: str | None = None
    """The column with each row's weight, the inverse of its variance."""
    counts: str | None = None
    """The column that says for how many observations each row stands."""
    missing: Annotated[str, *one_of("refuse", "drop")] = "refuse"
    """drop skips rows with an empty or NA cell in a used column."""
    missing_codes: _CellsOrByColumn = []
    """Further cells that mean missing, or a table of each column's."""
    keep: Cells = []
    """Silences a warning about a cell, line or column that you have checked."""
    skip: Cells = []
    """Rows are skipped where any column has one of these, or at a "line 9"."""
    sheet: _Sheets | None = None
    """A workbook's sheet, by name or by its visible tab from 0; or a list, one for each site."""
    decimal: Literal[".", ","] | None = None
    thousands: Literal[".", ",", " ", "'", ""] | None = None
    quotes: bool | None = None
    """true lets a quoted cell hold lines that look like rows; false makes quotes plain text."""

    @model_validator(mode="after")
    def _marks_differ(self) -> Self:
        if self.decimal and self.decimal == self.thousands:
            raise BadKey("thousands", "is the decimal mark too; correct one of them")
        return self

    @property
    def decimal_mark(self) -> str | None:
        return self.decimal or {".": ",", ",": "."}.get(self.thousands or "")

    @property
    def named_columns(self) -> list[str]:
        roles = [self.agent_column, self.target, self.weights, self.counts]
        return [*filter(None, roles), *(self.columns or ()), *(self.categorical or ())]

    @property
    def asks_for_a_fit(self) -> bool:
        unusual = (getattr(self, key) != TableKeys.model_fields[key].default for key in TABLE_KEYS)
        return any(unusual) or bool(getattr(self, "standardise", 0) or getattr(self, "ridge", 0))


TABLE_KEYS = tuple(TableKeys.model_fields)
