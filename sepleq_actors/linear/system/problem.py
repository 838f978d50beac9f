"""The agents' private matrices and vectors."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base import limits, units
from sepleq_actors.base.arrays import Floats, by_agent, real_array
from sepleq_actors.base.equality import ByContent
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.section import parse
from sepleq_actors.linear.regression.keys import TableKeys
from sepleq_actors.linear.regression.rows import Rows, shortened
from sepleq_actors.model.data import Arrays, checked_data
from sepleq_actors.model.names import checked_names

if TYPE_CHECKING:
    from pandas import DataFrame

    from sepleq_actors.linear.regression.measurements import Measurements


def check_size(agents: int, rows: int, columns: int) -> None:
    if min(agents, rows, columns) < 1:
        raise InputError("the problem is empty; give at least one agent and one unknown")
    limits.AGENTS.check(agents)
    limits.UNKNOWNS.check(max(rows, columns))
    limits.PROBLEM_NUMBERS.check(agents * rows * columns)


def _by_title(told: object) -> object:
    """A DataFrame's labels need not be text, and its lists may be any collection."""
    if isinstance(told, Mapping):
        return {str(title): _by_title(cells) for title, cells in told.items()}
    if isinstance(told, Iterable) and not isinstance(told, str):
        return [str(cell) for cell in told]
    return told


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

    def changed(self, **attributes: object) -> Self:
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
        A = rng.standard_normal((agents, size, size))
        b = rng.standard_normal((agents, size))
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
        matrix = real_array(A, "A")
        vector = real_array(b, "b")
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
        shares_A = np.zeros((agents, *matrix.shape))
        shares_b = np.zeros((agents, len(matrix)))
        rows = np.arange(len(matrix))
        owners = rows * agents // len(matrix)
        shares_A[owners, rows] = matrix
        shares_b[owners, rows] = vector.ravel()
        return cls(shares_A, shares_b, unknowns=unknowns)

    @classmethod
    def from_measurements(
        cls,
        agent: Sequence[object] | int,
        regressors: ArrayLike,
        y: ArrayLike,
        *,
        unknowns: Sequence[str] | None = None,
        intercept: bool = False,
        weights: ArrayLike | None = None,
        missing: str = "refuse",
        standardise: bool = False,
        ridge: float = 0.0,
        counts: ArrayLike | None = None,
        keep: Sequence[object] = (),
    ) -> Self:
        """Each agent's normal equations, HᵀH and Hᵀy, from the rows that it measured.

        `agent` says whose each row is, or among how many agents to share them. A DataFrame's
        columns name the unknowns. The other arguments are a scenario's keys of the same names.
        """
        from sepleq_actors.linear.regression.from_python import table_of_arrays
        from sepleq_actors.linear.regression.pipeline import Pipeline

        labels = None if isinstance(agent, int | np.integer) else agent
        table, roles = table_of_arrays(labels, regressors, y, unknowns, weights, counts)
        keys = parse(TableKeys, {"intercept": bool(intercept), "missing": missing, "keep": keep})
        data = Pipeline(keys, has_agents=labels is None).run([table], roles)
        agents = int(agent) if isinstance(agent, int | np.integer) else 1
        return cls.of(data, agents)._shaped(standardise, ridge)

    def _shaped(self, standardise: bool, ridge: float) -> Self:
        self.standardise = bool(standardise)
        return self.with_ridge(ridge) if ridge else self

    @classmethod
    def of(cls, data: "Measurements", agents: int = 1) -> Self:
        """From what the pipeline gives. Rows that are no one's are dealt to so many agents."""
        from sepleq_actors.linear.regression.influence import deciding_rows, sites_on_other_scales
        from sepleq_actors.linear.regression.measurements import constant_in

        owner, names = data.owners(agents)
        unknowns = data.unknowns
        agents = len(names) if names else agents
        check_size(agents, len(unknowns), len(unknowns))
        groups = [data.rows[own] for own in by_agent(owner, agents)]
        with np.errstate(over="ignore", invalid="ignore"):
            rows, products, moments = Rows.of(
                data.table, groups, data.weights, data.counts, data.dropped
            )
        upper = np.triu(products[:, :, :-1])
        A = upper + np.triu(upper, 1).swapaxes(1, 2)
        named = unknowns if data.are_named or data.intercept else None
        problem = cls(A, products[:, :, -1], names=names, unknowns=named)
        if rows.constant is None and len(data.rows) > len(unknowns):
            rows = rows._replace(ones=constant_in(lambda own: data.table(own)[:, :-1], data.rows))
        problem.rows = rows
        notes = [*data.notes, *deciding_rows(data, shortened(rows.table))]
        if names:
            titles = [*unknowns, data.titles["target"]]
            notes += sites_on_other_scales(names, titles, moments, data.keep)
        problem.notes = tuple(notes)
        return problem

    @classmethod
    def from_frame(
        cls,
        frame: "DataFrame",
        *,
        target: str = "y",
        agent_column: str | None = None,
        columns: Sequence[str] | None = None,
        agents: int | None = None,
        categorical: Sequence[str] | Mapping[str, Sequence[object]] | None = None,
        weights: str | None = None,
        missing_codes: Sequence[object] | Mapping[str, Sequence[object]] = (),
        unknowns: Sequence[str] | None = None,
        standardise: bool = False,
        ridge: float = 0.0,
        **keys: object,
    ) -> Self:
        """From a pandas DataFrame, under the same keys and rules as a table's file."""
        from sepleq_actors.linear.regression.from_python import table_of_frame
        from sepleq_actors.linear.regression.pipeline import Pipeline

        titles = {"target": target, "agent_column": agent_column, "weights": weights}
        keys |= {key: str(title) for key, title in titles.items() if title is not None}
        if target == "y":
            del keys["target"]  # So that "Y" and "y (kPa)" are found, as in a file.
        if columns is not None and len(columns):
            keys["columns"] = [*map(str, columns)]
        keys |= {"categorical": _by_title(categorical), "missing_codes": _by_title(missing_codes)}
        if isinstance(base := keys.get("base"), Mapping):
            keys["base"] = {str(title): level for title, level in base.items()}
        pipeline = Pipeline(parse(TableKeys, keys), has_agents=agents is not None)
        data = pipeline.run([table_of_frame(frame)])
        if unknowns:
            names = checked_names(unknowns, len(data.regressors), "unknowns") or ()
            data.regressors = dict(zip(names, data.regressors.values(), strict=True))
        problem = cls.of(data, agents or 1)
        if agents not in (None, problem.agents):
            raise InputError(f"agents is {agents}, but the data is of {problem.agents} agents")
        return problem._shaped(standardise, ridge)

    @classmethod
    def without_data(cls, agents: int, size: int = 1) -> Self:
        """For agents that hold nothing, such as controllers in a world. `size` is that of x."""
        units.require_count(agents, "agents")
        units.require_count(size, "size")
        check_size(agents, size, size)
        return cls.from_data([{}] * agents, size)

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
    matrix = np.zeros((*stack, p + m, p + m))
    vector = np.zeros((*stack, p + m))
    matrix[..., :p, :p] = diagonal * np.eye(p)
    matrix[..., :p, p:] = A
    matrix[..., p:, :p] = np.swapaxes(A, -1, -2)
    vector[..., :p] = b
    return matrix, vector
