"""Measurements, kept beside the normal equations that agents form from them.

Forming HᵀH squares the condition number. The rows let the monitor know the true fit to more digits
than any agent can, and let agents centre their columns first.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints, by_agent, real_array, unit_vector
from sepleq_actors.base.errors import InputError

_PIECE_NUMBERS = 100_000


def normal_equations(H: Floats, y: Floats, groups: list[Ints]) -> tuple[Floats, Floats]:
    A = np.empty((len(groups), H.shape[1], H.shape[1]))
    b = np.empty((len(groups), H.shape[1]))
    with np.errstate(over="ignore", invalid="ignore"):
        for i, own in enumerate(groups):
            A[i] = H[own].T @ H[own]
            b[i] = H[own].T @ y[own]
    return A, b


def in_pieces(rows: Ints, width: int) -> list[Ints]:
    """So that a large table is never copied whole."""
    size = max(_PIECE_NUMBERS // width, 4 * width)
    return np.split(rows, range(size, len(rows), size))


class Moments(NamedTuple):
    """Of each column at some sites, as sums that can be added and taken apart."""

    rows: Floats
    weight: Floats
    sums: Floats
    """By site and column, of the distances from `origin`."""
    squares: Floats
    origin: Floats
    """A value of each column, so that a large mean doesn't drown the spread."""

    @classmethod
    def of_factor(cls, factor: "Factor", ones: Floats) -> Self:
        """As one site, with its rows' weights. `ones` is a mix of regressors that is all ones."""
        table = factor.table
        constant = table[:, :-1] @ ones
        sums = constant @ table
        squares = np.square(table).sum(axis=0)
        rows = np.array([factor.rows], dtype=np.float64)
        return cls(
            rows, np.array([constant @ constant]), sums[None], squares[None], np.zeros(len(sums))
        )

    @property
    def mean(self) -> Floats:
        return self.origin + self.sums / self.weight[:, None]

    @property
    def spread(self) -> Floats:
        """0 where it is lost in rounding."""
        squares = self.squares / self.weight[:, None]
        variance = squares - (self.sums / self.weight[:, None]) ** 2
        return np.sqrt(np.where(variance > 1e-12 * squares, variance, 0))

    @property
    def is_binary(self) -> Flags:
        """Whether they are those of zeros and ones."""
        return np.isclose(self.spread**2, self.mean * (1 - self.mean), rtol=1e-6, atol=0)

    def total(self) -> "Moments":
        return Moments._make(
            [*(part.sum(axis=0, keepdims=True) for part in self[:-1]), self.origin]
        )

    def among(self, sites: Ints) -> "Moments":
        return Moments._make([*(part[sites] for part in self[:-1]), self.origin]).total()

    def less(self, part: "Moments") -> "Moments":
        return Moments._make([*map(np.subtract, self[:-1], part[:-1]), self.origin])


def shortened(table: Floats) -> Floats:
    """At most as many rows as columns, with the same fit."""
    return np.asarray(np.linalg.qr(table, mode="r")) if len(table) > table.shape[1] else table


class Factor(NamedTuple):
    """All that a fit needs of some measurements, in a size that doesn't grow with them."""

    table: Floats
    """[H | y], or its triangular factor."""
    rows: int | None
    """None where that is not known."""
    dropped: int = 0
    penalised: bool = False
    """Whether the table also holds a ridge's rows."""

    @classmethod
    def pooled(cls, parts: Sequence["Factor"]) -> Self:
        counts = [part.rows for part in parts if part.rows is not None]
        return cls(
            shortened(np.vstack([part.table for part in parts])),
            sum(counts) if len(counts) == len(parts) else None,
            sum(part.dropped for part in parts),
            any(part.penalised for part in parts),
        )

    def in_basis(self, basis: Floats | None) -> Self:
        if basis is None:
            return self
        return self._replace(table=np.column_stack([self.table[:, :-1] @ basis, self.table[:, -1]]))

    def may_be_indicators(self) -> Flags:
        """Which regressors have squares that add up to a count of rows, as those of 0 and 1 do."""
        squares = np.square(self.table[:, :-1]).sum(axis=0)
        is_whole = np.isclose(squares, squares.round(), rtol=1e-12, atol=0)
        return np.asarray(is_whole & (squares > 0.5) & (squares < (self.rows or 0) + 0.5))

    def normal_equations(self) -> tuple[Floats, Floats]:
        A, b = normal_equations(self.table[:, :-1], self.table[:, -1], [np.arange(len(self.table))])
        return A[0], b[0]


