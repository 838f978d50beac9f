"""An agent's whole memory is one block of float64 cells.

A compiled law then needs a single pointer, and the compiled engine keeps all agents in one array.
Everything here runs as plain Python and compiled alike.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sepleq_actors.base.arrays import Cells, Floats, Ints

# The header. Counts are stored as floats, which hold them exactly below 2^53.
(
    SIZE,
    WIDTH,
    STATE_SIZE,
    LINK_SIZE,
    TABLE_SIZE,
    INCOMING_SIZE,
    SENSED_SIZE,
    ACTION_SIZE,
    HEARS,
    KNOWS_PEERS,
    N,
    H,
    ALPHA,
    BETA,
    GAMMA,
    TICK_RATE,
    INDEX,
    OUTS,
    INS,
    GRAPHS,
    FINAL,
    TICK,
    RUNNING_TOTALS,
    BOOT,
    EPOCH,
    SEQ,
    NEEDS_START,
    NOW,  # the step of the run, which a restart doesn't reset
    CONSULTED,  # 1 if the law has read a clock, or taken its generator, since the last sample
    HAS_DRAWN,  # 1 once it has taken its generator
    IS_WATCHED,  # 1 if the monitor judges by activity
    X_MARK,  # these four are explained in `activity`
    STATE_MARK,
    IS_STILL,
    WIDEST_SWING,
    SENSED_AGE,  # in seconds
    HAS_READ_AGE,
    SENT_AT_CELL,  # these two repeat the layout, which is slow to work out in plain Python
    HEARD_CELL,
    X,
) = range(40)

# What an agent reports after the m numbers of its ledger.
IS_FINAL, SWING, IS_BUSY, IS_RANDOM, ACTIVITY_CELLS = range(5)
RANDOM_CELLS = 4
MOST_BITS = 2.0**50


Count = TypeVar("Count", int, Ints)
"""A number for one agent, or an array for many."""


class Sizes(NamedTuple, Generic[Count]):
    """The first cells of the header."""

    m: Count
    width: Count
    state: Count
    link: Count
    table: Count
    incoming: Count
    sensed: Count
    action: Count
    hears: Count
    """The numbers in a row of the inbox."""
    knows_peers: Count
    """1 if it keeps its neighbours' indices and its messages' ages, as a user's law does."""


class Layout(NamedTuple, Generic[Count]):
    """Where each array begins. x begins at X."""

    work: Count
    exchange: Count
    """The argument of `update`, and the answer of `ledger`."""
    part: Count
    total: Count
    b: Count
    A: Count
    table: Count
    """The law's parameters, and then the places and shapes of its fields."""
    random: Count
    """The addresses by which compiled code draws from the agent's generator."""
    incoming: Count
    """For `receive`: the link, and then the payload."""
    sensed: Count
    action: Count
    v_bar: Count
    out_weight: Count
    in_weight: Count
    sends_to: Count
    """These cells hold integers, as those of `listens_to` do."""
    listens_to: Count
    sent_at: Count
    """The step at which each listening link's newest message was sent."""
    age: Count
    sending: Count
    bits: Count
    y: Count
    """From here on, all is forgotten at a restart or a new epoch."""
    state: Count
    link: Count
    outbox: Count
    heard: Count
    fresh: Count
    stamps: Count
    """The boot and the seq of each listening link's newest message."""
    inbox: Count
    end: Count


def layout(sizes: Sizes[Count], outs: Count, ins: Count, graphs: int) -> Layout[Count]:
    m = sizes.m
    part = X + 3 * m + ACTIVITY_CELLS
    table = part + 3 * m + m * m
    random = table + sizes.table
    sensed = random + RANDOM_CELLS + sizes.incoming
    v_bar = sensed + sizes.sensed + sizes.action
    out_weight = v_bar + graphs
    in_weight = out_weight + graphs * outs
    sends_to = in_weight + graphs * ins
    listens_to = sends_to + outs * sizes.knows_peers
    peers = ins * sizes.knows_peers
    sending = listens_to + 3 * peers
    y = sending + 2 * outs
    link = y + m + sizes.state
    outbox = link + ins * sizes.link
    heard = outbox + outs * sizes.width
    inbox = heard + 4 * ins
    return Layout(
        work=X + m,
        exchange=X + 2 * m,
        part=part,
        total=part + m,
        b=part + 2 * m,
        A=part + 3 * m,
        table=table,
        random=random,
        incoming=random + RANDOM_CELLS,
        sensed=sensed,
        action=sensed + sizes.sensed,
        v_bar=v_bar,
        out_weight=out_weight,
        in_weight=in_weight,
        sends_to=sends_to,
        listens_to=listens_to,
        sent_at=listens_to + peers,
        age=listens_to + 2 * peers,
        sending=sending,
        bits=sending + outs,
        y=y,
        state=y + m,
        link=link,
        outbox=outbox,
        heard=heard,
        fresh=heard + ins,
        stamps=heard + 2 * ins,
        inbox=inbox,
        end=inbox + ins * sizes.hears,
    )


