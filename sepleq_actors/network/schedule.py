"""The schedule that both simulated runtimes read. Its content never depends on the block size."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.network.clocks import Clocks
from sepleq_actors.network.events import Outage
from sepleq_actors.network.fates import Conditions, Fates, FateSource
from sepleq_actors.network.in_force import InForce, LinkChanges
from sepleq_actors.network.model import Network
from sepleq_actors.network.streams import Purpose, Streams
from sepleq_actors.network.terminals import NO_TABLE, TerminalSource


class Ticks:
    """Draws which agents tick in each step."""

    def __init__(self, clocks: Clocks, seed: int) -> None:
        self._clocks = clocks
        self._every_step = clocks.tick_every_step
        self._streams = Streams(seed)
        # Rows of steps and of agents: ticks that jitter pushed beyond the last block.
        self._late = np.empty((2, 0), dtype=np.int64)

    def draw(self, first: int, steps: int) -> Flags:
        shape = (steps, len(self._clocks.periods))
        awake = np.ones(shape, dtype=bool) if self._every_step else self._periodic(first, shape)
        if self._clocks.awake.min() < 1:
            awake &= self._streams[Purpose.AWAKE].random(shape) < self._clocks.awake
        return awake

    def _periodic(self, first: int, shape: tuple[int, int]) -> Flags:
        clocks = self._clocks
        begins = np.arange(first, first + shape[0])[:, None] * clocks.step
        ticks_before = np.maximum(-((clocks.phases - begins) // clocks.periods), 0)
        next_tick = clocks.phases + ticks_before * clocks.periods
        awake: Flags = next_tick < begins + clocks.step
        if not clocks.jitter.any():
            return awake
        rows, agents = np.nonzero(awake)
        draws = self._streams[Purpose.JITTER].random(len(rows))
        lateness = (draws * clocks.jitter[agents]).astype(np.int64)
        moved = [(next_tick[rows, agents] + lateness) // clocks.step, agents]
        ticks = np.hstack([self._late, moved])
        inside = ticks[0] < first + shape[0]
        awake[:] = False
        awake[ticks[0, inside] - first, ticks[1, inside]] = True
        self._late = ticks[:, ~inside]
        return awake


# Enough to spread NumPy's cost per call thinly, and few enough to stay in the processor's cache.
_BLOCK_CELLS = 65_536


PAUSED, IDLE, TICKING = range(3)
"""What an agent does in a step. An idle one is running, but has no tick."""


class Block(NamedTuple):
    """A row for each step from `first` on. `Fates` describes the four from `delay`."""

    first: int
    graph: Ints
    modes: NDArray[np.uint8]
    delay: Ints
    duplicate_delay: Ints
    noise: Floats
    latency: Ints
    terms: Floats
    """Each link's bandwidth, queue and header for all these steps; no rows if they stay."""
    b: Floats
    """Under a signal, every agent's b as each step ends."""
    terminals: Ints
    """The table of `network/terminals.py`."""

    @property
    def awake(self) -> Flags:
        return np.asarray(self.modes == TICKING)


class Source(Protocol):
    """Of data that moves."""

    cells: int
    """Its numbers for one step."""

    def draw(self, first: int, steps: int) -> Floats: ...


class _Switches:
    """Draws which graph is in force in each step."""

    def __init__(self, graphs: GraphSequence, seed: int) -> None:
        self._graphs = graphs
        self._streams = Streams(seed)
        self._last = 0.0

    def draw(self, first: int, steps: int) -> Ints:
        count = len(self._graphs.members)
        if count == 1:
            return np.zeros(steps, dtype=np.int64)
        now = np.arange(first, first + steps)
        if self._graphs.cyclic:
            return now // self._graphs.dwell % count
        spell = np.cumsum(now % self._graphs.dwell == 0)
        draws = np.append(self._last, self._streams[Purpose.GRAPH].random(spell[-1]))
        self._last = draws[-1]
        return np.asarray(draws[spell] * count, dtype=np.int64)


def _during(outages: Sequence[Outage], first: int, shape: tuple[int, int]) -> Flags | None:
    affected = None
    for begin, end, members in outages:
        if begin < first + shape[0] and end > first:
            affected = np.zeros(shape, dtype=bool) if affected is None else affected
            affected[max(begin - first, 0) : end - first, members] = True
    return affected


