"""What becomes of each message: its delay, its loss, its duplicate and its noise."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.network.events import LinkChange
from sepleq_actors.network.faults import LinkFaults
from sepleq_actors.network.latency import Distribution
from sepleq_actors.network.steps import in_nanoseconds, snapped, whole_steps
from sepleq_actors.network.streams import Paged, Purpose, Streams, stream


class Further(NamedTuple):
    """Asks for the fates of messages that follow a link's first in one step."""

    step: int
    first_lost: Flags
    """By link, whether its own model of loss took the first."""


class Losses:
    """Draws which messages are lost: independently, in bursts, or by a user's model."""

    def __init__(self, faults: LinkFaults, seed: int, step: int) -> None:
        self._rng = stream(seed, Purpose.LOSS)
        self._drop = faults.drop
        self._bursty = np.flatnonzero(
            ~np.isnan(faults.burst) & (faults.drop > 0) & (faults.drop < 1)
        )
        drop = faults.drop[self._bursty]
        burst = faults.burst[self._bursty]
        self._after_loss = 1 - 1 / burst
        self._after_success = drop / (1 - drop) / burst
        self._was_lost = self._rng.random(len(faults.drop))[self._bursty] < drop
        self._own = [
            (links, Paged(model, "drop", rng, faults.ends[links], step))
            for links, model in faults.loss_models
            for rng in [stream(seed, Purpose.OWN_LOSS, links[0])]
        ]

    def draw(self, rows: int, further: Further | None = None) -> Flags:
        lost = np.zeros((rows, len(self._drop)), dtype=bool)
        if self._drop.any():
            draws = self._rng.random(lost.shape)
            np.less(draws, self._drop, out=lost)
            if further is not None:
                # A burst is a state of the link, which all messages of one step meet.
                lost[:, self._bursty] = further.first_lost[self._bursty]
            elif self._bursty.size:
                lost[:, self._bursty] = self._gilbert_elliott(draws[:, self._bursty])
        for links, model in self._own:
            lost[:, links] = model.draw(rows, None if further is None else further.step)
        return lost

    def _gilbert_elliott(self, draws: Floats) -> Flags:
        """A two-state chain for each link, without a loop over time.

        A draw below both thresholds, or above both, fixes the state. One between them keeps the
        state, or flips it where a loss is likelier after a success than after a loss.
        """
        if_lost = draws < self._after_loss
        if_not = draws < self._after_success
        fixed_to = np.vstack([self._was_lost, if_lost])
        row = np.arange(1, len(draws) + 1, dtype=np.int32)[:, None]
        last_fixed = np.maximum.accumulate(row * (if_lost == if_not), axis=0)
        lost: Flags = np.take_along_axis(fixed_to, last_fixed, axis=0)
        if (flips := self._after_success > self._after_loss).any():
            lost ^= flips & ((row - last_fixed) % 2 == 1)
        self._was_lost = lost[-1]
        return lost


LOST = -1
NOT_SENT = -2
"""The graph in force lacks the link, or there is no second copy."""
OVERFLOWED = -3
DOWN = -4
"""The world has the link down, so nothing is sent or counted on it."""


class Fates(NamedTuple):
    """By step and link. All but `delay` have no rows where the network has none."""

    delay: Ints
    """In steps, or LOST, or NOT_SENT."""
    duplicate_delay: Ints
    """That of a second copy, or NOT_SENT."""
    noise: Floats
    latency: Ints
    """For the message and its copy, in nanoseconds. It is kept where a wait is added to it."""


def _draw_for(
    model: Distribution, rng: np.random.Generator, links: int, rows: int, at: int | None
) -> Floats:
    return model.draw(rng, (rows, links))


class Latencies:
    """Draws each message's latency, from its link's constant, distribution or model."""

    def __init__(self, faults: LinkFaults, seed: int, step: int, purpose: Purpose) -> None:
        self._constant = faults.latency
        self.is_constant = not faults.latency_models
        self._models: list[tuple[Ints, Callable[[int, int | None], Floats]]] = []
        for part, (links, model) in enumerate(faults.latency_models):
            rng = stream(seed, purpose, part)
            if isinstance(model, Distribution):
                self._models.append((links, partial(_draw_for, model, rng, len(links))))
            else:
                paged = Paged(model, "latency", rng, faults.ends[links], step)
                self._models.append((links, paged.draw))

    def draw(self, rows: int, further: Further | None = None) -> Floats:
        """In seconds."""
        at = None if further is None else further.step
        if self._models and len(self._models[0][0]) == len(self._constant):
            return self._models[0][1](rows, at)
        latency = np.tile(self._constant, (rows, 1))
        for links, draw in self._models:
            latency[:, links] = draw(rows, at)
        return latency


class Draws(NamedTuple):
    """By row and link, with latencies in seconds. The last two are None without duplicates.

    Latencies that are the same in every row have only one.
    """

    lost: Flags
    latency: Floats
    copied: Flags | None
    copy_latency: Floats | None


class Conditions(NamedTuple):
    """What holds on the links for some steps, besides their own faults."""

    keeps_latency: bool = False
    """Whether something adds to it, such as a queue, before it is rounded to steps."""
    cut: Flags | None = None
    """By step and link, as `absent` is."""
    absent: Flags | None = None
    changes: Sequence[LinkChange] = ()

    def in_row(self, row: int) -> "Conditions":
        return self._replace(
            cut=None if self.cut is None else self.cut[row],
            absent=None if self.absent is None else self.absent[row],
        )


