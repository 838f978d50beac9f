"""The agents' private matrices and vectors."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base import limits, units
from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.equality import ByContent
from sepleq_actors.base.errors import InputError, located, suggestion
from sepleq_actors.model.data import Arrays, checked_data
from sepleq_actors.model.measurements import (
    Measurements,
    as_numbers,
    category_of,
    frame_column,
    is_regressor,
)
from sepleq_actors.model.names import checked_names
from sepleq_actors.model.rows import Rows, by_agent


def check_size(agents: int, rows: int, columns: int) -> None:
    if min(agents, rows, columns) < 1:
        raise InputError("the problem is empty; give at least one agent and one unknown")
    limits.AGENTS.check(agents)
    limits.UNKNOWNS.check(max(rows, columns))
    limits.PROBLEM_NUMBERS.check(agents * rows * columns)


class Problem(ByContent):
    """(Σ Aᵢ) x = Σ bᵢ, with A of shape (n, m, m) and b of shape (n, m).

    For least squares the shapes may be (n, p, m) and (n, p). `names` names the agents and
    `unknowns` the entries of x. The arrays are copied.
    """

    rows: Rows | None = None
    """The measurements behind A and b, where it was made from some."""
    data: tuple[Arrays, ...] | None = None
    """Each agent's own arrays, where it was made from those. A and b are then zero."""
    standardise = False
    notes: tuple[str, ...] = ()
    """What was assumed or left out in making it. A run gives these as warnings."""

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

    def _content(self) -> object:
        return self.A, self.b, self.names, self.unknowns, self.rows, self.standardise, self.data

    def changed(self, **attributes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def with_ridge(self, ridge: float) -> Self:
        """A copy with ridge·I added to Σ Aᵢ, in equal shares, sparing the unknown `intercept`."""
        with located("ridge"):
            if units.number(ridge) < 0 or self.A.shape[1] != self.size:
                raise InputError("must be 0 or more, and needs square matrices or measurements")
        spared = [name == "intercept" for name in self.unknowns or [""] * self.size]
        diagonal = np.where(spared, 0.0, ridge / self.agents)
        rows = self.rows and self.rows.with_ridge(diagonal, self.agents)
        return self.changed(A=real_array(self.A + np.diag(diagonal), "A"), rows=rows)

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
        agent: Sequence[Any] | int,
        regressors: ArrayLike,
        y: ArrayLike,
        *,
        unknowns: Sequence[str] | None = None,
        intercept: bool = False,
        weights: ArrayLike | None = None,
        missing: str = "refuse",
        standardise: bool = False,
        ridge: float = 0.0,
    ) -> Self:
        """Each agent's normal equations, HᵀH and Hᵀy, from the rows that it measured.

        `agent` says whose each row is, or among how many agents to share them. A DataFrame's
        columns name the unknowns. The other arguments are a scenario's keys of the same names.
        """
        data = Measurements.of(agent, regressors, y, unknowns, weights, missing)
        return cls._fitting(data, agent, intercept, standardise, ridge)

    @classmethod
    def _fitting(
        cls,
        data: Measurements,
        agent: Any,
        intercept: bool = False,
        standardise: bool = False,
        ridge: float = 0.0,
    ) -> Self:
        problem = cls.of(data, 1 if data.owner else int(agent), intercept)
        if data.dropped:
            why = "a missing value" + " or no weight" * (data.weights is not None)
            problem.notes = (
                f"{data.dropped:,} rows with {why} are skipped; {len(data.rows):,} are used.",
            )
        problem.standardise = bool(standardise)
        return problem.with_ridge(ridge) if ridge else problem

    @classmethod
    def of(cls, data: Measurements, agents: int, intercept: bool) -> Self:
        """What the readers and `from_measurements` share."""
        if not len(data.rows):
            raise InputError("no row is left; give one or more with all their values")
        (owner, names), (unknowns, table_of) = data.owners(agents), data.design(intercept)
        check_size(agents := len(names) if names else agents, len(unknowns), len(unknowns))
        groups = [data.rows[own] for own in by_agent(owner, agents)]
        with np.errstate(over="ignore", invalid="ignore"):
            rows, products = Rows.of(table_of, groups, data.weights, data.dropped)
        A = np.triu(products[:, :, :-1])
        named = unknowns if data.are_named or intercept else None
        problem = cls(
            A + np.triu(A, 1).swapaxes(1, 2), products[:, :, -1], names=names, unknowns=named
        )
        problem.rows = rows
        return problem

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        target: str = "y",
        agent_column: str | None = None,
        columns: Sequence[str] | None = None,
        agents: int | None = None,
        categorical: Sequence[str] | Mapping[str, Sequence[object]] | None = None,
        weights: str | None = None,
        missing_codes: Sequence[object] = (),
        **keys: Any,
    ) -> Self:
        """From a pandas DataFrame, as from a table's file. `keys` go to `from_measurements`."""
        if agent_column is None and "agent" in frame.columns:
            agent_column = "agent"
        if agent_column is None and agents is None:
            raise InputError(
                f"give agent_column ({suggestion('', map(str, frame.columns))}), or agents to "
                "share the rows among that many"
            )
        if len(missing_codes):
            frame = frame.mask(frame.isin([*missing_codes])).apply(as_numbers)
        owner = agents if agent_column is None else frame_column(frame, agent_column)
        told = [categorical] if isinstance(categorical, str) else categorical or ()
        levels = told if isinstance(told, Mapping) else dict.fromkeys(told)
        others = [name for name in frame.columns if name not in (agent_column, target, weights)]
        chosen = [
            *(columns or [name for name in others if name in levels or is_regressor(frame[name])])
        ]
        chosen += [name for name in levels if name not in chosen]
        # A category stands here only for its gaps.
        H = [frame_column(frame, name) for name in chosen]
        H = [c.isna().map({True: np.nan, False: 0.0}) if c.name in levels else c for c in H]
        data = Measurements.of(
            owner,
            frame[[]].assign(**{str(k): column for k, column in enumerate(H)}),
            frame_column(frame, target),
            keys.pop("unknowns", None) or [*map(str, chosen)],
            None if weights is None else frame_column(frame, weights),
            keys.pop("missing", "refuse"),
        )
        coded = {
            str(name): category_of(frame[name], given, data.rows) for name, given in levels.items()
        }
        problem = cls._fitting(
            data._replace(regressors={**data.regressors, **coded}), owner, **keys
        )
        if agents not in (None, problem.agents):
            raise InputError(f"agents is {agents}, but the data is of {problem.agents} agents")
        unused = [] if columns else [name for name in others if name not in chosen]
        problem.notes += tuple(f"The column {name!r} is not used." for name in unused)
        return problem

    @classmethod
    def from_data(
        cls,
        data: Sequence[Mapping[str, ArrayLike]],
        size: int,
        *,
        names: Sequence[object] | None = None,
        unknowns: Sequence[str] | None = None,
    ) -> Self:
        """Any named arrays for each agent, which a law of your own reads as `me.data.NAME`.

        `size` is the count of unknowns. Only you know the answer, so a scenario needs a `goal`.
        """
        arrays = checked_data(data)
        if not isinstance(size, int | np.integer):
            raise InputError(f"size is the count of unknowns, a whole number; not {size!r:.40}")
        check_size(len(arrays), size, size)
        b = np.zeros((len(arrays), size))
        problem = cls(np.zeros((*b.shape, size)), b, names=names, unknowns=unknowns)
        problem.data = arrays
        return problem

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
