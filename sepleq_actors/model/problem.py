"""The agents' private matrices and vectors."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.errors import InputError
from sepleq_actors.model.names import checked_names, natural_order


def check_size(agents: int, rows: int, columns: int) -> None:
    if min(agents, rows, columns) < 1:
        raise InputError("the problem is empty; give at least one agent and one unknown")
    limits.AGENTS.check(agents)
    limits.UNKNOWNS.check(max(rows, columns))
    limits.PROBLEM_NUMBERS.check(agents * rows * columns)


class Problem:
    """(Σ Aᵢ) x = Σ bᵢ, with A of shape (n, m, m) and b of shape (n, m).

    For least squares the shapes may be (n, p, m) and (n, p). `names` names the agents and
    `unknowns` the entries of x. The arrays are copied.
    """

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        *,
        names: Sequence[object] | None = None,
        unknowns: Sequence[str] | None = None,
    ) -> None:
        if len(shape := getattr(A, "shape", ())) == 3:
            check_size(*shape)
        self.A = real_array(A, "A")
        self.b = real_array(b, "b")
        if self.A.ndim != 3:
            raise InputError(
                f"A has shape {self.A.shape}; give one matrix for each agent, as (n, m, m)"
            )
        check_size(*self.A.shape)
        if self.b.shape[2:] == (1,):
            self.b = self.b[:, :, 0]
        if self.b.shape != self.A.shape[:2]:
            raise InputError(
                f"A has shape {self.A.shape}, so b must have shape {self.A.shape[:2]}, "
                f"not {self.b.shape}"
            )
        self.names = checked_names(names, self.agents, "agents")
        self.unknowns = checked_names(unknowns, self.size, "unknowns")

    @property
    def agents(self) -> int:
        return int(self.A.shape[0])

    @property
    def size(self) -> int:
        return int(self.A.shape[2])

    def __repr__(self) -> str:
        return f"<Problem: {self.agents} agents, {self.size} unknowns>"

    @classmethod
    def random(
        cls, agents: int = 10, size: int = 5, *, condition: float | None = 2, seed: int = 0
    ) -> Self:
        """Standard-normal entries, shifted so that Σ Aᵢ has the given condition number.

        Its largest singular value is then √(n·m)·1.5, near what the unshifted sum has.
        With `condition=None` nothing is shifted.
        """
        check_size(agents, size, size)
        rng = np.random.default_rng(seed)
        A, b = rng.standard_normal((agents, size, size)), rng.standard_normal((agents, size))
        if condition is not None:
            if not 1 <= condition < np.inf:
                raise InputError(f"a condition number is finite and at least 1, not {condition}")
            left, _, right = np.linalg.svd(A.sum(axis=0))
            spectrum = 1.5 * np.sqrt(agents * size) * np.geomspace(1, 1 / condition, size)
            A += ((left * spectrum) @ right - A.sum(axis=0)) / agents
        return cls(A, b)

    @classmethod
    def from_rows(
        cls, A: ArrayLike, b: ArrayLike, agents: int, *, unknowns: Sequence[str] | None = None
    ) -> Self:
        """One system Ax = b, with each agent holding a block of consecutive rows."""
        if len(shape := getattr(A, "shape", ())) == 2:
            check_size(agents, *shape)
        matrix, vector = real_array(A, "A"), real_array(b, "b")
        if matrix.ndim != 2 or vector.shape not in [
            (len(matrix),),
            (len(matrix), 1),
            (1, len(matrix)),
        ]:
            raise InputError(
                f"A has shape {matrix.shape} and b {vector.shape}; give one matrix, and a "
                "vector with an entry for each of its rows"
            )
        check_size(agents, *matrix.shape)
        shares_A, shares_b = np.zeros((agents, *matrix.shape)), np.zeros((agents, len(matrix)))
        rows = np.arange(len(matrix))
        owners = rows * agents // len(matrix)
        shares_A[owners, rows], shares_b[owners, rows] = matrix, vector.ravel()
        return cls(shares_A, shares_b, unknowns=unknowns)

    @classmethod
    def from_measurements(
        cls,
        agent: Sequence[Any],
        regressors: ArrayLike,
        y: ArrayLike,
        *,
        unknowns: Sequence[str] | None = None,
    ) -> Self:
        """Each agent's normal equations, HᵀH and Hᵀy, from the rows that it measured."""
        H, measured = real_array(regressors, "regressors"), real_array(y, "y")
        if H.ndim != 2 or measured.shape != (len(H),) or len(agent) != len(H):
            raise InputError("give one agent, one row of regressors and one y per measurement")
        names = natural_order(map(str, agent))
        check_size(len(names), H.shape[1], H.shape[1])
        rows: dict[str, list[int]] = {name: [] for name in names}
        for row, owner in enumerate(agent):
            rows[str(owner)].append(row)
        with np.errstate(over="ignore", invalid="ignore"):
            A = [H[own].T @ H[own] for own in rows.values()]
            b = [H[own].T @ measured[own] for own in rows.values()]
        return cls(A, b, names=names, unknowns=unknowns)

    @classmethod
    def average(cls, inputs: ArrayLike) -> Self:
        """The problem whose solution is the mean of the agents' inputs, one row each."""
        b = real_array(inputs, "inputs")
        if b.ndim not in (1, 2):
            raise InputError(f"inputs have shape {b.shape}; give a number or a row for each agent")
        b = b[:, None] if b.ndim == 1 else b
        return cls(np.broadcast_to(np.eye(b.shape[1]), (*b.shape, b.shape[1])), b)


def saddle_form(A: Floats, b: Floats, diagonal: float) -> tuple[Floats, Floats]:
    """Least squares as a square, consistent system, whose solution ends in x.

    [[diagonal·I, A], [Aᵀ, 0]] and [b; 0], for one agent or a stack of them.
    """
    *stack, p, m = A.shape
    check_size(stack[0] if stack else 1, p + m, p + m)
    matrix, vector = np.zeros((*stack, p + m, p + m)), np.zeros((*stack, p + m))
    matrix[..., :p, :p] = diagonal * np.eye(p)
    matrix[..., :p, p:] = A
    matrix[..., p:, :p] = np.swapaxes(A, -1, -2)
    vector[..., :p] = b
    return matrix, vector
