"""A law as one function of (operation, graph, cells), which every runtime calls."""

from collections.abc import Callable

import numpy as np

from sepleq_actors.agent import memory
from sepleq_actors.agent.activity import note_swing, write_activity
from sepleq_actors.agent.memory import FINAL, NEEDS_START, SEQ, TICK, X
from sepleq_actors.agent.views import Incoming, View, exchange_of
from sepleq_actors.base.arrays import Cells, Floats
from sepleq_actors.base.units import BITS_A_NUMBER
from sepleq_actors.model.law import Agent, Law

# One call can do the first three, in this order. MOVE takes a new b from the exchange cells.
STEP, MOVE, SEND, UPDATE, LEDGER, RECEIVE = (1 << k for k in range(6))

Operate = Callable[[int, int, Cells], int]
"""Takes an operation, the graph in force and the cells. Gives 0 unless the law failed."""


def _unheeded(me: Agent, link: int, message: object) -> None:
    pass


def offer_all(sending: Floats, bits: Floats, cells: Cells) -> None:
    """What holds as `send` begins: every link gets a message, of 64 bits a number."""
    sending.fill(1.0)
    bits.fill(BITS_A_NUMBER * cells[memory.WIDTH])


class Offers:
    """The bytes of one agent's `sending` and `bits`, which plain Python handles fastest as one."""

    def __init__(self, cells: Floats, at: memory.Layout[int]) -> None:
        offer_all(cells[at.sending : at.bits], cells[at.bits : at.y], cells)
        self.now = cells[at.sending : at.y].view(np.uint8).data
        self.to_all = self.now.tobytes()

    def offer_all(self, sending: Floats, bits: Floats, cells: Cells) -> None:
        self.now[:] = self.to_all


def operations(
    law: Law,
    view: View,
    incoming: Incoming,
    exchange_in: Callable[[Cells], Floats] = exchange_of,
    offer: Callable[[Floats, Floats, Cells], None] = offer_all,
) -> Operate:
    """`incoming` and `exchange_in` find their parts of the cells."""
    start, send, step, update, ledger = law.hooks
    receive = law.receive or _unheeded
    receives = law.receive is not None
    chooses = law.chooses
    is_users = not law.is_built_in
    # Keeping the clocks takes a tenth of a compiled step, and our leanest laws never look.
    keeps_time = is_users or not law.theory.ignores_time

    def operate(operation: int, graph: int, cells: Cells) -> int:
        me = view(cells, graph)
        if cells[NEEDS_START]:
            cells[NEEDS_START] = 0.0
            start(me)
        if operation & STEP:
            step(me)
            if keeps_time:
                me.fresh.fill(0.0)
                cells[TICK] += 1.0
                cells[memory.NOW] += 1.0
            if is_users and cells[memory.IS_STILL]:
                note_swing(cells)
        if operation & (MOVE | UPDATE):
            change = exchange_in(cells)
            if operation & MOVE:
                for j in range(len(me.b)):
                    new = change[j]
                    change[j] = me.b[j] - new
                    me.b[j] = new
            update(me, change)
        if operation & SEND:
            cells[SEQ] += 1.0
            if chooses:
                offer(me.sending, me.bits, cells)
            send(me)
        elif operation == LEDGER:
            term = exchange_in(cells)
            activity = X + 3 * len(me.x)
            term.fill(0.0)
            ledger(me, term)
            cells[activity + memory.IS_FINAL] = cells[FINAL]
            if is_users:
                write_activity(cells, activity)
        elif receives and operation == RECEIVE:
            link, message = incoming(cells)
            receive(me, int(link[0]), message)
        return 0

    return operate


def interpreted(
    law: Law, cells: Floats, view: View, incoming: Incoming, offers: Offers | None
) -> Operate:
    """The law as the plain Python that it is, for one agent."""
    letter = incoming(cells) if law.receive else (np.empty(0), None)
    exchange = exchange_of(cells)
    offer = offers.offer_all if offers else offer_all
    operate = operations(law, view, lambda _: letter, lambda _: exchange, offer)
    # Compiled, they overflow in silence, and the monitor tells of it.
    return np.errstate(all="ignore")(operate) if law.is_built_in else operate
