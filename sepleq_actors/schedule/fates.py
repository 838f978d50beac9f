"""What becomes of each message: its delay, its loss, its duplicate and its noise."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.scenario.lag import whole_steps
from sepleq_actors.scenario.latency import Distribution
from sepleq_actors.scenario.links import LinkFaults
from sepleq_actors.schedule.losses import Losses
from sepleq_actors.schedule.streams import Paged, Purpose, stream

LOST = -1
NOT_SENT = -2


class Fates(NamedTuple):
    """By step and link. `echo` and `noise` have no rows where the network has none."""

    delay: Ints
    """In steps, or LOST, or NOT_SENT."""
    echo: Ints
    """The delay of a second copy, or NOT_SENT."""
    noise: Floats


def distorted(payload: Any, noise: Any, quantum: float) -> Any:
    """One number or a whole payload, as it arrives."""
    noisy = payload + noise
    return np.rint(noisy / quantum) * quantum if quantum > 0 else noisy


def _draw_for(model: Distribution, rng: np.random.Generator, links: int, steps: int) -> Floats:
    return model.draw(rng, (steps, links))


class Latencies:
    def __init__(self, faults: LinkFaults, seed: int, step: int, purpose: Purpose) -> None:
        self._constant = faults.latency
        self._models: list[tuple[Ints, Callable[[int], Floats]]] = []
        for part, (links, model) in enumerate(faults.latency_models):
            rng = stream(seed, purpose, part)
            if isinstance(model, Distribution):
                self._models.append((links, partial(_draw_for, model, rng, len(links))))
            else:
                paged = Paged(model, "latency", rng, faults.ends[links], step)
                self._models.append((links, paged.draw))

    def draw(self, steps: int) -> Floats:
        """In seconds."""
        if self._models and len(self._models[0][0]) == len(self._constant):
            return self._models[0][1](steps)
        latency = np.tile(self._constant, (steps, 1))
        for links, draw in self._models:
            latency[:, links] = draw(steps)
        return latency


class FateSource:
    """Draws for every link on every step, sent or not, so that no draw depends on another."""

    def __init__(self, faults: LinkFaults, seed: int, step: int, width: int) -> None:
        self._faults, self._step, self._width = faults, step, width
        self._losses = Losses(faults, seed, step)
        self._latencies = Latencies(faults, seed, step, Purpose.LATENCY)
        self._echo_latencies = Latencies(faults, seed, step, Purpose.DUPLICATE_LATENCY)
        self._duplicates = stream(seed, Purpose.DUPLICATE)
        self._noise = stream(seed, Purpose.NOISE)
        self._ordered = np.flatnonzero(faults.ordered)
        self._last_arrival = np.zeros(len(self._ordered), dtype=np.int64)

    def draw(self, first: int, steps: int, cut: Flags | None, idle: Flags | None) -> Fates:
        faults, lost = self._faults, self._losses.draw(steps)
        if cut is not None:
            lost |= cut
        delay = whole_steps(self._latencies.draw(steps), self._step)
        # All bits set is LOST. A masked store would stall on every unforeseen loss.
        delay |= np.negative(lost.view(np.int8))
        if idle is not None:
            np.putmask(delay, idle, NOT_SENT)
        if self._ordered.size:
            self._keep_order(first, delay)
        echo, noise = delay[:0], np.empty((0, 0, 0))
        if faults.duplicate.any():
            copied = (self._duplicates.random(delay.shape) < faults.duplicate) & (delay >= 0)
            own_delay = whole_steps(self._echo_latencies.draw(steps), self._step)
            echo = np.where(copied, np.where(faults.ordered, delay, own_delay), NOT_SENT)
        if faults.noise:
            noise = self._noise.normal(0.0, faults.noise, (*delay.shape, self._width))
        return Fates(delay, echo, noise)

    def _keep_order(self, first: int, delay: Ints) -> None:
        now = np.arange(first, first + len(delay))[:, None]
        own = delay[:, self._ordered]
        arrival = np.maximum.accumulate(np.where(own >= 0, now + own, 0), axis=0)
        np.maximum(arrival, self._last_arrival, out=arrival)
        self._last_arrival = arrival[-1]
        delay[:, self._ordered] = np.where(own >= 0, arrival - now, own)
