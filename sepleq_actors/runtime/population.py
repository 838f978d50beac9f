"""Agents' memory blocks, laid end to end and filled in from their data and links."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.model.data import Arrays
from sepleq_actors.runtime import memory
from sepleq_actors.runtime.views import packed_data, shape_of
from sepleq_actors.scenario.algorithm import Gains, Role
from sepleq_actors.scenario.scenario import Scenario


class LinkEnds(NamedTuple):
    """One end of each link."""

    agent: Ints
    weights: Floats
    """By graph and link."""


def rank_within(owner: Ints, counts: Ints) -> Ints:
    """Each link's place among those of its owner."""
    order = np.argsort(owner, kind="stable")
    rank = np.empty_like(owner)
    rank[order] = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner[order]]
    return rank


@dataclass(frozen=True)
class Population:
    cells: Floats
    base: Ints
    """Where each agent's block begins, and last where all end."""
    at: memory.Layout
    """Each agent's layout, counted from its own base."""
    out_slot: Ints
    """Each link's row in its sender's outbox."""
    in_slot: Ints

    def block(self, agent: int) -> Floats:
        return self.cells[self.base[agent] : self.base[agent + 1]]

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        graphs = scenario.graphs
        law = scenario.law
        return cls.build(
            scenario.roles,
            index=np.arange(graphs.mean.agents),
            n=graphs.mean.agents,
            h=scenario.h,
            data=(scenario.A, scenario.b, scenario.start),
            tick_rate=scenario.clocks.tick_rate,
            v_bar=np.array([graph.v_bar for graph in graphs.members]) if law.knows_v_bar else 0.0,
            sending=LinkEnds(graphs.mean.sender, graphs.sending_weights(law.running_totals)),
            listening=LinkEnds(graphs.mean.receiver, graphs.weights),
            arrays=scenario.problem.data or (),
        )

    @classmethod
    def build(
        cls,
        roles: Sequence[Role],
        *,
        index: Ints | int,
        n: int,
        h: float,
        data: tuple[Floats, Floats, Floats],
        tick_rate: Floats | float,
        v_bar: Floats | float,
        sending: LinkEnds,
        listening: LinkEnds,
        arrays: Sequence[Arrays] = (),
    ) -> Self:
        """`data` is A, b and the first x, for all n agents or only some."""
        A, b, x = data
        (count, m) = b.shape
        graphs = len(sending.weights)
        outs = np.bincount(sending.agent, minlength=count)
        ins = np.bincount(listening.agent, minlength=count)
        shapes = [shape_of(role.law, m, n) for role in roles]
        each = np.empty(count, np.int64)
        for number, role in enumerate(roles):
            each[role.agents] = number
        sizes = memory.Sizes(*np.array([sizes for sizes, _ in shapes])[each].T)
        data_begins = np.asarray(sizes.table)
        own_data = [packed_data(own, int(data_begins[i])) for i, own in enumerate(arrays)]
        if own_data:
            tables: Any = data_begins + np.array([len(own) for own in own_data])
            sizes = sizes._replace(table=tables)
        gains = Gains(*np.array([Gains.of(role.values) for role in roles])[each].T)
        at = memory.layout(sizes, outs, ins, graphs)
        at = memory.Layout(*(np.broadcast_to(begin, count) for begin in at))
        base = np.append(0, np.cumsum(at.end))
        cells = np.zeros(base[-1])
        first = base[:-1]
        header = {
            **dict(enumerate(sizes)),
            memory.INDEX: index,
            memory.OUTS: outs,
            memory.INS: ins,
            memory.GRAPHS: graphs,
            memory.N: n,
            memory.H: h,
            memory.ALPHA: gains.alpha,
            memory.BETA: gains.beta,
            memory.GAMMA: gains.gamma,
            memory.TICK_RATE: tick_rate,
            memory.RUNNING_TOTALS: roles[0].law.running_totals,
            memory.NEEDS_START: 1,
        }
        for cell, value in header.items():
            cells[first + cell] = value
        pieces = [(first + memory.X, x), (first + at.b, b), (first + at.A, A.reshape(count, -1))]
        for (law, values, agents), (_, entries) in zip(roles, shapes, strict=True):
            table = [[*(values[name] for name in law.parameters), *entries]]
            pieces.append(((first + at.table)[agents], np.array(table, dtype=float)))
        for begins, rows in pieces:
            windows = np.lib.stride_tricks.sliding_window_view(cells, rows.shape[1], writeable=True)
            windows[begins] = rows
        for i, own in enumerate(own_data):
            memory.vector(cells, first[i] + at.table[i] + data_begins[i], len(own))[:] = own

        graph = np.arange(graphs)[:, None]
        cells[first + at.v_bar + graph] = v_bar
        slots = []
        for (agent, weights), begin, counts in (
            (sending, at.out_weight, outs),
            (listening, at.in_weight, ins),
        ):
            slots.append(rank_within(agent, counts))
            cells[(first + begin)[agent] + graph * counts[agent] + slots[-1]] = weights
        return cls(cells, base, at, *slots)
