"""Problems from files of arrays, single systems and tables of measurements."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.cells import heading
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.linear.regression.keys import TABLE_KEYS, TableKeys
from sepleq_actors.linear.regression.pipeline import Pipeline
from sepleq_actors.linear.regression.rows import Rows
from sepleq_actors.linear.regression.sources import site_tables, tables_in
from sepleq_actors.linear.system.problem import Problem, check_size
from sepleq_actors.readers.arrays import ARRAY_FILES, pick, read_arrays, read_matrix
from sepleq_actors.readers.files import Files, suffix


@dataclass(frozen=True)
class Hints:
    """What the scenario says about its problem's file."""

    agents: int | None = None
    rectangular: bool = False
    agent_axis: str | None = None
    matrix_name: str = "A"
    vector_name: str = "b"
    rhs_file: str | None = None
    rhs: object = None
    table: TableKeys = field(default_factory=TableKeys)
    given: frozenset[str] = frozenset()
    """The keys that the user wrote."""


def _check_keys(files: Files, name: str, hints: Hints) -> None:
    given = hints.given
    arrays = suffix(name) in ARRAY_FILES
    if {"b", "rhs"} <= given:
        raise InputError("b and rhs both give the right side; keep one")
    keys = given.intersection(TABLE_KEYS)
    if keys and (arrays or suffix(name) == ".mtx" or given & {"b", "rhs"}):
        raise InputError(
            f"{min(keys)}: is for a table of measurements that holds its own target, and {name} "
            "is read as A and b. Remove the key"
        )
    if arrays:
        return
    for key in sorted(given & {"variables", "agent_axis"}):
        files.note(f"problem.{key} has no effect: {name} has no named arrays.")


def read_problem(files: Files, name: str | list[str], hints: Hints) -> Problem:
    if not isinstance(name, str) or files.is_pattern(name):
        for key in sorted(hints.given & {"b", "rhs", "variables", "agent_axis"}):
            raise InputError(f"{key}: does not go with one file a site; remove it")
        tables = site_tables(files, [name] if isinstance(name, str) else name, hints.table)
        return Problem.of(Pipeline(hints.table).run(tables))
    _check_keys(files, name, hints)
    b = hints.rhs
    if hints.rhs_file is not None:
        with located(hints.rhs_file):
            b = read_matrix(files, hints.rhs_file)[0]
    may_be_measurements = b is None and suffix(name) not in (*ARRAY_FILES, ".mtx")
    if may_be_measurements and (found := tables_in(files, name, hints.table, hints.rectangular)):
        data = Pipeline(hints.table, hints.agents is not None, hints.rectangular).run(found)
        with located(name):
            return Problem.of(data, hints.agents or 1)
    with located(name):
        if suffix(name) in ARRAY_FILES:
            return _from_variables(files, name, hints, b)
        A, unknowns = read_matrix(files, name)
        if b is None:
            A, b, unknowns = _split_off_b(_dense(A, "A"), unknowns, hints)
            if "y" in (unknowns or ()) and hints.rectangular:
                files.note(f'{name}: the column y is a regressor. To fit y, add target = "y".')
        return _by_rows(_dense(A, "A"), _dense(b, "b"), hints.agents, unknowns)


def from_arrays(A: object, b: ArrayLike, agents: int | None) -> Problem:
    """From a matrix for each agent, or from one matrix to split by rows."""
    matrices = _dense(A, "A")
    return _by_rows(matrices, b, agents) if matrices.ndim == 2 else Problem(matrices, b)


def _dense(values: object, name: str) -> Floats:
    """An array from an array, a sparse matrix or a list of either, sized before it is filled."""
    if isinstance(values, list) and values and all(hasattr(item, "shape") for item in values):
        limits.PROBLEM_NUMBERS.check(sum(math.prod(item.shape) for item in values))
        items = [real_array(item, f"{name}{{{i}}}") for i, item in enumerate(values, start=1)]
        if name == "b":
            items = [
                item.ravel() if item.size == max(item.shape, default=1) else item for item in items
            ]
        for i, item in enumerate(items, start=1):
            if item.shape != items[0].shape:
                raise InputError(
                    f"{name}{{{i}}} has shape {item.shape} and {name}{{1}} has {items[0].shape}; "
                    "give every agent the same shape"
                )
        return np.stack(items)
    limits.PROBLEM_NUMBERS.check(math.prod(getattr(values, "shape", ())))
    return real_array(values, name)


