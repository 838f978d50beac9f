"""Agents' memory blocks, laid end to end and filled in from their data and links."""

import copy
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sepleq_actors.agent import memory
from sepleq_actors.agent.placement import LinkEnds, Placement
from sepleq_actors.agent.roles import Gains
from sepleq_actors.agent.views import packed_data, shape_of
from sepleq_actors.base.arrays import Floats, Ints


def rank_within(owner: Ints, counts: Ints) -> Ints:
    """Each link's place among those of its owner."""
    order = np.argsort(owner, kind="stable")
    rank = np.empty_like(owner)
    rank[order] = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner[order]]
    return rank


class Population:
    """It is filled in for all agents at once, since there may be a million of them."""

    def __init__(self, placement: Placement) -> None:
        count, m = placement.b.shape
        self._outs = np.bincount(placement.sending.agent, minlength=count)
        self._ins = np.bincount(placement.listening.agent, minlength=count)
        self.out_slot = rank_within(placement.sending.agent, self._outs)
        """Each link's row in its sender's outbox."""
        self.in_slot = rank_within(placement.listening.agent, self._ins)

        role_of = np.empty(count, np.int64)
        for number, role in enumerate(placement.roles):
            role_of[role.agents] = number
        by_role = [shape_of(role.law, m, placement.n)[0] for role in placement.roles]
        sizes = memory.Sizes(*np.array(by_role)[role_of].T)
        # An agent's own arrays lie at the end of its table, and lengthen it.
        data_begins = np.array(sizes.table)
        own_data = [packed_data(own, int(data_begins[i])) for i, own in enumerate(placement.arrays)]
        if own_data:
            sizes = sizes._replace(table=data_begins + np.array([*map(len, own_data)]))
        at = memory.layout(sizes, self._outs, self._ins, len(placement.v_bar))

        self.sizes = sizes
        self.at = memory.Layout(*(np.broadcast_to(begin, count) for begin in at))
        """Each agent's layout, counted from its own base."""
        self.base = np.append(0, np.cumsum(self.at.end))
        """Where each agent's block begins, and last where all end."""
        self.cells = np.zeros(self.base[-1])
        self._first = self.base[:-1]
        self._write_headers(placement, sizes, role_of)
        self._write_data(placement)
        self.weight_cells = (
            self._write_weights(placement.sending, self.at.out_weight, self._outs, self.out_slot),
            self._write_weights(placement.listening, self.at.in_weight, self._ins, self.in_slot),
        )
        """By graph and link: the cells of the sender's weight, and those of the receiver's."""
        self._write_peers(placement.sending, self.at.sends_to, self.out_slot, sizes.knows_peers)
        self._write_peers(placement.listening, self.at.listens_to, self.in_slot, sizes.knows_peers)
        for agent, own in enumerate(own_data):
            begin = self.at.table[agent] + data_begins[agent]
            memory.vector(self.block(agent), begin, len(own))[:] = own

    def copy(self) -> Self:
        """With cells of its own."""
        other = copy.copy(self)
        other.cells = self.cells.copy()
        return other

    def block(self, agent: int) -> Floats:
        return self.cells[self.base[agent] : self.base[agent + 1]]

    def packed_cells(self, begins: Ints, starts: Ints) -> Ints:
        """The cells of one array of all agents, end to end. `starts` are as a `Port` has them."""
        offsets = np.repeat(self._first + begins - starts[:-1], np.diff(starts))
        return np.asarray(offsets + np.arange(starts[-1]))

    def _write_headers(
        self, placement: Placement, sizes: memory.Sizes[Ints], role_of: Ints
    ) -> None:
        gains = np.array([Gains.of(role.values) for role in placement.roles])
        alpha, beta, gamma = gains[role_of].T
        header = {
            **dict(enumerate(sizes)),
            memory.INDEX: placement.indices,
            memory.OUTS: self._outs,
            memory.INS: self._ins,
            memory.GRAPHS: len(placement.v_bar),
            memory.N: placement.n,
            memory.H: placement.h,
            memory.ALPHA: alpha,
            memory.BETA: beta,
            memory.GAMMA: gamma,
            memory.TICK_RATE: placement.tick_rates,
            memory.RUNNING_TOTALS: placement.roles[0].law.running_totals,
            memory.NEEDS_START: 1,
            memory.SENT_AT_CELL: self.at.sent_at,
            memory.HEARD_CELL: self.at.heard,
        }
        for cell, value in header.items():
            self.cells[self._first + cell] = value

    def _write_data(self, placement: Placement) -> None:
        count, m = placement.b.shape
        first = self._first
        self._write_rows(first + memory.X, placement.start)
        self._write_rows(first + self.at.b, placement.b)
        self._write_rows(first + self.at.A, placement.A.reshape(count, -1))
        self._write_rows(first + self.at.v_bar, placement.v_bar.T)
        for law, values, agents in placement.roles:
            _, entries = shape_of(law, m, placement.n)
            table = np.concatenate([*(np.ravel(values[name]) for name in law.parameters), entries])
            self._write_rows((first + self.at.table)[agents], table[None])

    def _write_peers(self, ends: LinkEnds, begins: Ints, slots: Ints, knows_peers: Ints) -> None:
        known = np.flatnonzero(knows_peers[ends.agent])
        cells = (self._first + begins)[ends.agent[known]] + slots[known]
        self.cells.view(np.int64)[cells] = ends.peer[known]

    def _write_rows(self, begins: Ints, rows: Floats) -> None:
        """Each row from its own cell on, or one row from all of those cells."""
        sliding_window_view(self.cells, rows.shape[1], writeable=True)[begins] = rows

    def _write_weights(self, ends: LinkEnds, begins: Ints, counts: Ints, slots: Ints) -> Ints:
        graph = np.arange(len(ends.weights))[:, None]
        in_first_graph = (self._first + begins)[ends.agent] + slots
        cells: Ints = in_first_graph + graph * counts[ends.agent]
        self.cells[cells] = ends.weights
        return cells
