"""A law that keeps the paper's conserved sum under loss, delay, reordering and restarts.

y and a balancing weight v move as mass, in running totals Y and V. On each tick, with sending
links of weights aₑ that sum to d:

    f  = min(hγ·v, 1/(2d))
    Yₑ += aₑ·f·y        Vₑ += aₑ·f/20        send [Yₑ, Vₑ, p = f·tick_rate/(hγ), x]

and then, from the newest message of each listening link:

    cₑ = hα·aₑ·pₑ, scaled down together so that Σ cₑ ≤ 1/2
    x += Σ cₑ·(xₑ − x) − hnβ·Aᵀy
    y  = Ax − b + Σ Y received − Σ Y sent
    v  = 1      + Σ V received − Σ V sent

Invariant, on any network: Σ(y − Ax + b) + the mass in flight = 0.
"""

import bisect

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.parts import tracking
from sepleq_actors.linear.laws.parts.totals import add_net_inflow
from sepleq_actors.linear.laws.parts.tracking import assign_mismatch
from sepleq_actors.linear.laws.parts.vectors import (
    add,
    add_difference,
    assign_product,
    assign_rows,
    total,
)
from sepleq_actors.model.law import GAINS, Agent, Law, Situation, built_in
from sepleq_actors.model.values import Values

# An agent keeps at least half of its y, and of its x, on every tick.
CAP = 0.5
# v moves this much more slowly than y, so that it follows the graph and not single losses.
V_SLOWDOWN = 20.0


def recompute_mass(me: Agent) -> None:
    inflow = me.state.inflow
    sent = me.outbox
    received = me.inbox
    v = 0.0
    inflow.fill(0.0)
    add_net_inflow(inflow, received.Y, sent.Y)
    assign_mismatch(me.y, me)
    add(me.y, 1.0, inflow)
    for e in range(len(me.out_weight)):
        v -= sent.V[e, 0]
    for e in range(len(me.heard)):
        v += received.V[e, 0]
    me.state.v[0] = v + 1.0


def send(me: Agent) -> None:
    degree = total(me.out_weight)
    mix = me.h * me.params.gamma
    # Noise on a received total can take v below zero.
    f = mix * max(me.state.v[0], 0.0)
    if f * degree > CAP:
        f = CAP / degree
    for e in range(len(me.out_weight)):
        share = me.out_weight[e] * f
        add(me.outbox.Y[e], share, me.y)
        me.outbox.V[e, 0] += share / V_SLOWDOWN
        me.outbox.p[e, 0] = f * me.tick_rate / mix
    assign_rows(me.outbox.x, 1.0, me.x)


def _pull(me: Agent, e: int) -> float:
    pull: float = me.h * me.params.alpha * me.in_weight[e] * max(me.inbox.p[e, 0], 0.0)
    return pull


def step(me: Agent) -> None:
    dx = me.work
    pull = 0.0
    for e in range(len(me.heard)):
        pull += _pull(me, e)
    scale = CAP / pull if pull > CAP else 1.0
    assign_product(dx, -me.h * me.n * me.params.beta, me.A.T, me.y)
    for e in range(len(me.heard)):
        add_difference(dx, scale * _pull(me, e), me.inbox.x[e], me.x)
    add(me.x, 1.0, dx)
    recompute_mass(me)


def ledger(me: Agent, out: Floats) -> None:
    # Over all agents, sent minus received is the mass in flight.
    tracking.ledger(me, out)
    add(out, -1.0, me.state.inflow)


class Conserving(tracking.Tracking):
    """The theory of `robust`."""

    fragile = False
    needs_every_link = True

    def laplacians(self, s: Situation, values: Values, h: float) -> tuple[Floats, Floats]:
        graph = s.graphs.mean
        alpha = values["alpha"]
        gamma = values["gamma"]
        flow = graph.sending_weight * graph.v_bar
        L = self.laplacian(s) * graph.v_bar * min(graph.agents, CAP / (h * gamma * flow.max() or 1))
        pull = np.maximum(h * alpha * L.diagonal(), CAP)
        return alpha * L * (CAP / pull)[:, None], gamma * L

    def largest_step(self, s: Situation, values: Values) -> float:
        # The caps make the matrix depend on the step.
        steps = (s.h * 1.025 ** np.arange(-256, 256)).tolist()
        edge = bisect.bisect(
            steps, False, key=lambda h: h >= self.linear(s, values, h).largest_step()
        )
        return float(steps[edge - 1]) if edge else 0.0


ROBUST = built_in(
    __name__,
    Law(
        name="robust",
        gains=GAINS,
        state={"inflow": "m", "v": 1},
        message={"Y": "m", "V": 1, "p": 1, "x": "m"},
        send=send,
        step=step,
        start=recompute_mass,
        update=tracking.update,
        ledger=ledger,
        running_totals=True,
        theory=Conserving(),
    ),
)
