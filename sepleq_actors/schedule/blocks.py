"""The schedule that both simulated runtimes read. Its content never depends on the block size."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.scenario.events import Outage
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.schedule.fates import FateSource
from sepleq_actors.schedule.streams import Purpose, stream
from sepleq_actors.schedule.ticks import Ticks

# Enough to spread NumPy's cost per call thinly, and few enough to stay in the processor's cache.
_BLOCK_CELLS = 65_536


class Block(NamedTuple):
    """A row for each step from `first` on. `Fates` describes the last three."""

    first: int
    graph: Ints
    awake: Flags
    delay: Ints
    echo: Ints
    noise: Floats


class _Switches:
    def __init__(self, graphs: GraphSequence, seed: int) -> None:
        self._graphs, self._rng = graphs, stream(seed, Purpose.GRAPH)
        self._last = 0.0

    def draw(self, first: int, steps: int) -> Ints:
        count = len(self._graphs.members)
        if count == 1:
            return np.zeros(steps, dtype=np.int64)
        now = np.arange(first, first + steps)
        if self._graphs.cyclic:
            return now // self._graphs.dwell % count
        spell = np.cumsum(now % self._graphs.dwell == 0)
        draws = np.append(self._last, self._rng.random(spell[-1]))
        self._last = draws[-1]
        return np.asarray(draws[spell] * count, dtype=np.int64)


def _during(outages: Sequence[Outage], first: int, shape: tuple[int, int]) -> Flags | None:
    affected = None
    for begin, end, members in outages:
        if begin < first + shape[0] and end > first:
            affected = np.zeros(shape, dtype=bool) if affected is None else affected
            affected[max(begin - first, 0) : end - first, members] = True
    return affected


def blocks(scenario: Scenario, block_steps: int | None = None) -> Iterator[Block]:
    seed, max_steps = scenario.settings.seed, scenario.settings.run.max_steps
    graphs, script, links = scenario.graphs, scenario.script, scenario.graphs.mean.links
    cells = max(links, 1) * (scenario.width if scenario.faults.noise else 1)
    block_steps = block_steps or max(1, _BLOCK_CELLS // cells)
    switches, ticks = _Switches(graphs, seed), Ticks(scenario.clocks, seed)
    fates = FateSource(scenario.faults, seed, scenario.clocks.step, scenario.width)
    absent = graphs.weights == 0
    for first in range(0, max_steps, block_steps):
        steps = min(block_steps, max_steps - first)
        graph, awake = switches.draw(first, steps), ticks.draw(first, steps)
        if (paused := _during(script.pauses, first, (steps, graphs.mean.agents))) is not None:
            awake &= ~paused
        idle = absent[graph] if graphs.switches else None
        if not awake.all():
            asleep = ~awake[:, graphs.mean.sender]
            idle = asleep if idle is None else idle | asleep
        cut = _during(script.cuts, first, (steps, links))
        yield Block(first, graph, awake, *fates.draw(first, steps, cut, idle))
