"""The square system that the agents' laws run on, and what it should give."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.model.problem import Problem, saddle_form
from sepleq_actors.model.reference import UNTRUSTED, Reference


class Target(NamedTuple):
    reference: Reference
    """Of the user's problem. Its x is the last block of an agent's state."""
    A: Floats
    """The sum of the matrices that the laws run on."""
    b: Floats


@dataclass(frozen=True)
class Form:
    """How an agent's data becomes what its law runs on."""

    saddle: float | None = None
    """For least squares, the agent's share of the saddle form's diagonal."""
    average: bool = False

    def apply(self, A: Floats, b: Floats) -> tuple[Floats, Floats]:
        if self.average:
            return np.broadcast_to(np.eye(b.shape[-1]), (*b.shape, b.shape[-1])), b
        return (A, b) if self.saddle is None else saddle_form(A, b, self.saddle)

    def target(self, A: Floats, b: Floats) -> Target:
        shares = self.apply(A, b)
        reference = Reference.of(*shares) if self.average else Reference.of(A, b)
        if self.saddle is None and not reference.consistent:
            raise InputError(
                f"the system has no solution: Σ Aᵢ has rank {reference.rank} of {A.shape[2]}, and "
                "Σ bᵢ is outside its range. Set problem.least_squares = true for the best fit"
                + (f". {UNTRUSTED}" if reference.untrusted else "")
            )
        return Target(reference, shares[0].sum(axis=0), shares[1].sum(axis=0))


def choose_form(problem: Problem, least_squares: bool, average: bool) -> Form:
    rows, columns = problem.A.shape[1:]
    if average and (least_squares or rows != columns):
        raise InputError("dac only averages the bᵢ; give b alone, without least_squares")
    if least_squares:
        values = Reference.of(problem.A, problem.b).singular_values
        # This diagonal gives the saddle form its least condition number.
        return Form(saddle=float(values[-1] if values.size else 1.0) / np.sqrt(2) / problem.agents)
    if rows != columns:
        raise InputError(
            f"each A is {rows} × {columns}, not square. For a fit, set problem.least_squares = true"
        )
    return Form(average=average)


def start_states(start: Any, problem: Problem, size: int) -> Floats:
    states = np.zeros((problem.agents, size))
    if start is not None:
        with located("problem.start"):
            x = real_array(start, "start")
            if x.shape not in [(problem.size,), (problem.agents, problem.size)]:
                raise InputError(
                    f"has shape {x.shape}; give {problem.size} numbers, or a row of them for each "
                    f"of the {problem.agents} agents"
                )
        states[:, size - problem.size :] = x
    return states


def replacement(new: Any, old: Floats, name: str) -> Floats:
    """An agent's new A or b, which must have the old one's shape. None keeps the old."""
    if new is None:
        return old
    array = real_array(new, name)
    if array.shape != old.shape:
        raise InputError(f"{name} has shape {array.shape}; it must stay {old.shape}")
    return array
