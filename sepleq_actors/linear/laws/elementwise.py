"""The baseline: agents mix the entries of [A | b] as mass, and each solves what it holds.

    held = [A, b, 1] + Σ totals received − Σ totals sent
    each tick pushes the share `push` of `held`, divided among the links by weight
    x = the least-norm solution of (held A)·x = held b

Every agent's holding tends to a multiple of [Σ A | Σ b], so x needs no averaging.
Invariant, on any network: Σ held + the mass in flight = Σ [A, b, 1].
"""

import math

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.linear.laws.parts.prediction import first_step
from sepleq_actors.linear.laws.parts.totals import add_net_inflow
from sepleq_actors.linear.laws.parts.vectors import (
    add,
    assign,
    copy,
    dot_of_sizes,
    least_norm,
    multiply,
    total,
)
from sepleq_actors.model.fields import Fields
from sepleq_actors.model.law import Agent, Law, Prediction, Situation, Theory, built_in
from sepleq_actors.model.values import Values

# An agent that hears nothing stops pushing at this mass, since a smaller holding would drown in
# the rounding of the totals.
RESERVE = 1 / 32
RANK_CUTOFF = 1e-13
_EVEN_COLUMNS = 16.0
_BALANCING_PASSES = 6


def recompute_holding(me: Agent) -> None:
    held = me.state
    m = len(me.x)
    for i in range(m):
        copy(held.A[i * m : (i + 1) * m], me.A[i])
    copy(held.b, me.b)
    held.mass[0] = 1.0
    add_net_inflow(held.A, me.inbox.A, me.outbox.A)
    add_net_inflow(held.b, me.inbox.b, me.outbox.b)
    add_net_inflow(held.mass, me.inbox.mass, me.outbox.mass)


def send(me: Agent) -> None:
    held = me.state
    degree = total(me.out_weight)
    if degree > 0 and held.mass[0] > RESERVE:
        for e in range(len(me.out_weight)):
            share = me.params.push * me.out_weight[e] / degree
            add(me.outbox.A[e], share, held.A)
            add(me.outbox.b[e], share, held.b)
            add(me.outbox.mass[e], share, held.mass)


def _balance(scales: Floats, A: Floats, others: Floats) -> float:
    """Scale each row of A·diag(others) to size 1. Gives how far apart the scales are."""
    least = np.inf
    most = 0.0
    for i in range(len(scales)):
        size = dot_of_sizes(A[i], others)
        scales[i] = 1.0
        if size > 1e-290:
            scales[i] = 1.0 / size
            least = min(least, size)
            most = max(most, size)
    return most / least


def solve(A: Floats, b: Floats) -> Floats:
    """Uneven units are scaled away first, or the rank cutoff would drop a small column."""
    m = len(b)
    rows = np.ones(m)
    columns = np.ones(m)
    matrix = np.empty((m, m))
    x = np.empty(m)
    if _balance(rows, A, columns) <= _EVEN_COLUMNS:
        rows.fill(1.0)
    if _balance(columns, A.T, rows) <= _EVEN_COLUMNS:
        columns.fill(1.0)
    else:
        for _ in range(_BALANCING_PASSES):
            _balance(columns, A.T, rows)
            _balance(rows, A, columns)
    multiply(x, rows, b)
    for i in range(m):
        assign(matrix[i], rows[i], A[i])
        multiply(matrix[i], matrix[i], columns)
    multiply(x, columns, least_norm(matrix, x, RANK_CUTOFF))
    return x


def step(me: Agent) -> None:
    recompute_holding(me)
    copy(me.x, solve(me.state.A.reshape(len(me.x), len(me.x)), me.state.b))


def update(me: Agent, change: Floats) -> None:
    recompute_holding(me)


class Mixing(Theory):
    """The theory of `elementwise`."""

    cannot_diverge = True

    needs_every_link = True

    anonymous = True
    untuned = ("push",)
    fallbacks: Values = {"push": 0.5}

    def check(self, values: Values) -> None:
        if not 0 < values["push"] < 1:
            raise InputError(f"push is a share between 0 and 1, not {values['push']:g}")

    def choose(self, law: Law, situation: Situation, given: Values) -> Values:
        # Mass mixes only while it waits at an agent. Pushed fast, it just circles on the links.
        return {"push": 2 / max(situation.worst_delay, 4)}

    def predict(self, situation: Situation, values: Values) -> Prediction | None:
        s = situation
        graph = situation.graphs.mean
        if graph.agents > 1_000 or s.A.size > 200_000:
            return None
        L = graph.laplacian().toarray()
        W = np.eye(graph.agents) - values["push"] * L / np.maximum(L.diagonal(), 1e-300)
        rate = -math.log(np.sort(np.abs(np.linalg.eigvals(W)))[:-1].max(initial=1e-300))
        # By then the mixing is complete, and higher powers only gather rounding.
        mixed = math.ceil(60 / max(rate, 1e-15))

        def error_at(steps: int) -> float:
            power = np.linalg.matrix_power(W, max(min(steps, mixed), 1))
            A = np.tensordot(power, s.A, 1)
            b = power @ s.b
            columns = np.append(np.ones(len(b[0]) - len(s.reference.x)), s.reference.units)
            rows = 1 / np.maximum(np.abs(A * columns).sum(axis=2, keepdims=True), 1e-290)
            x = np.linalg.pinv(rows * A * columns, RANK_CUTOFF) @ (rows * b[:, :, None])
            return s.reference.worst_error((x[:, :, 0] * columns)[:, -len(s.reference.x) :])

        return Prediction(rate / s.h, math.inf, first_step(error_at, s))


_HOLDING: Fields = {"A": lambda m, n: m * m, "b": "m", "mass": 1}
ELEMENTWISE = built_in(
    __name__,
    Law(
        name="elementwise",
        params={"push": None},
        state=_HOLDING,
        message=_HOLDING,
        send=send,
        step=step,
        start=recompute_holding,
        update=update,
        running_totals=True,
        theory=Mixing(),
    ),
)
