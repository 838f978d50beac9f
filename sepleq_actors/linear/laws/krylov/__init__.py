"""A law that uses the network only for exact sums. One elected agent, the root, steers.

The root asks for Σ Aᵢv, for vectors v of its choice, and runs GMRES on the replies. Nothing
accumulates, so no loss, delay or dead link can bias it, and it has no gains.

    sums       one round: an exact sum along a tree, and the roll call that finds the next tree
    steering   who is the root, and when it moves on
    cycle      the rounds of one solve, which ends by verifying its x
    gmres      the linear algebra
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.linear.laws.krylov import fields as f
from sepleq_actors.linear.laws.krylov import steering, sums
from sepleq_actors.linear.laws.parts.vectors import assign_rows, first_difference
from sepleq_actors.model.law import Agent, Law, Situation, Theory, Verdict, built_in
from sepleq_actors.model.values import Values

# Besides the products: the roll call, the first residual, the scales, and handing out x.
_OTHER_ROUNDS = 5


def start(me: Agent) -> None:
    steering.take_over(me, 0.0)


def send(me: Agent) -> None:
    s = me.state
    out = me.outbox
    assign_rows(out.round, 1.0, s.round)
    out.cycle.fill(s.cycle)
    out.kind.fill(s.kind)
    assign_rows(out.probe, 1.0, s.probe)
    assign_rows(out.tree, 1.0, s.tree)
    out.agent.fill(me.index)
    assign_rows(out.total, 1.0, s.total)
    assign_rows(out.size, 1.0, s.size)
    assign_rows(out.counts, 1.0, s.counts)
    assign_rows(out.roll, 1.0, s.roll)
    assign_rows(out.tickets, 1.0, s.tickets)
    assign_rows(out.answer, 1.0, s.answer)
    assign_rows(out.verdict, 1.0, s.verdict)
    assign_rows(out.members, 1.0, s.members)


def step(me: Agent) -> None:
    s = me.state
    steering.follow(me)
    sums.gather(me)
    if steering.is_root(me):
        steering.steer(me)
    holds_answer = s.verdict[f.STATUS] and first_difference(me.x, s.answer) == len(me.x)
    me.final[0] = 1.0 if holds_answer and s.kind <= f.RESIDUAL else 0.0


def update(me: Agent, change: Floats) -> None:
    me.state.updates += 1


def round_trip(situation: Situation) -> float:
    """The steps that news takes from the root to the furthest agent and back."""
    graph = situation.graphs.mean
    alive = np.isfinite(situation.ages)
    ends = graph.sender[alive], graph.receiver[alive]
    costs = sparse.csr_matrix((1 + situation.ages[alive], ends), shape=(graph.agents,) * 2)
    trips = csgraph.dijkstra(costs, indices=0) + csgraph.dijkstra(costs.T, indices=0)
    return float(max(trips[np.isfinite(trips)].max(), 1))


def check_forgetting(values: Values) -> None:
    if values["forget_after"] < 0:
        raise InputError("forget_after is in seconds, and 0 means never; it can't be negative")


def on_forgetting(situation: Situation, values: Values) -> Iterable[str]:
    trip = round_trip(situation) * situation.h if values["forget_after"] else 0.0
    if values["forget_after"] < 3 * trip:
        yield (
            f"A round takes about {trip:.3g} s here, so agents that are only slow will be "
            f"forgotten. Raise algorithm.params.forget_after to {10 * trip:.3g} or more."
        )


class ExactSums(Theory):
    """The theory of `krylov`."""

    cannot_diverge = True

    in_place = True

    verifies = True
    untuned = ("forget_after",)

    def check(self, values: Values) -> None:
        check_forgetting(values)

    def admit(self, law: Law, situation: Situation) -> None:
        with located("algorithm.name"):
            limits.ROLL_CALL.check(len(situation.A))
        if situation.distorted:
            raise InputError(
                "network: krylov's messages hold ids and tables, which noise or a quantum would "
                'corrupt. Remove those, or set algorithm.name = "robust"'
            )

    def warnings(self, situation: Situation, values: Values) -> Iterable[str]:
        return on_forgetting(situation, values)

    def rough_steps(self, law: Law, situation: Situation, values: Values) -> float:
        return float((situation.b.shape[1] + _OTHER_ROUNDS) * round_trip(situation))

    def verdict(self, me: Agent) -> Verdict | None:
        status, residual, error = me.state.verdict.tolist()
        if status == f.NONE:
            return None
        return Verdict(me.state.answer, status == f.VERIFIED, residual, error, me.state.members)


KRYLOV = built_in(
    __name__,
    Law(
        name="krylov",
        params={"forget_after": 0.0},
        state=f.STATE,
        message=f.MESSAGE,
        start=start,
        send=send,
        step=step,
        update=update,
        in_rounds=True,
        theory=ExactSums(),
    ),
)
