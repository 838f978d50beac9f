"""The senders and receivers of the standard graphs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, Ints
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


class Drawing(NamedTuple):
    """An undirected graph, with its agents' places if it has any."""

    edges: Ints
    """A row of two agents for each."""
    positions: Floats | None = None


def grid(agents: int, columns: int | None) -> Drawing:
    check_size(agents, 4 * agents)
    width = columns or math.isqrt(agents - 1) + 1
    agent = np.arange(agents)
    if columns is None:
        # A full rectangle, where one is not much longer than it is high.
        width = next((w for w in range(width, 2 * width) if agents % w == 0 and w < agents), width)
    across = agent[:-1][agent[1:] % width > 0]
    down = agent[: max(agents - width, 0)]
    edges = np.column_stack([np.append(across, down), np.append(across + 1, down + width)])
    return Drawing(edges, np.column_stack([agent % width, -(agent // width)]).astype(float))


def path(agents: int) -> Drawing:
    return grid(agents, agents)


def star(agents: int) -> Drawing:
    check_size(agents, 2 * agents)
    rim = np.arange(1, agents)
    angles = 2 * np.pi * rim / max(agents - 1, 1)
    places = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    return Drawing(np.column_stack([0 * rim, rim]), places)


def _connected(agents: int, draw: Callable[[], Drawing], key: str, value: float) -> Drawing:
    from scipy import sparse
    from scipy.sparse import csgraph

    attempts = max(3, min(200, 200_000 // agents))
    for _ in range(attempts):
        drawing = draw()
        ends = drawing.edges[:, 0], drawing.edges[:, 1]
        links = sparse.coo_matrix((np.ones(len(drawing.edges)), ends), shape=(agents, agents))
        if csgraph.connected_components(links, directed=False)[0] == 1:
            return drawing
    raise InputError(f"{key}: at {value:g}, none of {attempts} graphs drawn is connected; raise it")


def erdos_renyi(agents: int, probability: float | None, seed: int) -> Drawing:
    check_size(agents, 0)
    chance = min(1.0, 2 * math.log(agents + 1) / agents) if probability is None else probability
    if not 0 <= chance <= 1:
        raise InputError(f"probability: must be between 0 and 1, not {chance}")
    pairs = agents * (agents - 1) // 2
    rng = np.random.default_rng(seed)
    check_size(agents, 2 * pairs * chance)

    def draw() -> Drawing:
        pair = rng.choice(pairs, rng.binomial(pairs, chance), replace=False)
        later = ((1 + np.sqrt(1 + 8.0 * pair)) // 2).astype(np.int64)
        return Drawing(np.column_stack([pair - later * (later - 1) // 2, later]))

    return _connected(agents, draw, "probability", chance)


def geometric(agents: int, radius: float | None, seed: int) -> Drawing:
    from scipy.spatial import KDTree

    check_size(agents, 0)
    reach = math.sqrt(math.log(agents + 1) / agents) if radius is None else radius
    if not reach > 0:
        raise InputError(f"radius: must be above 0, not {reach}")
    check_size(agents, agents * (agents - 1) * min(1.0, math.pi * reach * reach))
    rng = np.random.default_rng(seed)

    def draw() -> Drawing:
        places = rng.random((agents, 2))
        return Drawing(KDTree(places).query_pairs(reach, output_type="ndarray"), places)

    return _connected(agents, draw, "radius", reach)
