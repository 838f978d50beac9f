"""The senders and receivers of the standard graphs."""

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Ints
from sepleq_actors.base.errors import InputError

# (sender, receiver, weight). The links are those of the paper's figure. It gives no weights:
# these are balanced, and reproduce the two eigenvalues that it prints.
G2 = [
    (2, 1, 7), (3, 2, 4), (4, 3, 6), (5, 4, 2), (6, 5, 3), (7, 6, 2), (8, 7, 4), (9, 8, 1),
    (8, 9, 3), (0, 9, 5), (9, 0, 2), (5, 0, 6), (6, 0, 1), (0, 6, 7), (8, 0, 3), (7, 1, 2),
    (9, 2, 3), (9, 3, 7), (6, 4, 5), (9, 5, 1), (5, 9, 5), (3, 8, 9), (1, 5, 9), (4, 9, 1),
]  # fmt: skip


def check_size(agents: int, links: float) -> None:
    if agents < 1:
        raise InputError("a graph needs at least one agent")
    limits.AGENTS.check(agents)
    limits.LINKS.check(links)


def ring(agents: int) -> tuple[Ints, Ints]:
    check_size(agents, agents)
    receiver = np.arange(agents if agents > 1 else 0, dtype=np.int64)
    return (receiver + 1) % agents, receiver


def complete(agents: int) -> tuple[Ints, Ints]:
    check_size(agents, agents * (agents - 1))
    sender, receiver = np.nonzero(~np.eye(agents, dtype=bool))
    return sender, receiver


def random(agents: int, degree: float, seed: int) -> tuple[Ints, Ints]:
    """A cycle through all agents in random order, plus distinct random links."""
    if not 1 <= degree < np.inf:
        raise InputError(f"a strongly connected graph needs a degree of 1 or more, not {degree}")
    check_size(agents, agents * min(degree, agents - 1))
    rng = np.random.default_rng(seed)
    sender, receiver = ring(agents)
    if agents > 2:
        count = round(agents * (min(degree, agents - 1) - 1))
        start, hop = np.divmod(rng.choice(agents * (agents - 2), count, replace=False), agents - 2)
        sender = np.concatenate([sender, (start + 2 + hop) % agents])
        receiver = np.concatenate([receiver, start])
    shuffle = rng.permutation(agents)
    return shuffle[sender], shuffle[receiver]
