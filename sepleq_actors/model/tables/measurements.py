"""Measurements as the pipeline leaves them: ready to be dealt to agents, and fitted."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.errors import InputError
from sepleq_actors.model.names import lookalikes, natural_order
from sepleq_actors.model.tables.table import Labels


class Category(NamedTuple):
    """A regressor of text, which becomes a column of 0 and 1 for each level but the first."""

    labels: Labels
    levels: Sequence[str] | None
    """By default those that the rows have."""


class Origin(NamedTuple):
    """Where some consecutive rows came from."""

    name: str
    line_word: str
    lines: Sequence[int] | Ints


def sorted_levels(levels: Iterable[str]) -> list[str]:
    """Numbers by their size, and other text by its characters."""
    distinct = sorted(set(levels))
    with suppress(ValueError):
        return sorted(distinct, key=float)
    return distinct


def _end_to_end(columns: Sequence[Floats | Category]) -> Floats | Category:
    if categories := [column for column in columns if isinstance(column, Category)]:
        return Category(Labels.joined([each.labels for each in categories]), categories[0].levels)
    return np.concatenate([column for column in columns if isinstance(column, np.ndarray)])


def _concatenated(columns: Sequence[Floats | None]) -> Floats | None:
    given = [column for column in columns if column is not None]
    return np.concatenate(given) if given else None


@dataclass
class Measurements:
    """Columns as they were read, which are never copied whole, and the rows of them that count."""

    regressors: Mapping[str, Floats | Category]
    y: Floats
    rows: Ints
    owner: Labels | None
    weights: Floats | None
    """With the counts multiplied in."""
    counts: Floats | None
    dropped: int
    intercept: bool
    are_named: bool
    titles: Mapping[str, str]
    """The headings of the target, and of any weights and counts, by key."""
    units: Mapping[str, str]
    """By heading, those that only the source knows."""
    sources: Sequence[Origin]
    keep: Sequence[str]
    notes: list[str] = field(default_factory=list)
    """What was assumed, left out or doubted."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Of tables with the same regressors."""
        first = parts[0]
        if len(parts) == 1:
            return first
        begins = accumulate((len(part.y) for part in parts), initial=0)
        owners = [part.owner for part in parts if part.owner]
        return cls(
            regressors={
                name: _end_to_end([part.regressors[name] for part in parts])
                for name in first.regressors
            },
            y=np.concatenate([part.y for part in parts]),
            rows=np.concatenate(
                [part.rows + begin for part, begin in zip(parts, begins, strict=False)]
            ),
            owner=Labels.joined(owners) if owners else None,
            weights=_concatenated([part.weights for part in parts]),
            counts=_concatenated([part.counts for part in parts]),
            dropped=sum(part.dropped for part in parts),
            intercept=first.intercept,
            are_named=first.are_named,
            titles=first.titles,
            units=first.units,
            sources=[source for part in parts for source in part.sources],
            keep=first.keep,
            notes=[note for part in parts for note in part.notes],
        )

    def place_of(self, row: int) -> tuple[Origin, int]:
        """Its source, and its line there."""
        begins = list(accumulate((len(source.lines) for source in self.sources), initial=0))
        number = bisect_right(begins, row) - 1
        return self.sources[number], int(self.sources[number].lines[row - begins[number]])

    def owners(self, agents: int) -> tuple[Ints, tuple[str, ...] | None]:
        """Each row's agent, and their names. Without owners, so many agents get a block each."""
        if self.owner is None:
            return np.arange(len(self.rows)) * agents // len(self.rows), None
        names = self.owner.met_in(self.rows)
        limits.AGENTS.check(len(names))
        order = natural_order(names)
        return self.owner.places_in(order, self.rows), order

    @cached_property
    def _levels(self) -> dict[str, list[str]]:
        """Of each category, with the base level first."""
        levels = {}
        for name, column in self.regressors.items():
            if isinstance(column, Category):
                levels[name] = sorted_levels(column.levels or column.labels.met_in(self.rows))
                if not column.levels and (pair := lookalikes(sorted(levels[name]))):
                    raise InputError(
                        f"column {name}: {pair[0]!r} and {pair[1]!r} may be one level. If they "
                        "are, spell them alike; if not, list all levels, as in "
                        f"categorical = {{ {name} = [...] }}"
                    )
        return levels

    @cached_property
    def unknowns(self) -> list[str]:
        names = ["intercept"] if self.intercept else []
        for name in self.regressors:
            if name in self._levels:
                names += [f"{name}[{level}]" for level in self._levels[name][1:]]
            else:
                names.append(name)
        return names

    def table(self, rows: Ints) -> Floats:
        """[H | y] for some of the rows, without their weights."""
        parts: list[Floats] = [np.ones(len(rows))] if self.intercept else []
        for name, column in self.regressors.items():
            if isinstance(column, Category):
                places = column.labels.places_in(self._levels[name], rows)
                parts += [places == level for level in range(1, len(self._levels[name]))]
            else:
                parts.append(column[rows])
        return np.array([*parts, self.y[rows]]).T

    def level_counts(self) -> dict[str, int]:
        """The observations in each level, by the name that its unknown has or would have."""
        counts = None if self.counts is None else self.counts[self.rows]
        found: dict[str, int] = {}
        for name, column in self.regressors.items():
            if isinstance(column, Category):
                levels = self._levels[name]
                sizes = np.bincount(column.labels.places_in(levels, self.rows), counts, len(levels))
                found |= {
                    f"{name}[{level}]": int(size) for level, size in zip(levels, sizes, strict=True)
                }
        return found
