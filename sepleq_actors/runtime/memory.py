"""An agent's whole memory is one block of float64 cells.

A compiled law then needs a single pointer, and the compiled engine keeps all agents in one array.
Everything here runs as plain Python and compiled alike.
"""

from typing import Any, NamedTuple

from sepleq_actors.algorithms.law import Agent

# The header. Counts are stored as floats, which hold them exactly below 2^53.
(
    SIZE,
    WIDTH,
    STATE_SIZE,
    OUTS,
    INS,
    GRAPHS,
    N,
    H,
    ALPHA,
    BETA,
    GAMMA,
    TICK_RATE,
    RUNNING_TOTALS,
    BOOT,
    EPOCH,
    SEQ,
    NEEDS_START,
    X,
) = range(18)


class Layout(NamedTuple):
    """Where each array begins: numbers for one agent, or arrays for many. x begins at X."""

    work: Any
    exchange: Any
    """The argument of `update`, and the answer of `ledger`."""
    part: Any
    total: Any
    b: Any
    A: Any
    v_bar: Any
    out_weight: Any
    in_weight: Any
    y: Any
    """From here on, all is forgotten at a restart or a new epoch."""
    state: Any
    outbox: Any
    heard: Any
    stamps: Any
    """The boot and the seq of each listening link's newest message."""
    inbox: Any
    end: Any


def layout(m: int, width: int, state_size: int, outs: Any, ins: Any, graphs: int) -> Layout:
    A = X + 6 * m
    v_bar = A + m * m
    out_weight = v_bar + graphs
    in_weight = out_weight + graphs * outs
    y = in_weight + graphs * ins
    outbox = y + m + state_size
    heard = outbox + outs * width
    inbox = heard + 3 * ins
    return Layout(
        X + m, X + 2 * m, X + 3 * m, X + 4 * m, X + 5 * m, A, v_bar, out_weight, in_weight,
        y, y + m, outbox, heard, heard + ins, inbox, inbox + ins * width,
    )  # fmt: skip


def layout_of(cells: Any) -> Layout:
    return layout(
        int(cells[SIZE]),
        int(cells[WIDTH]),
        int(cells[STATE_SIZE]),
        int(cells[OUTS]),
        int(cells[INS]),
        int(cells[GRAPHS]),
    )


def vector(cells: Any, begin: int, size: int) -> Any:
    return cells[begin : begin + size]


def matrix(cells: Any, begin: int, rows: int, columns: int) -> Any:
    return cells[begin : begin + rows * columns].reshape(rows, columns)


def view(cells: Any, graph: int, m: int, width: int, state_size: int) -> tuple[Agent, Any]:
    """What the law sees while the given graph is in force, and its exchange array."""
    outs, ins = int(cells[OUTS]), int(cells[INS])
    at = layout(m, width, state_size, outs, ins, int(cells[GRAPHS]))
    me = Agent(
        matrix(cells, at.A, m, m),
        vector(cells, at.b, m),
        vector(cells, X, m),
        vector(cells, at.y, m),
        vector(cells, at.state, state_size),
        vector(cells, at.work, m),
        vector(cells, at.out_weight + graph * outs, outs),
        matrix(cells, at.outbox, outs, width),
        vector(cells, at.in_weight + graph * ins, ins),
        matrix(cells, at.inbox, ins, width),
        vector(cells, at.heard, ins),
        vector(cells, at.part, m),
        vector(cells, at.total, m),
        cells[N],
        cells[H],
        cells[ALPHA],
        cells[BETA],
        cells[GAMMA],
        cells[TICK_RATE],
        cells[at.v_bar + graph],
    )
    return me, vector(cells, at.exchange, m)


def begin_epoch(cells: Any, epoch: float) -> None:
    """Forget all but the data and x. The law starts again before its next use."""
    at = layout_of(cells)
    for i in range(at.y, at.end):
        cells[i] = 0.0
    cells[EPOCH] = epoch
    cells[NEEDS_START] = 1.0


def admit(cells: Any, heard: int, stamp: int, boot: float, epoch: float, seq: float) -> bool:
    """Whether a message is its link's newest, so that its payload belongs in the inbox.

    `heard` and `stamp` are that link's cells. Running totals add up only if, within one epoch,
    each link is written by one boot of its sender. So a second boot starts a higher epoch, a
    higher epoch is adopted, and a lower one is ignored. Boots then need no order.
    """
    if cells[RUNNING_TOTALS]:
        if epoch < cells[EPOCH]:
            return False
        if epoch > cells[EPOCH]:
            begin_epoch(cells, epoch)
        elif cells[heard] and boot != cells[stamp]:
            begin_epoch(cells, epoch + 1)
            return False
    if cells[heard] and (boot < cells[stamp] or (boot == cells[stamp] and seq <= cells[stamp + 1])):
        return False
    cells[heard] = 1.0
    cells[stamp] = boot
    cells[stamp + 1] = seq
    return True