class FateSource:
    """The model of loss, latency and duplicates that simulated and live links all follow.

    It draws for every link's first message in every step, sent or not, so that no draw depends on
    another. Further messages in a step take theirs from a second source, with streams of its own.
    """

    def __init__(
        self, faults: LinkFaults, seed: int, step: int, width: int = 0, unit: int | None = None
    ) -> None:
        """Delays are counted in `unit` nanoseconds: by default, in steps."""
        self._faults = faults
        self._seed = seed
        self._step = step
        self._unit = unit or step
        self._width = width
        self._losses = Losses(faults, seed, step)
        self._latencies = Latencies(faults, seed, step, Purpose.LATENCY)
        self._copy_latencies = Latencies(faults, seed, step, Purpose.DUPLICATE_LATENCY)
        self._streams = Streams(seed)
        self._scripted: dict[tuple[Purpose, int], np.random.Generator] = {}

    def draw(self, first: int, steps: int, conditions: Conditions) -> Fates:
        """For each link's first message, in each of so many steps."""
        draws = self._unscripted(steps, conditions)
        self._last = first, draws.lost.copy(), conditions
        for change in conditions.changes:
            if change.begin < first + steps and change.end > first:
                self._change(draws, change, slice(max(change.begin - first, 0), change.end - first))
        return self._fates(draws, conditions)

    def draw_further(self, step: int, rows: int) -> Fates:
        """For so many more messages on each link, in one of the steps that were drawn last."""
        first, lost, conditions = self._last
        source = self._second_source
        draws = source._unscripted(rows, conditions, Further(step, lost[step - first]))
        for change in conditions.changes:
            if change.begin <= step < change.end:
                source._change(draws, change, slice(None))
        return source._fates(draws, conditions.in_row(step - first))

    @cached_property
    def _second_source(self) -> "FateSource":
        seed = int(stream(self._seed, Purpose.FURTHER_MESSAGES).integers(2**62))
        return FateSource(self._faults, seed, self._step, self._width, self._unit)

    def _unscripted(
        self, rows: int, conditions: Conditions, further: Further | None = None
    ) -> Draws:
        lost = self._losses.draw(rows, further)
        is_scripted = any(change.latency is not None for change in conditions.changes)
        latency_rows = 1 if self._latencies.is_constant and not is_scripted else rows
        latency = self._latencies.draw(latency_rows, further)
        if self._faults.duplicate.any():
            copied = self._streams[Purpose.DUPLICATE].random(lost.shape) < self._faults.duplicate
            return Draws(lost, latency, copied, self._copy_latencies.draw(latency_rows, further))
        if any(change.duplicate for change in conditions.changes):
            return Draws(lost, latency, np.zeros_like(lost), latency.copy())
        return Draws(lost, latency, None, None)

    def _fates(self, draws: Draws, conditions: Conditions) -> Fates:
        faults = self._faults
        lost = draws.lost if conditions.cut is None else draws.lost | conditions.cut
        if draws.copy_latency is not None:
            # On an ordered link a copy waits for its original, and so arrives with it.
            draws.copy_latency[:, faults.ordered] = 0.0
        latency = np.empty((0, 0, 2), dtype=np.int64)
        if conditions.keeps_latency:
            second = draws.latency if draws.copy_latency is None else draws.copy_latency
            both = np.stack([draws.latency, second], axis=2)
            latency = np.empty((*lost.shape, 2), dtype=np.int64)
            latency[:] = snapped(in_nanoseconds(both), self._unit)
        # All bits set is LOST. A masked store would stall on every unforeseen loss.
        delay = whole_steps(draws.latency, self._unit) | np.negative(lost.view(np.int8))
        if conditions.absent is not None:
            np.copyto(delay, NOT_SENT, where=conditions.absent)
        duplicate_delay = delay[:0]
        if draws.copied is not None and draws.copy_latency is not None:
            own_delay = whole_steps(draws.copy_latency, self._unit)
            duplicate_delay = np.where(draws.copied & (delay >= 0), own_delay, NOT_SENT)
        noise = np.empty((0, 0, 0))
        if faults.noise and self._width:
            noise = self._streams[Purpose.NOISE].normal(
                0.0, faults.noise, (*delay.shape, self._width)
            )
        return Fates(delay, duplicate_delay, noise, latency)

    def _change(self, draws: Draws, change: LinkChange, rows: slice) -> None:
        def rng(purpose: Purpose) -> np.random.Generator:
            if (key := (purpose, change.ordinal)) not in self._scripted:
                self._scripted[key] = stream(self._seed, *key)
            return self._scripted[key]

        shape = len(draws.lost[rows]), len(change.links)
        if change.drop is not None:
            draws.lost[rows, change.links] = rng(Purpose.SCRIPTED_LOSS).random(shape) < change.drop
        if change.duplicate is not None and draws.copied is not None:
            copied = rng(Purpose.SCRIPTED_DUPLICATE).random(shape) < change.duplicate
            draws.copied[rows, change.links] = copied
        if (latency := change.latency) is not None:
            both = (
                np.full((*shape, 2), latency)
                if isinstance(latency, float)
                else latency.draw(rng(Purpose.SCRIPTED_LATENCY), (*shape, 2))
            )
            draws.latency[rows, change.links] = both[..., 0]
            if draws.copy_latency is not None:
                draws.copy_latency[rows, change.links] = both[..., 1]
