"""Running totals: a link carries all the mass ever pushed on it, so any message makes up for
those lost before it.

The outbox keeps the totals sent, and the inbox those received. What an agent holds is always
computed afresh from them, because updating it by increments would let rounding build up.
"""

from sepleq_actors.base.arrays import Floats


def add_net_inflow(held: Floats, received: Floats, sent: Floats) -> None:
    """held += Σ totals received − Σ totals sent"""
    for e in range(len(sent)):
        for i in range(len(held)):
            held[i] -= sent[e, i]
    for e in range(len(received)):
        for i in range(len(held)):
            held[i] += received[e, i]
