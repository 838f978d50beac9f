"""Running totals: a link carries all the mass ever pushed on it, so any message makes up for
those lost before it.

The outbox keeps the totals sent, and the inbox those received. What an agent holds is always
computed afresh from them, because updating it by increments would let rounding build up.
"""

from sepleq_actors.algorithms.law import Agent
from sepleq_actors.algorithms.vectors import add
from sepleq_actors.base.arrays import Floats


def add_net_inflow(held: Floats, me: Agent) -> None:
    """held += Σ totals received − Σ totals sent. Totals lead each message."""
    for e in range(len(me.outbox)):
        add(held, -1.0, me.outbox[e])
    for e in range(len(me.inbox)):
        add(held, 1.0, me.inbox[e])