def _by_rows(
    A: Floats, b: ArrayLike, agents: int | None, unknowns: list[str] | None = None
) -> Problem:
    if agents is None:
        raise InputError("is one system; set problem.agents to share its rows among that many")
    return Problem.from_rows(A, b, agents, unknowns=unknowns)


def _split_off_b(
    table: Floats, names: list[str] | None, hints: Hints
) -> tuple[Floats, Floats, list[str] | None]:
    rows, columns = table.shape
    if columns < 2 or (columns != rows + 1 and not hints.rectangular):
        raise InputError(
            f"is {rows} × {columns}, not a square A with b as its last column. Give b in "
            "problem.rhs; or for a fit set problem.least_squares = true; or, if these are "
            "measurements, head two of the columns agent and y"
        )
    b = next((i for i, title in enumerate(names or ()) if heading(title)[0] == "rhs"), columns - 1)
    return np.delete(table, b, axis=1), table[:, b], names[:b] + names[b + 1 :] if names else None


def _from_variables(files: Files, name: str, hints: Hints, rhs: object) -> Problem:
    arrays = read_arrays(files, name)
    given_A = pick(arrays, hints.matrix_name, "problem.variables.A")
    given_b = pick(arrays, hints.vector_name, "problem.variables.b") if rhs is None else rhs
    A = _dense(given_A, "A")
    b = _dense(given_b, "b")
    if A.ndim == 2:
        return _by_rows(A, b, hints.agents)
    if A.ndim != 3:
        raise InputError(f"A has shape {A.shape}; give one matrix, or one for each agent")
    matlab = suffix(name) == ".mat"
    cells = [matlab and isinstance(given, list) for given in (given_A, given_b)]
    convention = hints.agent_axis or ("last" if matlab else "first")
    readings = _readings(A, b, cells, hints, convention)
    A, b = readings[0]
    if len(readings) > 1 and matlab and hints.agent_axis is None:
        files.note(
            f"{name}: the shapes don't show which axis counts the agents. As is usual in MATLAB, "
            'it is taken to be the last; if it is not, set problem.agent_axis = "first".'
        )
    labels = {key: _labels(arrays[key]) for key in ("names", "unknowns") if key in arrays}
    problem = Problem(A, b, **labels)
    stored = [arrays.get(f"rows_{part}") for part in Rows._fields]
    if any(part is None for part in stored[:4]):
        return problem
    return problem.changed(rows=Rows.checked(stored, problem.agents, problem.size))


def _labels(values: ArrayLike) -> list[str]:
    items = values if isinstance(values, list) else np.ravel(values).tolist()
    items = [np.ravel(item)[0] if np.size(item) == 1 else item for item in items]
    return [f"{item:.15g}" if isinstance(item, float) else str(item).strip() for item in items]


def _readings(
    A: Floats, b: Floats, cells: list[bool], hints: Hints, convention: str
) -> list[tuple[Floats, Floats]]:
    """Every way to put the agents first that fits the shapes, the conventional one leading."""
    axes = [convention] if hints.agent_axis else sorted(("first", "last"), key=convention.__ne__)
    if b.ndim == 3 and 1 in b.shape[1:]:
        b = b.squeeze(axis=2 if b.shape[2] == 1 else 1)
    readings = []
    for axis in [convention] if cells[0] else axes:
        shares = A if axis == "first" or cells[0] else np.moveaxis(A, 2, 0)
        if shares.shape[1] == shares.shape[2] or hints.rectangular:
            vectors = [b] if cells[1] else [b, b.T] if axis == "first" else [b.T, b]
            readings += [(shares, v) for v in vectors if v.shape == shares.shape[:2]]
    if not readings:
        raise InputError(
            f"A has shape {A.shape} and b has {b.shape}. Give A as (n, m, m) or (m, m, n), and b "
            "as (n, m) or (m, n); for a rectangular A, set problem.least_squares = true"
        )
    check_size(*readings[0][0].shape)
    return readings
