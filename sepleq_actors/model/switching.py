"""The graphs of a run, as weights on one list of links."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.model.graph import Graph


class GraphSequence:
    """Graphs among the same agents, one in force for `dwell` steps at a time.

    A fixed graph is a sequence of one.
    """

    def __init__(self, members: Sequence[Graph], dwell: int = 1, cyclic: bool = False) -> None:
        self.members = tuple(members)
        self.dwell = dwell
        self.cyclic = cyclic
        first = members[0]
        if len(members) == 1:
            self.weights = np.array([first.weight])
            self.mean = first
            return
        keys = np.unique(np.concatenate([graph.keys for graph in members]))
        limits.SWITCHED_WEIGHTS.check(len(members) * len(keys))
        self.weights = np.zeros((len(members), len(keys)))
        own = np.full((3, len(keys)), np.nan)
        for weights, graph in zip(self.weights, members, strict=True):
            links = np.searchsorted(keys, graph.keys)
            weights[links] = graph.weight
            given = np.array([graph.drop, graph.latency, graph.bandwidth])
            clash = (np.abs(own[:, links] - given) > 0).any(axis=0)
            if clash.any():
                raise InputError(
                    f"the graphs give the link {graph.link_name(int(clash.argmax()))} different "
                    "drops, latencies or bandwidths; give it the same in each"
                )
            own[:, links] = np.fmax(own[:, links], given)
        self.mean = Graph(
            first.agents,
            *np.divmod(keys, first.agents),
            self.weights.mean(axis=0),
            drop=own[0],
            latency=own[1],
            bandwidth=own[2],
            names=first.names,
            positions=first.positions,
        )
        """Every link of every graph, at its mean weight. Links are numbered as they are here."""

    @property
    def switches(self) -> bool:
        return len(self.members) > 1

    @cached_property
    def always_connected(self) -> bool:
        return all(graph.is_strongly_connected for graph in self.members)

    def sending_weights(self, running_totals: bool) -> Floats:
        """The weights that a law sends with, by graph and link.

        Mass that moves only while its link is up gathers wherever a disconnected graph leaves
        it, and weights the agents' gradients so unevenly that a run can diverge. There, running
        totals grow on every link at its mean weight, and a link that is down just delays them.
        """
        if running_totals and not self.always_connected:
            return np.broadcast_to(self.mean.weight, self.weights.shape)
        return self.weights

    @property
    def downtime(self) -> Floats:
        """For each link, the mean steps since it was last up, where that holds the mixing back."""
        if not self.switches or self.always_connected:
            return np.zeros(self.mean.links)
        up = (self.weights > 0).mean(axis=0)
        return np.asarray(self.dwell * (1 - up) / up)
