"""Running totals: a link carries all the mass ever pushed on it, so any message makes up for
those lost before it.

The outbox keeps the totals sent, and the inbox those received. What an agent holds is always
computed afresh from them, because updating it by increments would let rounding build up.
"""

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.parts.vectors import add


def add_net_inflow(held: Floats, received: Floats, sent: Floats) -> None:
    """held += Σ totals received − Σ totals sent"""
    for e in range(len(sent)):
        add(held, -1.0, sent[e])
    for e in range(len(received)):
        add(held, 1.0, received[e])
