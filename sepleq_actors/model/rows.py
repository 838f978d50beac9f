"""Measurements, kept beside the normal equations that agents form from them.

Forming HᵀH squares the condition number. The rows let the monitor know the true fit to more digits
than any agent can, and let agents centre their columns first.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints, real_array
from sepleq_actors.base.errors import InputError


def by_agent(owner: Ints, agents: int) -> list[Ints]:
    order = np.argsort(owner, kind="stable")
    return np.split(order, np.searchsorted(owner[order], np.arange(1, agents)))


def normal_equations(H: Floats, y: Floats, groups: list[Ints]) -> tuple[Floats, Floats]:
    A, b = np.empty((len(groups), H.shape[1], H.shape[1])), np.empty((len(groups), H.shape[1]))
    with np.errstate(over="ignore", invalid="ignore"):
        for i, own in enumerate(groups):
            A[i], b[i] = H[own].T @ H[own], H[own].T @ y[own]
    return A, b


def _shortened(table: Floats) -> Floats:
    """At most as many rows as columns, with the same fit."""
    return np.asarray(np.linalg.qr(table, mode="r")) if len(table) > table.shape[1] else table


class Rows(NamedTuple):
    owner: Ints
    table: Floats
    """[H | y], or for an agent with many rows its triangular factor."""
    mean: Floats
    spread: Floats
    """Each regressor's standard deviation, and exactly 0 for a constant one."""

    @classmethod
    def of(cls, H: Floats, y: Floats, groups: list[Ints]) -> Self:
        tables = []
        for own in groups:
            # In pieces, so that a large table is never copied whole.
            pieces = np.split(own, range(50_000, len(own), 50_000))
            short = [_shortened(np.column_stack([H[piece], y[piece]])) for piece in pieces]
            tables.append(_shortened(np.vstack(short)))
        owner = np.repeat(np.arange(len(groups)), [len(table) for table in tables])
        spread = np.array([column.std() if np.ptp(column) else 0.0 for column in H.T])
        return cls(owner, np.vstack(tables), H.mean(axis=0), spread)

    @classmethod
    def checked(cls, stored: list[Any], agents: int, size: int) -> Self:
        """From the arrays in which a stored scenario keeps them."""
        owner, table, mean, spread = (real_array(part, "rows") for part in stored)
        fits = table.shape == (*owner.shape, size + 1) and mean.shape == spread.shape == (size,)
        if not (fits and owner.ndim == 1 and np.isin(owner, np.arange(agents)).all()):
            raise InputError("the arrays rows_* don't fit A; remove them")
        return cls(owner.astype(np.int64), table, mean, spread)

    def with_ridge(self, diagonal: Floats, agents: int) -> Self:
        """Each agent gains rows that add `diagonal` to its HᵀH."""
        penalty = np.eye(len(diagonal), len(diagonal) + 1) * np.sqrt(diagonal)[:, None]
        return self._replace(
            owner=np.append(self.owner, np.repeat(np.arange(agents), len(diagonal))),
            table=np.vstack([self.table, np.tile(penalty, (agents, 1))]),
        )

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
        H, y = self.table[:, :-1] @ basis, self.table[:, -1]
        return normal_equations(H, y, by_agent(self.owner, agents))
