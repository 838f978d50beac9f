"""A law as one function of (operation, graph, cells), which every runtime calls."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sepleq_actors.algorithms.law import Law
from sepleq_actors.base.arrays import Floats
from sepleq_actors.runtime import memory
from sepleq_actors.runtime.memory import FINAL, NEEDS_START, SEQ, TICK, X, vector
from sepleq_actors.runtime.views import View

# One call can do the first three, in this order. MOVE takes a new b from the exchange cells.
STEP, MOVE, SEND, UPDATE, LEDGER, RECEIVE = (1 << k for k in range(6))

Operate = Callable[[int, int, Any], int]
"""Takes an operation, the graph in force and the cells. Gives 0 unless the law failed."""


def _pulse(state: Floats) -> float:
    """The size of the law's own state, by which the monitor sees that it is still at work."""
    size = 0.0
    for value in state:
        size += abs(value)
    return size


def _own_state(cells: Any) -> Any:
    at = memory.layout_of(cells)
    return vector(cells, at.state, at.outbox - at.state)


def _exchange(cells: Any) -> Any:
    m = int(cells[memory.SIZE])
    return vector(cells, X + 2 * m, m)


def _unheeded(me: Any, link: int, message: Any) -> None:
    pass


def operations(
    law: Law,
    view: View,
    incoming: Any,
    exchange_in: Any = _exchange,
    state_in: Any = _own_state,
) -> Operate:
    """The last three find their parts of the cells."""
    start, send, step, update, ledger = law.hooks
    receive, receives, own = law.receive or _unheeded, bool(law.receive), not law.is_built_in
    # Keeping these up takes a tenth of a compiled step, and most laws never look.
    timed, tells_fresh, chooses = own or law.mentions("tick"), law.mentions("fresh"), law.chooses

    reads_tick = law.mentions("tick")

    def operate(operation: int, graph: int, cells: Any) -> int:
        me = view(cells, graph)
        if cells[NEEDS_START]:
            cells[NEEDS_START] = 0.0
            start(me)
        if operation & STEP:
            step(me)
            if tells_fresh:
                me.fresh.fill(0.0)
            if timed:
                cells[TICK] += 1.0
            if reads_tick:
                me = view(cells, graph)
        if operation & (MOVE | UPDATE):
            change = exchange_in(cells)
            if operation & MOVE:
                for j in range(len(me.b)):
                    me.b[j], change[j] = change[j], me.b[j] - change[j]
            update(me, change)
        if operation & SEND:
            cells[SEQ] += 1.0
            if chooses:
                me.sending.fill(1.0)
                me.bits.fill(64.0 * cells[memory.WIDTH])
            send(me)
        elif operation == LEDGER:
            term, signs = exchange_in(cells), X + 3 * len(me.x)
            term.fill(0.0)
            ledger(me, term)
            cells[signs + memory.IS_FINAL] = cells[FINAL]
            cells[signs + memory.PULSE] = _pulse(state_in(cells)) if own else 0.0
        elif receives and operation == RECEIVE:
            link, message = incoming(cells)
            receive(me, int(link[0]), message)
        return 0

    return operate


def interpreted(law: Law, cells: Floats, view: View, incoming: Any) -> Operate:
    """The law as the plain Python that it is, for one agent."""
    letter = incoming(cells) if law.receive else None
    exchange, state = _exchange(cells), _own_state(cells).data
    operate = operations(law, view, lambda _: letter, lambda _: exchange, lambda _: state)
    # Compiled, they overflow in silence, and the monitor tells of it.
    return np.errstate(all="ignore")(operate) if law.is_built_in else operate
