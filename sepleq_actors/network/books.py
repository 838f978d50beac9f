"""Each link's book: its terms, its queue, and its counts of what it has carried.

A book is one row of numbers. These functions run as plain Python and compiled alike, so both
engines and live links queue and count in the same way. Times are in nanoseconds.
"""

from typing import Any

from sepleq_actors.network.fates import LOST, NOT_SENT, OVERFLOWED

(
    SENT,
    DELIVERED,
    DROPPED,
    OVERFLOWS,
    BITS,
    BYTES,
    DELAYS,  # summed over the messages that were not lost
    LAST_SENT,
    NEWEST,  # the step at which the newest message delivered was sent
    RISES,  # each rise of NEWEST times its step, summed; this gives the mean age
    MAX_AGE,
    ORDERED,
    BANDWIDTH,  # 0 where there is no limit
    QUEUE,
    HEADER,
    LAST_DUE,
    BUSY_UNTIL,
    ACCEPTED,
    COLUMNS,
) = range(19)
COUNTED = DELAYS
TERMS = slice(BANDWIDTH, HEADER + 1)

Book = Any
"""A list, a row of an array or a pointer to one."""


def transmit(book: Book, starts: Book, now: float, bits: float) -> float:
    """How long until the message has left, or -1 if the queue has no room for it.

    `starts` is a ring that holds when each of the latest messages begins to leave.
    """
    start, places, accepted = max(now, book[BUSY_UNTIL]), int(book[QUEUE]), int(book[ACCEPTED])
    if start > now + 0.5 and (
        places == 0
        or (accepted >= places and starts[(accepted - places) % len(starts)] > now + 0.5)
    ):
        return -1.0
    starts[accepted % len(starts)] = start
    book[ACCEPTED] += 1
    book[BUSY_UNTIL] = start + (8 * book[HEADER] + bits) * 1e9 / book[BANDWIDTH]
    return float(min(book[BUSY_UNTIL] - now, 4e18))


def held_up(delay: int, wait: float, spare: int, h: int) -> int:
    """The delay in steps after that wait. `spare` is the latency beyond its whole steps."""
    if delay == NOT_SENT:
        return NOT_SENT
    if wait < 0:
        return OVERFLOWED
    return LOST if delay == LOST else delay + int(wait + spare + 0.5) // h


def note_departure(book: Book, step: int, delay: int, bits: int) -> int:
    """Count a message, or a copy of one. Gives its delay, once it has waited for its turn."""
    book[SENT] += 1.0
    book[BITS] += bits
    book[BYTES] += book[HEADER] + (bits + 7) // 8
    book[LAST_SENT] = step
    if delay < 0:
        book[DROPPED] += 1
        book[OVERFLOWS] += delay == OVERFLOWED
        return delay
    if book[ORDERED]:
        delay = max(delay, int(book[LAST_DUE]) - step)
        book[LAST_DUE] = step + delay
    book[DELAYS] += delay
    return delay


def note_arrival(book: Book, step: int, sent_at: float) -> None:
    book[DELIVERED] += 1.0
    newest = book[NEWEST]
    if sent_at > newest:
        book[NEWEST] = sent_at
        book[RISES] += (sent_at - newest) * step
        if step - 1 - newest > book[MAX_AGE]:
            book[MAX_AGE] = step - 1 - newest
