"""Users' measurements, as arrays or pandas objects, checked and dealt to agents."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, Ints, real_array
from sepleq_actors.base.errors import InputError, listing, suggestion
from sepleq_actors.model.names import checked_names, lookalikes, natural_order

_COUNTER = re.compile(r"index|row|obs|id|no\.?|#")
_SURE_COUNTER = re.compile(
    r"unnamed:?[\d.]*|rownames?|rowid|rownumber|level0|indexlevel\d+|\.{3}\d+"
)


def _plain(title: object) -> str:
    return re.sub(r"[\s_-]", "", str(title).lower())


def may_count_rows(title: object) -> bool:
    return bool(_COUNTER.fullmatch(_plain(title)) or _SURE_COUNTER.fullmatch(_plain(title)))


def counts_rows(title: object, values: Floats) -> bool:
    """Whether a column only numbers the rows, as pandas and R write them."""
    plain = _plain(title)
    if not _COUNTER.fullmatch(plain):
        return bool(_SURE_COUNTER.fullmatch(plain))
    return bool(np.all(values == np.rint(values)) and len(np.unique(values)) == len(values))


def is_regressor(series: Any) -> bool:
    numeric = series.dtype.kind in "biuf"
    return numeric and not counts_rows(series.name, _numbers(series))


def frame_column(frame: Any, name: str) -> Any:
    if name not in frame.columns:
        raise InputError(
            f"there is no column {name!r}; {suggestion(name, map(str, frame.columns))}"
        )
    return frame[name]


def _numbers(values: Any) -> Any:
    """With NaN for pandas' own kinds of missing value."""
    if not hasattr(values, "to_numpy"):
        return values
    try:
        return values.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        return values.to_numpy()


class Labels(NamedTuple):
    codes: Ints
    """Each row's place among the names."""
    names: Sequence[str]

    @classmethod
    def of(cls, labels: Iterable[object]) -> Self:
        places: dict[str, int] = {}
        codes = [places.setdefault(str(label), len(places)) for label in labels]
        return cls(np.array(codes, np.int64), [*places])

    def met_in(self, rows: Ints) -> set[str]:
        return {self.names[code] for code in np.flatnonzero(np.bincount(self.codes[rows])).tolist()}

    def places_in(self, order: Sequence[str], rows: Ints) -> Ints:
        position = {name: i for i, name in enumerate(order)}
        return np.array([position.get(name, -1) for name in self.names], np.int64)[self.codes[rows]]

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> Self:
        firsts = accumulate((len(part.names) for part in parts), initial=0)
        codes = np.concatenate(
            [part.codes + first for part, first in zip(parts, firsts, strict=False)]
        )
        return cls(codes, [name for part in parts for name in part.names])


class Category(NamedTuple):
    labels: Labels
    levels: Sequence[str] | None
    """By default those that the rows have."""


def sorted_levels(levels: Iterable[str]) -> list[str]:
    """Numbers by their size, and other text by its characters."""
    distinct = sorted(set(levels))
    with suppress(ValueError):
        return sorted(distinct, key=float)
    return distinct


def _refuse_lookalikes(column: str, levels: set[str]) -> None:
    if pair := lookalikes(sorted(levels)):
        raise InputError(
            f"column {column}: {pair[0]!r} and {pair[1]!r} may be one level. If they are, spell "
            f"them alike; if not, list all levels, as in categorical = {{ {column} = [...] }}"
        )


