"""The base of every table of settings, and pydantic's errors put into our words."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from sepleq_actors.base import limits, units
from sepleq_actors.base.errors import InputError, UnknownKey, suggestion

T = TypeVar("T")
S = TypeVar("S", bound="Section")


@dataclass(frozen=True)
class Takes:
    """What a type checker should accept for a key, where that is not the type which it becomes.

    `.ci/write_tables.py` reads it. In the hint, {item} stands for the items of a list.
    """

    hint: str


class BadKey(InputError):
    """A refusal from a check of a whole table, which blames one key of it."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class _UnplacedKey(BadKey):
    """`parse` raises it again as an `UnknownKey`, with its place."""


def plain_word(word: object) -> str:
    """A key or a choice, whatever its letter case and spacing."""
    plain = re.sub(r"[\s-]+", "_", str(word).strip().lower())
    return "A" if plain == "a" else plain


def plain_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    plain: dict[str, Any] = {}
    for key, value in table.items():
        if plain_word(key) in plain:
            raise BadKey(plain_word(key), "is given twice, in different spellings; keep one")
        plain[plain_word(key)] = value
    return plain


class Section(BaseModel):
    """A table of settings. It takes any spelling of its keys, and refuses other keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> dict[str, object]:
        if not isinstance(table, Mapping):
            raise InputError(f"must be a table of keys, not {table!r:.60}")
        table = plain_keys(table)
        for key in table:
            if key not in cls.model_fields:
                raise _UnplacedKey(key, f"unknown key; {suggestion(key, cls.model_fields)}")
        return table


def parse(section: type[S], table: object) -> S:
    try:
        return section.model_validate(table)
    except ValidationError as errors:
        error = errors.errors()[0]
    cause = error.get("ctx", {}).get("error")
    path = [*error["loc"], *([cause.key] if isinstance(cause, BadKey) else [])]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    if cause is not None:
        message = str(cause)
    elif error["type"] == "missing":
        message = "is missing; add it"
    else:
        message = f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r:.60}"
    kind = UnknownKey if isinstance(cause, _UnplacedKey) else InputError
    raise kind(f"{place.lstrip('.')}: {message}" if place else message)


def choice(word: object, choices: Collection[str]) -> str:
    plain = plain_word(word)
    if plain not in choices:
        raise InputError(f"{word!r:.60} is unknown; {suggestion(plain, choices)}")
    return plain


def one_of(*choices: str) -> tuple[BeforeValidator, WithJsonSchema, Takes]:
    checked = BeforeValidator(lambda word: choice(word, choices))
    return checked, WithJsonSchema({"enum": [*choices]}), Takes(f"Literal{[*choices]}")


def by_kind(table: object, kinds: Mapping[str, type[S]]) -> S:
    """The section that the table's `kind` names."""
    if isinstance(table, tuple(kinds.values())):
        return cast(S, table)
    if not isinstance(table, Mapping):
        raise InputError(f"must be a table with a kind, not {table!r:.60}")
    keys = plain_keys(table)
    if "kind" not in keys:
        raise BadKey("kind", f"is missing; {suggestion('', kinds)}")
    try:
        kind = choice(keys["kind"], kinds)
    except InputError as error:
        raise BadKey("kind", str(error)) from None
    return kinds[kind].model_validate({**keys, "kind": kind})


def kinds_of(union: object) -> dict[str, type[Section]]:
    members = get_args(get_args(union)[0] if get_origin(union) is Annotated else union)
    return {member.model_fields["kind"].default: member for member in members}


def _whole(value: object) -> int:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    if not (amount := units.number(value)).is_integer():
        raise InputError(f"{value!r} is not a whole number")
    return int(amount)


def _above_zero(value: float) -> float:
    if value <= 0:
        raise InputError(f"must be above 0, not {value:g}")
    return value


def _agent(value: object) -> int | str:
    return value.strip() if isinstance(value, str) else _whole(value)


def _listed(value: object) -> object:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return value if isinstance(value, list | tuple | range) else [value]


def _snapshot(value: object, depth: int = 0) -> object:
    """So that changing an array afterwards can't change the scenario's copies."""
    if isinstance(value, list | tuple):
        limits.NESTING.check(depth)
        return [
            item if type(item) in (float, int) else _snapshot(item, depth + 1) for item in value
        ]
    if isinstance(value, np.ndarray):
        limits.PROBLEM_NUMBERS.check(value.size)
        if value.flags.owndata and not value.flags.writeable:
            return value
        value = value.copy()
        value.flags.writeable = False
        return value
    return value.copy() if hasattr(value, "copy") else value


def _parameter(value: object, axes: int = 0) -> object:
    """A number, or a vector or a matrix as lists."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return float(value) if isinstance(value, bool) else units.number(value)
    items = [_parameter(item, axes + 1) for item in value] if axes < 2 else []
    if len({len(item) if isinstance(item, list) else None for item in items}) != 1:
        raise InputError("must be a number, a vector, or a matrix with rows of equal length")
    return items


def _file(value: object) -> str:
    if not isinstance(value, str | Path):
        raise InputError(f"must be a file's path, not {value!r:.60}")
    return str(value)


_NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})
_FLOAT_OR_STR = Takes("float | str")

Number = Annotated[float, BeforeValidator(units.number)]
Positive = Annotated[Number, AfterValidator(_above_zero)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(units.number)]
Count = Annotated[int, Field(ge=1, le=10**15), BeforeValidator(_whole)]
Seed = Annotated[int, Field(ge=0), BeforeValidator(_whole)]
Places = Annotated[Seed, Field(le=10**9)]
Duration = Annotated[float, BeforeValidator(units.seconds), _NUMBER_OR_TEXT, Takes("Time")]
PositiveDuration = Annotated[Duration, AfterValidator(_above_zero)]
Probability = Annotated[float, BeforeValidator(units.probability), _NUMBER_OR_TEXT, _FLOAT_OR_STR]
Bandwidth = Annotated[float, BeforeValidator(units.bandwidth), _NUMBER_OR_TEXT, _FLOAT_OR_STR]
Parameter = Annotated[
    Any,
    BeforeValidator(_parameter),
    WithJsonSchema({"type": ["number", "array"]}),
    Takes("float | ArrayLike"),
]
AgentName = Annotated[
    int | str, PlainValidator(_agent), WithJsonSchema({"type": ["integer", "string"]})
]
File = Annotated[str, BeforeValidator(_file), Takes("str | PathLike[str]")]
Array = Annotated[
    Any, AfterValidator(_snapshot), WithJsonSchema({"type": "array"}), Takes("ArrayLike")
]
OneOrMany = Annotated[
    list[T],
    BeforeValidator(_listed),
    WithJsonSchema({"type": ["number", "string", "array"]}),
    Takes("{item} | Sequence[{item}] | ArrayLike"),
]


def given(value: object) -> Any:
    """Settings as plain tables, with only the keys that the user gave."""
    if isinstance(value, Section):
        return {
            key: given(item)
            for key, item in value
            if item is not None and (key in value.model_fields_set or key == "kind")
        }
    if isinstance(value, dict):
        return {key: given(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], Section | Mapping):
        return [given(item) for item in value]
    return value


def in_full(section: Section) -> dict[str, Any]:
    """One section as a plain table, with its defaults too."""
    return {key: given(item) for key, item in section if item is not None}


def refuse_other_keys(section: Section, source: str, allowed: str) -> None:
    """Refuse a key that would otherwise be ignored."""
    for key in sorted(section.model_fields_set - set(allowed.split())):
        if getattr(section, key) is not None:
            raise BadKey(key, f"does not go with {source}; remove one of them")