class Rows(NamedTuple):
    """All agents' measurements."""

    owner: Ints
    table: Floats
    """[H | y], or for an agent with many rows its triangular factor."""
    mean: Floats
    spread: Floats
    """Each regressor's standard deviation, and exactly 0 for a constant one."""
    tally: Floats | None = None
    """For each agent: the rows used, the rows dropped, and 1 under a ridge."""
    ones: Floats | None = None
    """Where no regressor is constant: a mix of them that is 1 in every row, if there is one."""

    @classmethod
    def of(
        cls,
        table_of: Callable[[Ints], Floats],
        groups: list[Ints],
        weights: Floats | None,
        counts: Floats | None,
        dropped: int,
    ) -> tuple[Self, Floats, Moments]:
        """With each agent's [A | b], and the moments of its [H | y]."""
        origin = table_of(next(own for own in groups if len(own))[:1])[0]
        m = len(origin) - 1
        tables = []
        products = np.zeros((len(groups), m, m + 1))
        sums, squares = np.zeros((2, len(groups), m + 1))
        for i, own in enumerate(groups):
            short = np.empty((0, m + 1))
            for rows in in_pieces(own, m):
                piece = table_of(rows)
                away = piece - origin
                sums[i] += np.sum(away, axis=0)
                squares[i] += np.sum(away**2, axis=0)
                if weights is not None:
                    piece *= np.sqrt(weights[rows, None])
                products[i] += piece[:, :-1].T @ piece
                short = shortened(np.vstack([short, piece]))
            tables.append(short)
        owner = np.repeat(np.arange(len(groups)), [len(table) for table in tables])
        sizes = np.array([len(own) for own in groups], dtype=np.float64)
        moments = Moments(sizes, sizes, sums, squares, origin)
        tally = np.zeros((len(groups), 3))
        tally[:, 0] = sizes if counts is None else [counts[own].sum() for own in groups]
        tally[0, 1] = dropped  # A dropped row may be no one's.
        whole = moments.total()
        rows_of_all = cls(owner, np.vstack(tables), whole.mean[0, :-1], whole.spread[0, :-1], tally)
        return rows_of_all, products, moments

    def factor(self, agents: Flags) -> Factor:
        table = self.table[agents[self.owner]]
        if self.tally is None:
            return Factor(table, None)
        used, dropped, ridge = self.tally[agents].sum(axis=0)
        return Factor(table, int(used), int(dropped), bool(ridge))

    def factors(self, agents: int) -> list[Factor]:
        """Each agent's own."""
        tables = [self.table[own] for own in by_agent(self.owner, agents)]
        if self.tally is None:
            return [Factor(table, None) for table in tables]
        return [
            Factor(table, int(used), int(dropped), bool(ridge))
            for table, (used, dropped, ridge) in zip(tables, self.tally, strict=True)
        ]

    @classmethod
    def checked(cls, stored: Sequence[object], agents: int, size: int) -> Self:
        """From the arrays in which a stored scenario keeps them."""
        owner, table, mean, spread = (real_array(part, "rows") for part in stored[:4])
        tally = None if stored[4] is None else real_array(stored[4], "rows")
        ones = None if stored[5] is None else real_array(stored[5], "rows")
        fits = table.shape == (*owner.shape, size + 1) and mean.shape == spread.shape == (size,)
        fits &= tally is None or tally.shape == (agents, 3)
        fits &= ones is None or ones.shape == (size,)
        if not (fits and owner.ndim == 1 and np.isin(owner, np.arange(agents)).all()):
            raise InputError("the arrays rows_* don't fit A; remove them")
        return cls(owner.astype(np.int64), table, mean, spread, tally, ones)

    def with_ridge(self, diagonal: Floats, agents: int) -> Self:
        """Each agent gains rows that add `diagonal` to its HᵀH."""
        penalty = np.eye(len(diagonal), len(diagonal) + 1) * np.sqrt(diagonal)[:, None]
        return self._replace(
            tally=None
            if self.tally is None
            else np.maximum(self.tally, [0, 0, int(diagonal.any())]),
            owner=np.append(self.owner, np.repeat(np.arange(agents), len(diagonal))),
            table=np.vstack([self.table, np.tile(penalty, (agents, 1))]),
        )

    @property
    def constant(self) -> int | None:
        """The regressor that has one value, other than 0, in every row."""
        return next(iter(np.flatnonzero((self.spread == 0) & (self.mean != 0)).tolist()), None)

    @property
    def constant_mix(self) -> Floats | None:
        """The regressors times this are the same in every row."""
        return self.ones if self.constant is None else unit_vector(len(self.mean), self.constant)

    def standard_basis(self) -> Floats:
        """T, for which H·T has centred columns of size 1. Centring takes a constant column."""
        constants = np.flatnonzero((self.spread == 0) & (self.mean != 0))
        sizes = np.hypot(self.spread, self.mean)
        if constants.size:
            sizes = np.where(self.spread > 0, self.spread, sizes)
        basis = np.diag(1 / np.where(sizes > 0, sizes, 1.0))
        if constants.size:
            shift = self.mean * basis.diagonal() * (self.spread > 0)
            basis[constants[0]] -= shift / self.mean[constants[0]]
        return basis

    def in_basis(self, basis: Floats, agents: int) -> tuple[Floats, Floats]:
        H = self.table[:, :-1] @ basis
        y = self.table[:, -1]
        return normal_equations(H, y, by_agent(self.owner, agents))
