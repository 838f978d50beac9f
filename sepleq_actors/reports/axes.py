"""A varied key's values as numbers with a unit, or else as plain words."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

from sepleq_actors.base import units
from sepleq_actors.base.errors import InputError

_DURATIONS = (
    *("latency", "step", "periods", "phases", "jitter", "low", "high", "mean", "median"),
    *("value", "at", "until", "forget_after"),
)


def _parsed(label: str) -> Any:
    with suppress(ValueError, RecursionError):
        if label.startswith(("{", "[")):
            return json.loads(label)
    return label


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        parts = (
            _in_words(v) if k in ("kind", "name") else f"{k} {_in_words(v)}"
            for k, v in value.items()
        )
        return ", ".join(parts)
    return " ".join(map(_in_words, value)) if isinstance(value, list) else str(value)


def _numbers(key: str, values: Sequence[object]) -> tuple[list[float] | None, str]:
    bare = "s" if key.rpartition(".")[2] in _DURATIONS else ""
    for read, unit in ((units.number, bare), (units.probability, ""), (units.seconds, "s")):
        with suppress(InputError):
            return [read(value) for value in values], unit
    return None, ""


class Axis(NamedTuple):
    """One varied key of a sweep, as a table or a plot shows it."""

    key: str
    """Where the values are tables that differ in one entry, that entry's key."""
    words: dict[str, str]
    """For each value, as results.csv writes it."""
    numbers: dict[str, float] | None
    unit: str

    @classmethod
    def of(cls, key: str, labels: Sequence[str]) -> Self:
        values = list(map(_parsed, labels := list(dict.fromkeys(labels))))
        if len(values) > 1 and all(
            isinstance(v, dict) and v.keys() == values[0].keys() for v in values
        ):
            differing = [
                name for name, first in values[0].items() if any(v[name] != first for v in values)
            ]
            if len(differing) == 1:
                key = f"{key}.{differing[0]}"
                values = [value[differing[0]] for value in values]
        numbers, unit = _numbers(key, values)
        words = list(map(_in_words, values))
        if numbers and unit and min(numbers) >= 0:
            words = list(map(units.duration_text, numbers))
        by_label = None if numbers is None else dict(zip(labels, numbers, strict=True))
        return cls(key, dict(zip(labels, words, strict=True)), by_label, unit)

    @property
    def title(self) -> str:
        return self.key + (f" ({self.unit})" if self.unit else "")

    def value(self, label: str) -> float | str:
        return self.words[label] if self.numbers is None else self.numbers[label]
