"""A run's whole network: its graphs, its links' faults, its agents' clocks and its script."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.network.clocks import Clocks
from sepleq_actors.network.events import FOREVER, Script
from sepleq_actors.network.faults import LinkFaults
from sepleq_actors.network.in_force import LinkChanges
from sepleq_actors.network.lag import Lag
from sepleq_actors.network.terminals import Terminals


@dataclass(frozen=True)
class Network:
    """What can be said of a run's network before anything is drawn."""

    graphs: GraphSequence
    clocks: Clocks
    faults: LinkFaults
    lag: Lag
    script: Script
    payload: float | None = None
    """The bits of the law's messages, where their size is fixed."""
    terminals: Terminals | None = None
    """Under a world."""

    def load(self, terms: Floats) -> tuple[Floats, Floats]:
        """If agents send at every tick: each link's load over its bandwidth, and the steps that
        a message then spends in its queue and in leaving."""
        bandwidth, queue, header = terms.T
        bits = 0 if self.payload is None else 8 * header + self.payload
        steps = bits / np.where(bandwidth > 0, bandwidth, np.inf) * 1e9 / self.clocks.step
        load = steps * self.clocks.tick_rate[self.graphs.mean.sender]
        return load, np.floor(steps * np.where(load > 1 + 1e-9, queue + 1, 1) + 1e-9)

    @cached_property
    def all_terms(self) -> list[Floats]:
        """The links' terms at the start, and after each event that changes them."""
        changes = self.script.link_changes
        steps = {0, *(edge for c in changes if c.terms for edge in (c.begin, c.end))} - {FOREVER}
        in_force = LinkChanges(changes)
        return [self.faults.terms_under(in_force.during(step, step + 1)) for step in sorted(steps)]

    @cached_property
    def queueing(self) -> Floats:
        """Those steps, under the script's worst terms."""
        return np.asarray(np.max([self.load(terms)[1] for terms in self.all_terms], axis=0))

    @cached_property
    def dead(self) -> Flags:
        """The links that, from some step on, never deliver."""
        graph = self.graphs.mean
        script = self.script
        dead = self.faults.drop == 1
        for change in script.link_changes:
            if change.end == FOREVER and change.drop is not None:
                dead[change.links] = change.drop == 1
        for _, end, links in script.cuts:
            dead[links] |= end == FOREVER
        asleep = np.zeros(graph.agents, dtype=bool)
        for _, end, agents in (*script.pauses, *script.absences):
            asleep[agents] |= end == FOREVER
        return np.asarray(dead | asleep[graph.sender] | asleep[graph.receiver])

    def cut_off(self) -> list[str]:
        """Agents, of those present at the end, that working links don't join to the rest."""
        graph = self.graphs.mean
        alive = ~self.dead
        if alive.all():
            return []
        working = Graph(graph.agents, graph.sender[alive], graph.receiver[alive], names=graph.names)
        rest = working.among(np.flatnonzero(self.script.present))
        return [rest.name(agent) for agent in rest.cut_off()[0]]

    def _at_worst(self, usual: Floats, with_loss: bool) -> Floats:
        worst = usual.copy()
        for change in self.script.link_changes:
            delay = self.lag.delay[change.links] if change.delay is None else change.delay
            drop = self.lag.drop[change.links] if change.drop is None else change.drop
            counts = with_loss & np.less(drop, 1)
            wait = np.where(counts, drop / np.maximum(1 - drop, 1e-3), 0)
            worst[change.links] = np.maximum(worst[change.links], delay + wait)
        return worst + self.queueing

    @cached_property
    def ages(self) -> Floats:
        """For each link, the usual age of its news in steps, under the script's worst setting."""
        ages = self._at_worst(self.lag.age, True) + self.graphs.downtime
        return np.where(self.dead, np.inf, ages + self._sleep)

    @property
    def _sleep(self) -> float:
        return float(np.mean(1 / self.clocks.tick_rate - 1) / 2)

    @property
    def usual_lag(self) -> float:
        """In steps. Links that rarely work count for little, as they do in the mixing."""
        weight = self.graphs.mean.weight * (1 - self.lag.drop)
        ages = self.lag.age + self.graphs.downtime + self.load(self.faults.terms)[1]
        return float(np.average(ages, weights=weight) if weight.any() else 0.0) + self._sleep

    @property
    def worst_lag(self) -> float:
        """That of the link on which most mass waits."""
        drop = self.lag.drop
        alive = ~self.dead
        late = self._at_worst(self.lag.age - self.lag.silence, False) + self.graphs.downtime
        # A rare success brings all that was held back, which unsettles less than a steady delay.
        lags = late + self.lag.silence * np.minimum(1, 2 * (1 - drop)) + self._sleep
        return float(max(self.usual_lag, lags[alive].max(initial=0)))

    @property
    def worst_delay(self) -> float:
        return float(self._at_worst(self.lag.delay, False)[~self.dead].max(initial=0))

    @property
    def longest_lateness(self) -> float:
        """In steps: `worst_delay`, with the mean delays of the sensors and the actuators."""
        own = self.terminals.faults if self.terminals else []
        delays = (Lag.of(faults, self.clocks.step, FOREVER).delay.max() for faults in own)
        return float(self.worst_delay + sum(delays))

    @property
    def patience(self) -> float:
        """Steps that must pass without movement: many times the longest normal wait."""
        clocks = self.clocks
        alive = ~self.dead & (self.lag.drop < 1)
        wait = np.nanmax([0, *self._at_worst(self.lag.age, True)[alive], *self.faults.burst[alive]])
        wait += self.graphs.dwell * len(self.graphs.members)
        late_start = np.max(clocks.phases + clocks.jitter) / clocks.step
        return float(max(500, 20 * wait / clocks.tick_rate.min() + 2 * late_start))

    def imperfections(self) -> list[str]:
        """How a run differs from a synchronous iteration."""
        faults = self.faults
        clocks = self.clocks
        script = self.script
        changes = [change for together in script.changes.values() for change in together]
        found = {
            "loss": self.lag.drop.any() or script.cuts or any(c.drop for c in script.link_changes),
            "delay": self.worst_delay,
            "full queues": any(
                self.load(terms)[0].max(initial=0) > 1 + 1e-9 for terms in self.all_terms
            ),
            "distorted payloads": faults.noise or faults.quantum,
            "agents that miss steps": (
                not clocks.tick_every_step or clocks.awake.min() < 1 or script.pauses
            ),
            "an agent that is away": script.absences,
            "restarts": any(change.data is None for change in changes),
        }
        return [name for name, present in found.items() if present]

    @property
    def repeats(self) -> bool:
        """Whether any message may arrive twice."""
        changes = self.script.link_changes
        return bool(self.faults.duplicate.any()) or any(change.duplicate for change in changes)

    @property
    def constant_delays(self) -> Floats | None:
        """Each link's, in steps, if nothing else disturbs the run."""
        faults = self.faults
        varies = (
            faults.latency_models
            or self.script.marks
            or self.graphs.switches
            or faults.terms[:, 0].any()
        )
        return None if varies or set(self.imperfections()) - {"delay"} else self.lag.delay

    @property
    def is_random(self) -> bool:
        """Whether the seed matters."""
        return bool(self.has_random_timing or self.faults.noise or self.script.link_changes)

    @property
    def has_random_timing(self) -> bool:
        """Whether the seed decides which messages arrive when, apart from any events."""
        clocks = self.clocks
        graphs = self.graphs
        return bool(
            self.faults.is_random
            or (self.terminals is not None and self.terminals.is_random)
            or clocks.jitter.any()
            or clocks.awake.min() < 1
            or (graphs.switches and not graphs.cyclic)
        )
