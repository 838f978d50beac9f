"""What the paper's distributed laws share: y tracks the agents' mean of Ax − b.

Invariant, on a perfect network only: Σ(y − Ax + b) = 0.
"""

from sepleq_actors.algorithms.law import Agent
from sepleq_actors.algorithms.vectors import add, assign, assign_mismatch
from sepleq_actors.base.arrays import Floats


def start(me: Agent) -> None:
    assign_mismatch(me.y, me)


def update(me: Agent, change: Floats) -> None:
    add(me.y, 1.0, change)


def ledger(me: Agent, out: Floats) -> None:
    assign_mismatch(out, me)
    assign(out, -1.0, out)
    add(out, 1.0, me.y)
