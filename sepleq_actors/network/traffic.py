"""What each link carried. It is read from the schedule afterwards, so a run pays nothing for it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.arrays import Ints
from sepleq_actors.network.blocks import Block, Schedule
from sepleq_actors.network.fates import LOST, NOT_SENT
from sepleq_actors.network.model import Network

_COUNTS = ("sender", "receiver", "sent", "delivered", "dropped", "in_flight")
LINK_DTYPE = np.dtype(
    [
        *((name, int) for name in _COUNTS),
        ("mean_delay", float),
        ("mean_age", float),
        ("max_age", int),
    ]
)
MESSAGE_DTYPE = np.dtype(
    [("step", "i8"), ("sender", "i4"), ("receiver", "i4"), ("delay", "i8"), ("lost", "?")]
)
MOST_LOGGED = 2_000_000
_FRAMES, _FRAME_CELLS = 60, 2_000_000


class Traffic(NamedTuple):
    links: NDArray[np.void]
    steps: Ints
    """Some steps, spread evenly over the run."""
    ages: Ints
    """By those steps and by link: how many steps old the receiver's newest message was."""


def _copies(block: Block) -> Ints:
    """By step, link and copy."""
    return (
        np.stack([block.delay, block.echo], axis=2) if len(block.echo) else block.delay[..., None]
    )


class Tally:
    def __init__(self, network: Network, seed: int) -> None:
        self._schedule, self._ends = Schedule(network, seed), network.faults.ends
        self.step = 0
        self.newest = np.full(len(self._ends), -1)
        """The step at which the newest message that each link has delivered was sent."""
        self._rows = np.zeros(len(self._ends), LINK_DTYPE)
        # Rows of arrival, link and sending step.
        self._flying = np.empty((3, 0), dtype=np.int64)

    def advance(self, until: int) -> None:
        for block in self._schedule.blocks(until):
            self._count(block)
        self.step = until

    def _count(self, block: Block) -> None:
        delays, rows, (steps, links) = _copies(block), self._rows, block.delay.shape
        rows["sent"] += (delays != NOT_SENT).sum(axis=(0, 2))
        rows["dropped"] += (delays == LOST).sum(axis=(0, 2))
        rows["mean_delay"] += np.maximum(delays, 0).sum(axis=(0, 2), dtype=float)
        row, link, _ = np.nonzero(kept := delays >= 0)
        flying = np.hstack(
            [self._flying, [block.first + row + delays[kept], link, block.first + row]]
        )
        lands = flying[0] < block.first + steps
        (arrival, link, sent), self._flying = flying[:, lands], flying[:, ~lands]
        rows["delivered"] += np.bincount(link, minlength=links)
        newest = np.tile(self.newest, steps)
        np.maximum.at(newest, (arrival - block.first) * links + link, sent)
        held = np.maximum.accumulate(newest.reshape(steps, links), axis=0)
        ages = np.arange(block.first, block.first + steps)[:, None] - held
        rows["mean_age"] += ages.sum(axis=0)
        rows["max_age"] = np.maximum(rows["max_age"], ages.max(axis=0))
        self.newest = held[-1]

    def links(self) -> NDArray[np.void]:
        rows = self._rows.copy()
        rows["sender"], rows["receiver"] = self._ends.T
        kept = rows["sent"] - rows["dropped"]
        rows["in_flight"] = kept - rows["delivered"]
        rows["mean_delay"] /= np.where(kept > 0, kept, np.nan)
        rows["mean_age"] /= max(self.step, 1)
        return rows


def traffic_of(network: Network, seed: int, steps: int) -> Traffic:
    tally, ages = Tally(network, seed), []
    frames = min(_FRAMES, max(2, _FRAME_CELLS // max(len(tally.newest), 1)))
    marks = np.unique(np.linspace(0, steps, frames + 1).astype(np.int64))
    for mark in marks.tolist():
        tally.advance(mark)
        ages.append(mark - 1 - tally.newest)
    return Traffic(tally.links(), marks, np.array(ages))


def message_log(network: Network, seed: int, steps: int) -> NDArray[np.void]:
    """The first `MOST_LOGGED` messages, in the order of sending. A lost one has a delay of -1."""
    pages, room = [np.empty(0, MESSAGE_DTYPE)], MOST_LOGGED
    for block in Schedule(network, seed).blocks(steps):
        delays = _copies(block)
        row, link, _ = np.nonzero(sent := delays != NOT_SENT)
        page = np.empty(len(row), MESSAGE_DTYPE)
        page["step"], page["delay"], page["lost"] = (
            block.first + row,
            delays[sent],
            delays[sent] < 0,
        )
        page["sender"], page["receiver"] = network.faults.ends[link].T
        pages.append(page[:room])
        if (room := room - len(page)) <= 0:
            break
    return np.concatenate(pages)
