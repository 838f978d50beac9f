"""The paper's law for balanced graphs, fixed or switching.

    ẋ = α·Σ aⱼ(xⱼ − x) − nβ·Aᵀy
    ẏ = A·ẋ + γ·Σ aⱼ(yⱼ − y)

The term of a link not yet heard is left out.
"""

from collections.abc import Iterator

from sepleq_actors.algorithms.dac import add_consensus
from sepleq_actors.algorithms.law import GAINS, Agent, Law
from sepleq_actors.algorithms.parts import tracking
from sepleq_actors.algorithms.parts.vectors import (
    add,
    add_product,
    assign,
    assign_rows,
    assign_transposed,
    dot,
)
from sepleq_actors.algorithms.theory import Situation, Values


def send(me: Agent) -> None:
    assign_rows(me.outbox.x, 1.0, me.x)
    assign_rows(me.outbox.y, 1.0, me.y)


def step(me: Agent) -> None:
    dx, mix = me.work, me.h * me.params.gamma
    assign_transposed(dx, -me.h * me.n * me.params.beta, me.A, me.y)
    add_consensus(dx, me.params.alpha, me)
    assign(me.y, 1.0 - mix * dot(me.in_weight, me.heard), me.y)
    for e in range(len(me.heard)):
        add(me.y, mix * me.in_weight[e], me.inbox.y[e])
    add_product(me.y, me.A, dx)
    add(me.x, 1.0, dx)


class Balanced(tracking.Tracking):
    def warnings(self, situation: Situation, values: Values) -> Iterator[str]:
        degree = max(graph.sending_weight.max() for graph in situation.graphs.members)
        if (share := situation.h * degree * max(values["alpha"], values["gamma"])) > 1:
            yield (
                f"A step mixes {share:.3g} times an agent's whole state, so the Euler iteration "
                "may diverge. Lower clock.step or the gains."
            )


GDAC = Law(
    name="gdac",
    gains=GAINS,
    message={"x": "m", "y": "m"},
    send=send,
    step=step,
    start=tracking.start,
    update=tracking.update,
    ledger=tracking.ledger,
    needs_balance=True,
    theory=Balanced(),
)