class Schedule:
    """`width` is the numbers in a message, for its noise; 0 draws none.

    `is_overlaid` says that a world may add to the latencies.
    """

    def __init__(
        self,
        network: Network,
        seed: int,
        width: int = 0,
        signal: Source | None = None,
        is_overlaid: bool = False,
    ) -> None:
        self._is_overlaid = is_overlaid
        self._signal = signal
        self._faults = network.faults
        self._terms = network.faults.terms
        script = network.script
        self._terminals = network.terminals and TerminalSource(
            network.terminals, seed, network.clocks.step
        )
        # A script that steers the run adds to these five, for steps that are not yet drawn.
        self.blinds = InForce(script.blinds)
        self.cuts = InForce(script.cuts)
        self.pauses = InForce(script.pauses)
        self.absences = InForce(script.absences)
        self.link_changes = LinkChanges(script.link_changes)
        self.drawn = 0
        self._graphs = network.graphs
        self._absent = network.graphs.weights == 0
        self._switches = _Switches(network.graphs, seed)
        self._ticks = Ticks(network.clocks, seed)
        self._fates = FateSource(network.faults, seed, network.clocks.step, width)
        cells = max(network.graphs.mean.links, 1) * max(width if network.faults.noise else 1, 1)
        cells = max(cells, network.graphs.mean.agents if network.terminals else 0)
        self._block_steps = max(1, _BLOCK_CELLS // max(cells, signal.cells if signal else 0))

    def blocks(self, until: int, block_steps: int | None = None) -> Iterator[Block]:
        # Short at first, so that a run of a few hundred steps doesn't draw for thousands.
        while self.drawn < until:
            least = 512 if self._terminals is None else 8_192  # Under a world it takes all.
            steps = block_steps or min(self._block_steps, max(least, 4 * self.drawn))
            end = min(self.drawn + steps, until)
            yield self._draw(self.drawn, self._next_terms(end) - self.drawn)

    def _next_terms(self, end: int) -> int:
        """The step at which the links' terms next change, if that is before `end`."""
        changes = [change for change in self.link_changes.during(self.drawn, end) if change.terms]
        edges = (edge for change in changes for edge in (change.begin, change.end))
        return min([end, *(edge for edge in edges if edge > self.drawn)])

    def draw_further(self, step: int, rows: int) -> Fates:
        """For so many more messages on each link, in a step of the last block."""
        return self._fates.draw_further(step, rows)

    def _draw(self, first: int, steps: int) -> Block:
        mean = self._graphs.mean
        end = self.drawn = first + steps
        graph = self._switches.draw(first, steps)
        modes = self._ticks.draw(first, steps).view(np.uint8) + np.uint8(IDLE)
        absences = self.absences.during(first, end)
        pauses = self.pauses.during(first, end) + absences
        if (paused := _during(pauses, first, modes.shape)) is not None:
            modes[paused] = PAUSED
        cuts = self.cuts.during(first, end) + [
            away._replace(members=np.flatnonzero(np.isin(mean.receiver, away.members)))
            for away in absences
        ]
        changes = self.link_changes.during(first, end)
        before = self._terms
        terms = self._terms = self._faults.terms_under([c for c in changes if c.begin <= first])
        stay = terms is before or np.array_equal(terms, before)
        conditions = Conditions(
            keeps_latency=self._is_overlaid or bool(terms[:, 0].any()),
            cut=_during(cuts, first, (steps, mean.links)),
            absent=self._absent[graph] if self._graphs.switches else None,
            changes=changes,
        )
        fates = self._fates.draw(first, steps, conditions)
        b = self._signal.draw(first + 1, steps) if self._signal else np.empty((0, 0, 0))
        terminals = NO_TABLE
        if self._terminals is not None:
            blind = _during(self.blinds.during(first, end), first, modes.shape)
            away = _during(absences, first, modes.shape)
            terminals = self._terminals.draw(first, modes == TICKING, blind, away)
        return Block(first, graph, modes, *fates, terms[:0] if stay else terms, b, terminals)
