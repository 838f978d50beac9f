"""Measurements as the pipeline leaves them: ready to be dealt to agents, and fitted."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.cells import level_of
from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.linear.regression.rows import in_pieces, shortened
from sepleq_actors.linear.solving import factors_of_columns
from sepleq_actors.model.names import lookalikes, natural_order
from sepleq_actors.readers.table import Labels

_SAMPLED_ROWS = 2_000


class Category(NamedTuple):
    """A regressor of text, which becomes a column of 0 and 1 for each level but its base."""

    labels: Labels
    levels: Sequence[str] | None
    """By default those that the rows have."""
    base: str | None = None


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


def _with_base(name: str, levels: list[str], base: str) -> list[str]:
    found = base if base in levels else {level_of(own): own for own in levels}.get(level_of(base))
    if found is None:
        raise InputError(f"base.{name}: {base!r} is not a level; {suggestion(base, levels)}")
    return [found, *(level for level in levels if level != found)]


def constant_in(columns_of: Callable[[Ints], Floats], rows: Ints) -> Floats | None:
    """The mix of those columns that is 1 in every row, if there is one."""
    sample = rows[:: max(len(rows) // _SAMPLED_ROWS, 1)]
    width = columns_of(rows[:1]).shape[1]
    mix = None
    # A sample rules out most tables, and spares a large one a second pass.
    for tried in [sample, rows] if len(sample) < len(rows) else [rows]:
        table = np.empty((0, width + 1))
        for piece in in_pieces(tried, width):
            table = shortened(np.vstack([table, np.c_[columns_of(piece), np.ones(len(piece))]]))
        if not np.isfinite(table).all():
            return None
        mix = factors_of_columns(table[:, :-1]).solve(table[:, -1])
        if not np.linalg.norm(table[:, :-1] @ mix - table[:, -1]) < 1e-11 * len(tried) ** 0.5:
            return None
    return mix


def _end_to_end(columns: Sequence[Floats | Category]) -> Floats | Category:
    if categories := [column for column in columns if isinstance(column, Category)]:
        return categories[0]._replace(labels=Labels.joined([each.labels for each in categories]))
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
    is_pooled: bool = False
    """Whether these are all the rows, and not one site's."""
    uncut: str | None = None
    """The category that keeps every level, since the model has no other constant."""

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
                if column.base is not None:
                    levels[name] = _with_base(name, levels[name], column.base)
                elif self.is_pooled and column.levels and name != self.uncut:
                    met = column.labels.met_in(self.rows)
                    first = next(level for level in levels[name] if level in met)
                    levels[name] = _with_base(name, levels[name], first)
        return levels

    @property
    def bases(self) -> dict[str, str]:
        """For each category, the level that has no unknown."""
        return {name: levels[0] for name, levels in self._levels.items() if name != self.uncut}

    def _coded(self, name: str) -> range:
        return range(0 if name == self.uncut else 1, len(self._levels[name]))

    @cached_property
    def unknowns(self) -> list[str]:
        names = ["intercept"] if self.intercept else []
        for name in self.regressors:
            if name in self._levels:
                names += [f"{name}[{self._levels[name][k]}]" for k in self._coded(name)]
            else:
                names.append(name)
        return names

    def table(self, rows: Ints) -> Floats:
        """[H | y] for some of the rows, without their weights."""
        parts: list[Floats] = [np.ones(len(rows))] if self.intercept else []
        for name, column in self.regressors.items():
            if isinstance(column, Category):
                places = column.labels.places_in(self._levels[name], rows)
                parts += [places == level for level in self._coded(name)]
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

    def indicator_counts(self) -> dict[str, int]:
        """Of the target too, since Hᵀy shows the row of the only patient with y = 1."""
        columns = {**self.regressors, self.titles["target"]: self.y}
        numbers = {
            name: own[self.rows] for name, own in columns.items() if isinstance(own, np.ndarray)
        }
        return indicator_counts(numbers, None if self.counts is None else self.counts[self.rows])

    def numbers_hold_a_constant(self) -> bool:
        """Whether some mix of the regressors that are no categories is the same in every row."""
        numbers = [own for own in self.regressors.values() if isinstance(own, np.ndarray)]
        if not 0 < len(numbers) < len(self.rows):
            return False
        return (
            constant_in(lambda rows: np.array([own[rows] for own in numbers]).T, self.rows)
            is not None
        )


def indicator_counts(columns: Mapping[str, Floats], counts: Floats | None) -> dict[str, int]:
    """The observations with each value, in those columns that hold only 0 and 1."""
    found: dict[str, int] = {}
    for name, column in columns.items():
        if np.all((column == 0) | (column == 1)):
            sizes = np.bincount(column.astype(np.int8), counts, 2)
            found |= {f"{name} = {value}": int(sizes[value]) for value in (1, 0)}
    return found