class Measurements(NamedTuple):
    """Columns as they were read, which are never copied whole, and the rows of them that count."""

    regressors: Mapping[str, Floats | Category]
    y: Floats
    rows: Ints
    owner: Labels | None = None
    weights: Floats | None = None
    dropped: int = 0
    are_named: bool = True

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Of tables with the same regressors, each with its owners."""

        def end_to_end(columns: list[Any]) -> Any:
            if isinstance(columns[0], Category):
                return Category(
                    Labels.joined([column.labels for column in columns]), columns[0].levels
                )
            return None if columns[0] is None else np.concatenate(columns)

        if len(parts) == 1:
            return parts[0]
        firsts = accumulate((len(part.y) for part in parts), initial=0)
        return cls(
            {
                name: end_to_end([part.regressors[name] for part in parts])
                for name in parts[0].regressors
            },
            end_to_end([part.y for part in parts]),
            end_to_end([part.rows + first for part, first in zip(parts, firsts, strict=False)]),
            Labels.joined([part.owner for part in parts if part.owner]),
            end_to_end([part.weights for part in parts]),
            sum(part.dropped for part in parts),
            parts[0].are_named,
        )

    def owners(self, agents: int) -> tuple[Ints, tuple[str, ...] | None]:
        """Each row's agent, and their names. Without owners, so many agents get a block each."""
        if self.owner is None:
            return np.arange(len(self.rows)) * agents // len(self.rows), None
        limits.AGENTS.check(len(names := self.owner.met_in(self.rows)))
        order = natural_order(names)
        return self.owner.places_in(order, self.rows), order

    def design(self, intercept: bool) -> tuple[list[str], Callable[[Ints], Floats]]:
        """The unknowns, and a function that gives [H | y] for some of the rows."""
        levels = {
            name: sorted_levels(column.levels or column.labels.met_in(self.rows))[1:]
            for name, column in self.regressors.items()
            if isinstance(column, Category)
        }
        for name, column in self.regressors.items():
            if isinstance(column, Category) and not column.levels:
                _refuse_lookalikes(name, column.labels.met_in(self.rows))
        unknowns = ["intercept"] * intercept
        for name in self.regressors:
            unknowns += [f"{name}[{level}]" for level in levels[name]] if name in levels else [name]

        def table(rows: Ints) -> Floats:
            parts = [np.ones(len(rows))] * intercept
            for name, column in self.regressors.items():
                if isinstance(column, Category):
                    parts += [
                        *(
                            column.labels.places_in(levels[name], rows)
                            == np.arange(len(levels[name]))[:, None]
                        )
                    ]
                else:
                    parts.append(column[rows])
            return np.array([*parts, self.y[rows]]).T

        return unknowns, table

    @classmethod
    def of(
        cls,
        agent: Any,
        regressors: Any,
        y: Any,
        unknowns: Sequence[str] | None,
        weights: Any,
        missing: str,
    ) -> Self:
        if missing not in ("refuse", "drop"):
            raise InputError(f"missing is 'refuse' or 'drop', not {missing!r:.40}")
        if unknowns is None and hasattr(regressors, "columns"):
            unknowns = [str(name) for name in regressors.columns]
        H = real_array(_numbers(regressors), "regressors", gaps=True)
        measured, shared = (
            real_array(_numbers(y), "y", gaps=True),
            isinstance(agent, int | np.integer),
        )
        if H.ndim != 2 or measured.shape != (len(H),) or not (shared or len(agent) == len(H)):
            raise InputError("give one agent, one row of regressors and one y per measurement")
        gaps = np.isnan(H).any(axis=1) | np.isnan(measured)
        if weights is not None:
            weights = real_array(_numbers(weights), "weights", gaps=True)
            if weights.shape != measured.shape or np.any(weights < 0):
                raise InputError("weights: give one for each row, 0 or more")
            gaps |= np.isnan(weights)
        if hasattr(agent, "isna"):
            gaps |= agent.isna().to_numpy()
        elif not shared and set(map(type, agent)) != {str}:
            gaps |= np.array([label is None or label != label for label in agent], dtype=bool)
        if gaps.any() and missing == "refuse":
            raise InputError(
                f"row {gaps.argmax()} has a missing value (nan), as do {gaps.sum()} in all; "
                'fill them in, or pass missing="drop"'
            )
        rows = np.flatnonzero(~gaps if weights is None else ~gaps & (weights > 0))
        names = checked_names(unknowns, H.shape[1], "unknowns") or [
            f"x{j}" for j in range(H.shape[1])
        ]
        owner, columns = None if shared else Labels.of(agent), dict(zip(names, H.T, strict=True))
        return cls(
            columns, measured, rows, owner, weights, len(H) - len(rows), unknowns is not None
        )


def as_numbers(series: Any) -> Any:
    """A column that held a code for missing values may be of numbers once that is gone."""
    with suppress(TypeError, ValueError):
        return (
            series if series.dtype.kind in "biufM" or series.notna().all() else series.astype(float)
        )
    return series


def category_of(series: Any, levels: Sequence[object] | None, rows: Ints) -> Category:
    def text(value: object) -> str:
        return f"{value:.15g}" if isinstance(value, float) else str(value)

    labels, given = Labels.of(map(text, series)), [*map(text, levels or ())]
    if given and (others := labels.met_in(rows) - {*given}):
        raise InputError(
            f"categorical: {series.name} has {listing(sorted(others))}; add that to its levels"
        )
    return Category(labels, given or None)
