"""What a constant latency does to the sum that `gdac` and `dac` conserve.

Until a link has brought its first message, its receiver leaves that link's term out. So it keeps
what it should have given up, and that amount stays in the sum for good.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sepleq_actors.base.arrays import Floats
from sepleq_actors.model.law import Situation

_MOST_NUMBERS = 20_000_000


def kept_too_long(
    s: Situation, state: Floats, advance: Callable[[Floats, Floats], Floats]
) -> Floats | None:
    """h·Σ weight·(the receiver's state), over each link's first steps.

    `advance` takes all agents' states and their Σ aⱼ(stateⱼ − state), and gives the next states.
    """
    if s.delays is None or s.delays.max(initial=0) * state.size > _MOST_NUMBERS:
        return None
    graph = s.graphs.mean
    delays = s.delays.astype(np.int64)
    kept = np.zeros(state.shape[1])
    ends = graph.receiver, np.arange(graph.links)
    gather = sparse.csr_matrix((graph.weight, ends), shape=(graph.agents, graph.links))
    past = np.empty((delays.max(initial=0), *state.shape))
    for step in range(len(past)):
        past[step] = state
        heard = step >= delays
        own = state[graph.receiver]
        kept += s.h * (graph.weight * ~heard) @ own
        theirs = past[np.maximum(step - delays, 0), graph.sender]
        state = advance(state, gather @ ((theirs - own) * heard[:, None]))
    return kept
