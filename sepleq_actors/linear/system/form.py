"""The square system that the agents' laws run on, and what it should give."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, real_array
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.linear.regression.rows import Factor, Rows
from sepleq_actors.linear.solving import UNTRUSTED, solutions_of, solutions_of_rows
from sepleq_actors.linear.system.problem import Problem, saddle_form
from sepleq_actors.model.reference import Reference


class Target(NamedTuple):
    """The system of one moment, and its solution."""

    reference: Reference
    """Of the user's problem. `Form.read` gives its x from an agent's state."""
    A: Floats
    """The sum of the matrices that the laws run on."""
    b: Floats
    present: Flags
    """The agents that count: neither away nor faulty."""
    factor: Factor | None = None


@dataclass(frozen=True, eq=False)
class Form:
    """How an agent's data becomes what its law runs on."""

    saddle: float | None = None
    """For least squares, the agent's share of the saddle form's diagonal."""
    average: bool = False
    basis: Floats | None = None
    """For standardised measurements: x = basis·state."""
    must_solve: bool = True
    """Whether the system's solution is the goal, so that one without any is refused."""

    def apply(self, A: Floats, b: Floats) -> tuple[Floats, Floats]:
        if self.average:
            return np.broadcast_to(np.eye(b.shape[-1]), (*b.shape, b.shape[-1])), b
        if self.basis is not None:
            return self.basis.T @ A @ self.basis, b @ self.basis
        return (A, b) if self.saddle is None else saddle_form(A, b, self.saddle)

    def vectors(self, b: Floats, unknowns: int) -> Floats:
        """Like `apply` on any stack of b alone, without a basis."""
        if self.saddle is None:
            return b
        return np.concatenate([b, np.zeros((*b.shape[:-1], unknowns))], axis=-1)

    def first(self, A: Floats, b: Floats, rows: Rows | None) -> tuple[Floats, Floats]:
        """Like `apply` on all agents, but centring the rows themselves, which loses no digits."""
        if self.basis is None or rows is None:
            return self.apply(A, b)
        return rows.in_basis(self.basis, len(A))

    def read(self, states: Floats, size: int) -> Floats:
        """A copy of the x, of that size and in the user's units, in each of these states."""
        with np.errstate(all="ignore"):
            return states[..., -size:].copy() if self.basis is None else states @ self.basis.T

    def as_states(self, x: Floats, size: int) -> Floats:
        """The states, of that size, from which `read` gives each row of x."""
        states = np.zeros((len(x), size))
        states[:, -x.shape[1] :] = x if self.basis is None else np.linalg.solve(self.basis, x.T).T
        return states

    def target(self, A: Floats, b: Floats, rows: Rows | None, present: Flags) -> Target:
        if not present.any():
            raise InputError("no agent is present that is not faulty; keep one or more")
        shares = self.first(A, b, rows)
        factor = None
        if not present.all():
            A = A[present]
            b = b[present]
            shares = (shares[0][present], shares[1][present])
        if self.average:
            reference = solutions_of(*shares)
        elif rows is not None:
            table = (factor := rows.factor(present)).table
            table = np.vstack([table, np.zeros(table.shape[1])])  # Those present may have no row.
            reference = solutions_of_rows(table[:, :-1], table[:, -1], self.basis)
        else:
            reference = solutions_of(A, b, fit=self.saddle is not None)
        if self.must_solve and self.saddle is None and not reference.consistent:
            raise InputError(
                f"the system has no solution: Σ Aᵢ has rank {reference.rank} of {A.shape[2]}, and "
                "Σ bᵢ is outside its range. Set problem.least_squares = true for the best fit"
                + (f". {UNTRUSTED}" if reference.untrusted else "")
            )
        return Target(
            reference, shares[0].sum(axis=0), shares[1].sum(axis=0), present.copy(), factor
        )


def choose_form(problem: Problem, least_squares: bool, average: bool) -> Form:
    rows, columns = problem.A.shape[1:]
    if average and (least_squares or rows != columns or problem.standardise):
        raise InputError("this law only averages the bᵢ; give b alone, without least_squares")
    if problem.standardise:
        if problem.rows is None:
            raise InputError("standardise: needs a table of measurements; remove it")
        return Form(basis=problem.rows.standard_basis())
    # Normal equations are a least-squares fit already.
    if least_squares and problem.rows is None:
        values = solutions_of(problem.A, problem.b, fit=True).singular_values
        # This diagonal gives the saddle form its least condition number.
        return Form(saddle=float(values[-1] if values.size else 1.0) / np.sqrt(2) / problem.agents)
    if rows != columns:
        raise InputError(
            f"each A is {rows} × {columns}, not square. For a fit, set problem.least_squares = true"
        )
    return Form(average=average)


def start_states(start: object, problem: Problem, form: Form, size: int) -> Floats:
    states = np.zeros((problem.agents, size))
    if start is not None:
        with located("problem.start"):
            x = real_array(start, "start")
            if x.shape not in [(problem.size,), (problem.agents, problem.size)]:
                raise InputError(
                    f"has shape {x.shape}; give {problem.size} numbers, or a row of them for each "
                    f"of the {problem.agents} agents"
                )
        states[:] = form.as_states(np.atleast_2d(x), size)
    return states


def replacement(new: object, old: Floats, name: str) -> Floats:
    """An agent's new A or b, which must have the old one's shape. None keeps the old."""
    if new is None:
        return old
    array = real_array(new, name)
    if array.shape != old.shape:
        raise InputError(f"{name} has shape {array.shape}; it must stay {old.shape}")
    return array
