"""Directed graphs, stored as lists of links. Messages flow from sender to receiver."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sepleq_actors.base.arrays import Floats, Ints, real_array
from sepleq_actors.base.errors import InputError
from sepleq_actors.model import connectivity, topologies
from sepleq_actors.model.names import checked_names, natural_order


class Graph:
    """Links among `agents` agents, numbered from 0, sorted by sender and then receiver.

    `drop` and `latency` (seconds) are the links' own, where they have any; NaN leaves a link to
    the network's setting.
    """

    def __init__(
        self,
        agents: int,
        sender: ArrayLike,
        receiver: ArrayLike,
        weight: ArrayLike = 1.0,
        *,
        drop: ArrayLike = np.nan,
        latency: ArrayLike = np.nan,
        names: Sequence[object] | None = None,
    ) -> None:
        topologies.check_size(agents, np.size(sender))
        self.agents = int(agents)
        self.names = checked_names(names, agents, "agents")
        senders, receivers = self._ends(sender, "sender"), self._ends(receiver, "receiver")
        if senders.shape != receivers.shape:
            raise InputError("give as many receivers as senders")
        order = np.argsort(senders * agents + receivers, kind="stable")
        self.sender, self.receiver = senders[order], receivers[order]
        self.weight = _per_link(real_array(weight, "weight"), order, "weight")
        self.drop = _per_link(drop, order, "drop")
        self.latency = _per_link(latency, order, "latency")
        self.sender.flags.writeable = self.receiver.flags.writeable = False
        for faulty, fault in (
            (self.sender == self.receiver, "is a self-loop; remove it"),
            (np.diff(self.keys, prepend=-1) == 0, "is repeated; keep one"),
            (self.weight <= 0, "needs a weight above 0"),
            ((self.drop < 0) | (self.drop > 1), "needs a drop between 0 and 1"),
            ((self.latency < 0) | np.isinf(self.latency), "needs a finite latency, 0 or more"),
        ):
            if faulty.any():
                raise InputError(f"the link {self.link_name(int(faulty.argmax()))} {fault}")

    def _ends(self, values: ArrayLike, role: str) -> Ints:
        ends = real_array(values, role).ravel()
        unknown = (ends < 0) | (ends >= self.agents) | (ends != np.rint(ends))
        if unknown.any():
            raise InputError(
                f"there is no agent {ends[unknown][0]:g}; a {role} is 0 to {self.agents - 1}"
            )
        return ends.astype(np.int64)

    def __repr__(self) -> str:
        return f"<Graph: {self.agents} agents, {self.links} links>"

    @property
    def links(self) -> int:
        return len(self.sender)

    @property
    def keys(self) -> Ints:
        """One ascending integer for each link."""
        return self.sender * self.agents + self.receiver

    def name(self, agent: int) -> str:
        return self.names[agent] if self.names else str(agent)

    def link_name(self, link: int) -> str:
        return f"{self.name(self.sender[link])} → {self.name(self.receiver[link])}"

    @property
    def sending_weight(self) -> Floats:
        """The paper's in-degree, and the diagonal of its Laplacian."""
        return np.bincount(self.sender, self.weight, self.agents).astype(np.float64)

    @property
    def listening_weight(self) -> Floats:
        return np.bincount(self.receiver, self.weight, self.agents).astype(np.float64)

    @property
    def is_balanced(self) -> bool:
        return bool(np.allclose(self.sending_weight, self.listening_weight, rtol=1e-9, atol=0))

    @property
    def is_strongly_connected(self) -> bool:
        return not self.cut_off()[0].size

    def cut_off(self) -> tuple[Ints, str]:
        """Agents that break strong connectivity, if any, and how."""
        return connectivity.cut_off(self.adjacency())

    def adjacency(self) -> Any:
        """The paper's, as a sparse matrix: entry (i, j) is the weight with which i listens to j."""
        shape = (self.agents, self.agents)
        return sparse.csr_matrix((self.weight, (self.receiver, self.sender)), shape=shape)

    def laplacian(self) -> Any:
        """The paper's, as a sparse matrix. Its columns sum to zero."""
        return (sparse.diags(self.sending_weight) - self.adjacency()).tocsr()

    @cached_property
    def v_bar(self) -> Floats:
        """The positive v̄ with L·v̄ = 0 and Σ v̄ = 1."""
        if not self.is_strongly_connected:
            raise InputError("only a strongly connected graph has a v̄, or can be balanced")
        if self.is_balanced:
            return np.full(self.agents, 1 / self.agents)
        return connectivity.null_vector(self.laplacian())

    def balanced(self) -> Self:
        """The same links, reweighted so that each agent sends as much weight as it hears."""
        return self.with_weights(self.weight * self.agents * self.v_bar[self.sender])

    def with_weights(self, weight: ArrayLike) -> Self:
        """A copy with one weight for all links, or one for each."""
        return self._copy(self.agents, self.sender, self.receiver, weight, self.names)

    def placed(self, positions: Ints, names: Sequence[str]) -> Self:
        """A copy among the agents `names`, in which agent i is number `positions[i]`."""
        ends = positions[self.sender], positions[self.receiver]
        return self._copy(len(names), *ends, self.weight, names)

    def _copy(
        self, n: int, sender: Ints, receiver: Ints, weight: ArrayLike, names: Sequence[str] | None
    ) -> Self:
        return type(self)(
            n, sender, receiver, weight, drop=self.drop, latency=self.latency, names=names
        )

    @classmethod
    def ring(cls, agents: int, weight: ArrayLike = 1.0) -> Self:
        """Agent i listens to i + 1, with `weight` or its entry i."""
        return cls(agents, *topologies.ring(agents), weight)

    @classmethod
    def complete(cls, agents: int, weight: float = 1.0) -> Self:
        return cls(agents, *topologies.complete(agents), weight)

    @classmethod
    def random(cls, agents: int, degree: float = 3, *, weight: float = 1.0, seed: int = 0) -> Self:
        """Strongly connected, with `degree` sending links per agent on average."""
        return cls(agents, *topologies.random(agents, degree, seed), weight)

    @classmethod
    def g1(cls, *, balanced: bool = True) -> Self:
        """The paper's ring of ten. Unbalanced, its weights are 1 to 10."""
        return cls.ring(10, 10.0 if balanced else np.arange(1.0, 11.0))

    @classmethod
    def g2(cls, *, balanced: bool = True) -> Self:
        """The paper's ring with chords. Unbalanced, every weight is 3."""
        sender, receiver, weight = np.transpose(topologies.G2)
        return cls(10, sender, receiver, weight if balanced else 3.0)

    @classmethod
    def from_edges(cls, edges: Iterable[Sequence[Any]], names: Iterable[object] = ()) -> Self:
        """From (sender, receiver) or (sender, receiver, weight), with numbers or names."""
        rows = list(edges)
        for row in rows:
            if isinstance(row, str) or not hasattr(row, "__len__") or len(row) not in (2, 3):
                raise InputError(f"{row!r:.60} is not (sender, receiver) and an optional weight")
        ends = [[str(row[end]) for row in rows] for end in (0, 1)]
        labels = natural_order([*ends[0], *ends[1], *map(str, names)])
        position = {label: i for i, label in enumerate(labels)}
        sender, receiver = ([position[label] for label in end] for end in ends)
        weight = [row[2] if len(row) == 3 else 1.0 for row in rows]
        return cls(len(labels), sender, receiver, weight, names=labels)

    @classmethod
    def from_adjacency(cls, matrix: Any) -> Self:
        """From the paper's matrix, dense or sparse: (i, j) > 0 means that i listens to j."""
        if not sparse.issparse(matrix):
            matrix = real_array(matrix, "the adjacency matrix")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"an adjacency matrix is square, not of shape {matrix.shape}")
        entries = sparse.coo_matrix(matrix, copy=True)
        entries.eliminate_zeros()
        return cls(matrix.shape[0], entries.col, entries.row, entries.data)

    @classmethod
    def from_networkx(cls, graph: Any) -> Self:
        """An edge u → v sends from u to v, with its `weight`. An undirected edge goes both ways."""
        return cls.from_edges(graph.to_directed().edges(data="weight", default=1.0), graph.nodes)


def _per_link(values: ArrayLike, order: Ints, name: str) -> Floats:
    try:
        column = np.broadcast_to(np.asarray(values, dtype=np.float64), order.shape)[order]
    except (TypeError, ValueError):
        raise InputError(f"give one {name}, or one for each of the {len(order)} links") from None
    column.flags.writeable = False
    return column
