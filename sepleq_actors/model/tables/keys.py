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
_NAMES, _LEVELS = (
    TypeAdapter(kind) for kind in (Cells, dict[str, Annotated[Cells, Field(min_length=1)]])
)
_Categorical = Annotated[
    list[str] | dict[str, list[str]],
    PlainValidator(
        lambda told: (_LEVELS if isinstance(told, Mapping) else _NAMES).validate_python(told)
    ),
    WithJsonSchema({"type": ["string", "array", "object"]}),
]


class TableKeys(Section):
    columns: list[str] | None = None
    """The regressors in a table of measurements. By default all other columns of numbers."""
    agent_column: str | None = None
    """The column that says whose each row is. By default agent."""
    target: str | None = None
    """The column of measured values. By default y."""
    intercept: bool = False
    """Adds the unknown intercept, first."""
    categorical: _Categorical | None = None
    """Text columns to code as 0 and 1, or a table of each one's levels."""
    weights: str | None = None
    """The column with each row's weight."""
    missing: Annotated[str, *one_of("refuse", "drop")] = "refuse"
    """drop skips rows with an empty or NA cell in a used column."""
    missing_codes: Cells = []
    """Further cells that mean missing."""
    keep: Cells = []
    """Cells that mean what they say, though they look like a total, a comment or a gap."""
    skip: Cells = []
    """Rows are skipped where a column of text has one of these."""
    sheet: str | Seed | None = None
    """A workbook's sheet, by name or by its place from 0."""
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
    def asks_for_a_fit(self) -> bool:
        unusual = (getattr(self, key) != TableKeys.model_fields[key].default for key in TABLE_KEYS)
        return any(unusual) or bool(getattr(self, "standardise", 0) or getattr(self, "ridge", 0))


TABLE_KEYS = tuple(TableKeys.model_fields)
