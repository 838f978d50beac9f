"""What each link carried, from the books that a run keeps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.records import RecordArray
from sepleq_actors.network import books
from sepleq_actors.network.fates import OVERFLOWED
from sepleq_actors.network.faults import LinkFaults

_COUNTS = ("sender", "receiver", "sent", "delivered", "dropped", "in_flight")
COSTS = ("overflowed", "bits_sent", "bytes_sent")
LINK_DTYPE = np.dtype(
    [
        *((name, int) for name in _COUNTS),
        ("mean_delay", float),
        ("mean_age", float),
        ("max_age", int),
        *((name, int) for name in COSTS),
    ]
)
MESSAGE_DTYPE = np.dtype(
    [
        ("step", "i8"),
        ("sender", "i4"),
        ("receiver", "i4"),
        ("delay", "i8"),
        ("lost", "?"),
        ("overflowed", "?"),
        ("bits", "i8"),
    ]
)
MOST_LOGGED = 2_000_000


class LinkTable(RecordArray):
    """A row for each link, of `LINK_DTYPE`."""

    in_a_row = 9


class MessageLog(RecordArray):
    """A row for each message, of `MESSAGE_DTYPE`."""

    in_a_row = 5


class Traffic(NamedTuple):
    links: NDArray[np.void]
    steps: Ints
    """Some steps, spread evenly over the run."""
    ages: Ints
    """By those steps and by link: how many steps old the receiver's newest message was."""


class Journal(NamedTuple):
    """The first messages of a run, as rows of step, link, delay and bits."""

    rows: Ints
    used: Ints

    @classmethod
    def blank(cls, wanted: bool) -> "Journal":
        return cls(np.zeros((MOST_LOGGED * wanted, 4), np.int64), np.zeros(1, np.int64))

    def table(self, ends: Ints) -> NDArray[np.void]:
        """A lost message has a delay of -1."""
        step, link, delay, bits = self.rows[: self.used[0]].T
        log = np.empty(len(step), MESSAGE_DTYPE)
        log["step"], log["delay"], log["bits"] = step, np.maximum(delay, -1), bits
        log["lost"], log["overflowed"] = delay < 0, delay == OVERFLOWED
        log["sender"], log["receiver"] = ends[link].T
        return log


def write_down(journal: Journal, step: int, link: int, delay: int, bits: int) -> None:
    if journal.used[0] < len(journal.rows):
        row = journal.rows[journal.used[0]]
        row[0], row[1], row[2], row[3] = step, link, delay, bits
        journal.used[0] += 1


def open_books(faults: LinkFaults) -> Floats:
    table = np.zeros((len(faults.ends), books.COLUMNS))
    table[:, [books.NEWEST, books.LAST_SENT]] = -1
    table[:, books.ORDERED], table[:, books.TERMS] = faults.ordered, faults.terms
    return table


def with_room(starts: Floats, table: Floats) -> Floats:
    """The rings of `books.transmit`, long enough for the queues that the links now have."""
    places = int(np.maximum(table[:, books.QUEUE], 1)[table[:, books.BANDWIDTH] > 0].max(initial=0))
    if places <= (old := starts.shape[1]):
        return starts
    longer, link = np.zeros((len(table), places)), np.arange(len(table))[:, None]
    numbers = table[:, [books.ACCEPTED]].astype(np.int64) - np.arange(1, old + 1)
    longer[link, numbers % places] = starts[link, numbers % max(old, 1)]
    return longer


def link_table(table: Floats, ends: Ints, steps: int) -> NDArray[np.void]:
    rows, book = np.zeros(len(table), LINK_DTYPE), table.T
    rows["sender"], rows["receiver"] = ends.T
    for name, column in zip(("sent", "delivered", "dropped", *COSTS), book, strict=False):
        rows[name] = column
    kept, newest = book[books.SENT] - book[books.DROPPED], book[books.NEWEST]
    rows["in_flight"] = kept - book[books.DELIVERED]
    rows["mean_delay"] = book[books.DELAYS] / np.where(kept > 0, kept, np.nan)
    if steps:
        rows["mean_age"] = (((steps - 1) / 2 - newest) * steps + book[books.RISES]) / steps
        rows["max_age"] = np.maximum(book[books.MAX_AGE], steps - 1 - newest)
    return rows
