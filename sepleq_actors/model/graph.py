"""Directed graphs, stored as lists of links. Messages flow from sender to receiver."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base.arrays import Flags, Floats, Ints, compacted, real_array
from sepleq_actors.base.equality import ByContent
from sepleq_actors.base.errors import InputError, listing, located
from sepleq_actors.model import topologies
from sepleq_actors.model.names import checked_names, natural_order, only_count

if TYPE_CHECKING:
    import networkx
    from scipy import sparse

    from sepleq_actors.model.attributes import Attributes


_LEAST_WEIGHT = 1e-300


MEASURED = ("drop", "latency", "bandwidth")


class Graph(ByContent):
    """Links among `agents` agents, numbered from 0, sorted by sender and then receiver.

    `drop`, `latency` (seconds) and `bandwidth` (bits a second) are the links' own, where they have
    any; NaN leaves a link to the network's setting. `positions` has each agent's place in a plane.
    """

    notes: tuple[str, ...] = ()
    """What was left out or merged in making it. A run gives these as warnings."""
    ids: Mapping[str, str] = {}
    """By name, each agent's id or row in the source, for data that doesn't use the names."""

    def __init__(
        self,
        agents: int,
        sender: ArrayLike,
        receiver: ArrayLike,
        weight: ArrayLike = 1.0,
        *,
        drop: ArrayLike = np.nan,
        latency: ArrayLike = np.nan,
        bandwidth: ArrayLike = np.nan,
        names: Sequence[object] | None = None,
        positions: ArrayLike | None = None,
    ) -> None:
        topologies.check_size(agents, np.size(sender))
        self.agents = int(agents)
        self.names = checked_names(names, agents, "agents")
        senders = self._ends(sender, "sender")
        receivers = self._ends(receiver, "receiver")
        if senders.shape != receivers.shape:
            raise InputError("give as many receivers as senders")
        order = np.argsort(senders * agents + receivers, kind="stable")
        self.sender = senders[order]
        self.receiver = receivers[order]
        self.weight = _per_link(real_array(weight, "weight"), order, "weight")
        self.drop = _per_link(drop, order, "drop")
        self.latency = _per_link(latency, order, "latency")
        self.bandwidth = _per_link(bandwidth, order, "bandwidth")
        self.positions = None if positions is None else real_array(positions, "positions")
        if self.positions is not None and self.positions.shape != (agents, 2):
            raise InputError(f"positions: give two coordinates for each of the {agents} agents")
        self.sender.flags.writeable = self.receiver.flags.writeable = False
        for faulty, fault in (
            (self.sender == self.receiver, "is a self-loop; remove it"),
            (np.diff(self.keys, prepend=-1) == 0, "is repeated; keep one"),
            (self.weight <= 0, "needs a weight above 0"),
            (
                self.weight < _LEAST_WEIGHT,
                f"has a weight too small to compute with; give {_LEAST_WEIGHT:g} or more",
            ),
            ((self.drop < 0) | (self.drop > 1), "needs a drop between 0 and 1"),
            ((self.latency < 0) | np.isinf(self.latency), "needs a finite latency, 0 or more"),
            (self.bandwidth <= 0, "needs a bandwidth above 0"),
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

    def _content(self) -> object:
        return self.agents, self.names, self.keys, self._columns(), self.positions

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
        from sepleq_actors.model.connectivity import cut_off

        return cut_off(self.adjacency())

    def depth(self) -> float:
        """One more than the most links that a message needs to reach agent 0."""
        from scipy.sparse import csgraph

        return float(csgraph.shortest_path(self.adjacency(), unweighted=True, indices=0).max() + 1)

    def adjacency(self) -> "sparse.csr_matrix":
        """The paper's, as a sparse matrix: entry (i, j) is the weight with which i listens to j."""
        from scipy import sparse

        shape = (self.agents, self.agents)
        return sparse.csr_matrix((self.weight, (self.receiver, self.sender)), shape=shape)

    def laplacian(self) -> "sparse.csr_matrix":
        """The paper's, as a sparse matrix. Its columns sum to zero."""
        from scipy import sparse

        return (sparse.diags(self.sending_weight) - self.adjacency()).tocsr()

    @cached_property
    def v_bar(self) -> Floats:
        """The positive v̄ with L·v̄ = 0 and Σ v̄ = 1."""
        from sepleq_actors.model.connectivity import null_vector

        if not self.is_strongly_connected:
            raise InputError("only a strongly connected graph has a v̄, or can be balanced")
        if self.is_balanced:
            return np.full(self.agents, 1 / self.agents)
        return null_vector(self.laplacian())

    def balanced(self) -> Self:
        """The same links, reweighted so that each agent sends as much weight as it hears."""
        return self.with_weights(self.weight * self.agents * self.v_bar[self.sender])

    def with_weights(self, weight: ArrayLike) -> Self:
        """A copy with one weight for all links, or one for each."""
        own = {**self._columns(), "weight": weight}
        ends = self.sender, self.receiver
        return type(self)(self.agents, *ends, names=self.names, positions=self.positions, **own)

    def placed(self, positions: Ints, names: Sequence[str]) -> Self:
        """A copy among the agents `names`, in which agent i is number `positions[i]`."""
        ends = positions[self.sender], positions[self.receiver]
        places = None
        if self.positions is not None and len(names) == self.agents:
            places = self.positions[np.argsort(positions)]
        return type(self)(len(names), *ends, names=names, positions=places, **self._columns())

    def among(self, agents: Ints) -> Self:
        """The part with these agents, which keep their names."""
        position = np.full(self.agents, -1)
        position[agents] = np.arange(len(agents))
        sender = position[self.sender]
        receiver = position[self.receiver]
        kept = (sender >= 0) & (receiver >= 0)
        names = [self.name(agent) for agent in agents]
        places = None if self.positions is None else self.positions[agents]
        ends = sender[kept], receiver[kept]
        return type(self)(len(agents), *ends, names=names, positions=places, **self._columns(kept))

    def largest_component(self) -> Self:
        from scipy.sparse import csgraph

        group = csgraph.connected_components(self.adjacency(), connection="strong")[1]
        return self.among(np.flatnonzero(group == np.bincount(group).argmax()))

    def one_way_links(self) -> Ints:
        return np.flatnonzero(~np.isin(self.receiver * self.agents + self.sender, self.keys))

    def undirected(self) -> Self:
        """A copy in which each link that lacks a reverse has one, like itself."""
        lone = self.one_way_links()
        ends = (
            np.append(self.sender, self.receiver[lone]),
            np.append(self.receiver, self.sender[lone]),
        )
        own = self._columns(np.append(np.arange(self.links), lone))
        graph = type(self)(self.agents, *ends, names=self.names, positions=self.positions, **own)
        graph.notes = self.notes
        return graph

    def _columns(self, links: Ints | Flags | slice = slice(None)) -> dict[str, Floats]:
        return {key: getattr(self, key)[links] for key in ("weight", *MEASURED)}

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
    def path(cls, agents: int) -> Self:
        """Each agent is joined both ways to the next."""
        return cls._two_way(agents, topologies.path(agents))

    @classmethod
    def star(cls, agents: int) -> Self:
        """Agent 0 is joined both ways to all others."""
        return cls._two_way(agents, topologies.star(agents))

    @classmethod
    def grid(cls, agents: int, columns: int | None = None) -> Self:
        """A two-way lattice, filled row by row, and by default as square as it can be."""
        return cls._two_way(agents, topologies.grid(agents, columns))

    @classmethod
    def erdos_renyi(cls, agents: int, probability: float | None = None, *, seed: int = 0) -> Self:
        """Each pair is joined both ways with this probability. It is drawn until connected."""
        return cls._two_way(agents, topologies.erdos_renyi(agents, probability, seed))

    @classmethod
    def geometric(cls, agents: int, radius: float | None = None, *, seed: int = 0) -> Self:
        """Agents lie at random in the unit square, and those within `radius` are joined both ways.

        It is drawn until connected.
        """
        return cls._two_way(agents, topologies.geometric(agents, radius, seed))

    @classmethod
    def _two_way(cls, agents: int, drawing: topologies.Drawing) -> Self:
        return cls(agents, *drawing.edges.T, positions=drawing.positions).undirected()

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
    def tidied(
        cls,
        agents: int,
        sender: ArrayLike,
        receiver: ArrayLike,
        names: Sequence[object] | None = None,
        **columns: ArrayLike,
    ) -> Self:
        """Like the constructor, but it leaves out self-loops and merges parallel links.

        Merged links add their weights, and take the mean of their other values.
        """
        topologies.check_size(agents, np.size(sender))
        start = np.asarray(sender, dtype=np.int64)
        end = np.asarray(receiver, dtype=np.int64)
        kept = np.flatnonzero(start != end)
        given = {"weight": 1.0, **columns}
        keys, link = np.unique(start[kept] * agents + end[kept], return_inverse=True)
        merged = {}
        for key, values in given.items():
            values = real_array(values, key, gaps=key != "weight")
            column = _per_link(values, np.arange(len(start)), key)[kept]
            known = ~np.isnan(column)
            counts = np.bincount(link, known, len(keys)) if key != "weight" else np.ones(len(keys))
            total = np.bincount(link, np.where(known, column, 0), len(keys))
            merged[key] = total / np.where(counts > 0, counts, np.nan)
        graph = cls(agents, *np.divmod(keys, agents), names=names, **merged)
        loops = len(start) - len(kept)
        parallel = len(kept) - len(keys)
        found = {
            f"{loops:,} self-loop{'s are' if loops > 1 else ' is'} left out: an agent always has "
            "its own state.": loops,
            f"{parallel:,} parallel edge{'s are' if parallel > 1 else ' is'} merged into "
            "others between the same agents.": parallel,
        }
        graph.notes = tuple(text for text, count in found.items() if count)
        return graph

    @classmethod
    def from_labels(
        cls, links: Sequence[tuple[str, str]], others: Iterable[str] = (), **columns: ArrayLike
    ) -> Self:
        """`tidied`, among the agents that these links and `others` name, in natural order."""
        labels = natural_order({label for link in links for label in link}.union(others))
        position = {label: i for i, label in enumerate(labels)}
        sender, receiver = ([position[link[end]] for link in links] for end in (0, 1))
        return cls.tidied(len(labels), sender, receiver, labels, **columns)

    @classmethod
    def from_edges(cls, edges: Iterable[Sequence[Any]], names: Iterable[object] = ()) -> Self:
        """From (sender, receiver) or (sender, receiver, weight), with numbers or names."""
        rows = list(edges)
        for row in rows:
            if isinstance(row, str) or not hasattr(row, "__len__") or len(row) not in (2, 3):
                raise InputError(f"{row!r:.60} is not (sender, receiver) and an optional weight")
        links = [(str(row[0]), str(row[1])) for row in rows]
        weight = [row[2] if len(row) == 3 else 1.0 for row in rows]
        return cls.from_labels(links, map(str, names), weight=weight)

    @classmethod
    def from_adjacency(cls, matrix: Any) -> Self:
        """From the paper's matrix, dense or sparse: (i, j) > 0 means that i listens to j.

        A DataFrame's labels name the agents.
        """
        from scipy import sparse

        if hasattr(matrix, "columns"):
            rows, columns = ([*map(str, labels)] for labels in (matrix.index, matrix.columns))
            return cls.from_labelled_matrix(
                real_array(matrix, "the adjacency matrix"), rows, columns
            )
        if not sparse.issparse(matrix):
            matrix = real_array(matrix, "the adjacency matrix")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"an adjacency matrix is square, not of shape {matrix.shape}")
        entries = sparse.coo_matrix(matrix, copy=True)
        entries.eliminate_zeros()
        return cls.tidied(matrix.shape[0], entries.col, entries.row, weight=entries.data)

    @classmethod
    def from_labelled_matrix(
        cls, matrix: Floats, rows: Sequence[str], columns: Sequence[str]
    ) -> Self:
        """Either list of labels may be empty. Rows and columns may stand in different orders."""
        if len(rows) == len(columns) and (order := _order_of(rows, columns)):
            matrix = matrix[:, order]
            columns = rows
        graph = cls.from_adjacency(matrix)
        labelled = [labels for labels in (rows, columns) if not only_count(labels)]
        if len(labelled) == 2 and {*rows} != {*columns}:
            odd = listing(sorted({*rows} ^ {*columns}), 4)
            raise InputError(
                f"its rows and its columns have other labels ({odd}); give both the same"
            )
        if labelled:
            graph.names = checked_names(labelled[0], graph.agents, "agents")
            graph.ids = {label: str(i) for i, label in enumerate(labelled[0])}
        elif [*rows[:1]] == [*columns[:1]] == ["1"]:
            graph.names = tuple(rows)
        return graph

    @classmethod
    def from_networkx(cls, graph: "networkx.Graph") -> Self:
        """An edge u → v sends from u to v. An undirected edge goes both ways.

        Its attributes count as a table's columns do: weight, drop, latency and bandwidth.
        """
        edges = [(str(u), str(v), data) for u, v, data in graph.edges(data=True)]
        nodes = {str(node): data for node, data in graph.nodes(data=True)}
        return cls.from_attributes(edges, nodes, graph.is_directed())

    @classmethod
    def from_attributes(
        cls,
        edges: "Sequence[tuple[str, str, Attributes]]",
        nodes: "Mapping[str, Attributes]",
        directed: bool,
    ) -> Self:
        from sepleq_actors.model.attributes import link_values, positions_of

        values = []
        unused = dict[str, None]()
        for u, v, data in edges:
            with located(f"the edge {u} → {v}"):
                values.append(link_values(data, unused))
        columns = dict(zip(("weight", *MEASURED), np.reshape(values, (-1, 4)).T, strict=True))
        links = [(u, v) if directed else (min(u, v), max(u, v)) for u, v, _ in edges]
        found = cls.from_labels(links, nodes, **columns)
        found.positions = positions_of([nodes.get(name, {}) for name in found.names or ()])
        found.notes += tuple(unused)
        return found if directed else found.undirected()


def _per_link(values: ArrayLike, order: Ints, name: str) -> Floats:
    try:
        column = np.broadcast_to(np.asarray(values, dtype=np.float64), order.shape)[order]
    except (TypeError, ValueError):
        raise InputError(f"give one {name}, or one for each of the {len(order)} links") from None
    return compacted(column)


def _order_of(rows: Sequence[str], columns: Sequence[str]) -> list[int] | None:
    """The column of each row's label, as it stands or else without letter case and marks.

    R turns the heading "New York" into New.York, and 10 into X10.
    """
    for plain in (str, lambda label: re.sub(r"^X(?=\d)|[\W_]", "", label).casefold()):
        place = {plain(label): j for j, label in enumerate(columns)}
        if place.keys() == {*map(plain, rows)} and len(place) == len(rows):
            return [place[plain(label)] for label in rows]
    return None