def sizes_in(cells: Cells) -> Sizes[int]:
    return Sizes(
        int(cells[SIZE]),
        int(cells[WIDTH]),
        int(cells[STATE_SIZE]),
        int(cells[LINK_SIZE]),
        int(cells[TABLE_SIZE]),
        int(cells[INCOMING_SIZE]),
        int(cells[SENSED_SIZE]),
        int(cells[ACTION_SIZE]),
        int(cells[HEARS]),
        int(cells[KNOWS_PEERS]),
    )


def layout_of(cells: Cells) -> Layout[int]:
    return layout(sizes_in(cells), int(cells[OUTS]), int(cells[INS]), int(cells[GRAPHS]))


def vector(cells: Cells, begin: int, size: int) -> Floats:
    return np.asarray(cells)[begin : begin + size]


def matrix(cells: Cells, begin: int, rows: int, columns: int) -> Floats:
    return vector(cells, begin, rows * columns).reshape(rows, columns)


def read_tick(cells: Cells) -> int:
    """`me.tick`. The monitor must know of it, since a law that reads a clock may be waiting."""
    cells[CONSULTED] = 1.0
    return int(cells[TICK])


def read_time(cells: Cells) -> float:
    """`me.time`."""
    cells[CONSULTED] = 1.0
    return float(cells[NOW] * cells[H])


def read_sensed_age(cells: Cells) -> float:
    """`me.sensed_age`."""
    return float(cells[SENSED_AGE])


def work_out_ages(cells: Cells) -> None:
    """For each use of `me.age`, so that a law which reads none pays nothing."""
    cells[CONSULTED] = 1.0
    cells[HAS_READ_AGE] = 1.0
    links = int(cells[INS])
    sent_at = int(cells[SENT_AT_CELL])
    heard = int(cells[HEARD_CELL])
    for link in range(links):
        steps = max(cells[NOW] - cells[sent_at + link], 0.0)
        cells[sent_at + links + link] = steps * cells[H] if cells[heard + link] else np.inf


def note_draw(cells: Cells) -> None:
    """For each use of `me.random`."""
    cells[CONSULTED] = 1.0
    cells[HAS_DRAWN] = 1.0


def begin_epoch(cells: Cells, epoch: float) -> None:
    """Forget all but the data and x. The law starts again before its next use."""
    at = layout_of(cells)
    for i in range(at.y, at.end):
        cells[i] = 0.0
    cells[FINAL] = 0.0
    cells[EPOCH] = epoch
    cells[NEEDS_START] = 1.0


def admit(
    cells: Cells, heard: int, fresh: int, stamp: int, boot: float, epoch: float, seq: float
) -> bool:
    """Whether a message is its link's newest, so that its payload belongs in the inbox.

    `heard`, `fresh` and `stamp` are that link's cells. Running totals add up only if, within one
    epoch, each link is written by one boot of its sender. So a second boot starts a higher epoch,
    a higher epoch is adopted, and a lower one is ignored. Boots then need no order.
    """
    has_totals = cells[RUNNING_TOTALS]
    if has_totals and epoch != cells[EPOCH]:
        if epoch < cells[EPOCH]:
            return False
        begin_epoch(cells, epoch)
    if cells[heard] and boot == cells[stamp]:
        if seq <= cells[stamp + 1]:
            return False
    elif cells[heard] and has_totals:
        begin_epoch(cells, epoch + 1)
        return False
    elif cells[heard] and boot < cells[stamp]:
        return False
    else:
        cells[heard] = 1.0
        cells[stamp] = boot
    cells[fresh] = 1.0
    cells[stamp + 1] = seq
    return True
