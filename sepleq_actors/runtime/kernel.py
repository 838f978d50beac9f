"""A law as one function of (operation, graph, cells), which every runtime calls."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sepleq_actors.algorithms.law import Law
from sepleq_actors.algorithms.registry import is_built_in
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.fingerprint import names_reached
from sepleq_actors.runtime import memory
from sepleq_actors.runtime.memory import FINAL, NEEDS_START, SEQ, TICK, X, vector
from sepleq_actors.runtime.views import View, lasting, view_of

STEP, SEND, UPDATE, LEDGER = 1, 2, 4, 8
STEP_AND_SEND = STEP | SEND
"""Ends one step and begins the next, in a single call."""

Operate = Callable[[int, int, Any], int]
"""Takes an operation, the graph in force and the cells. Gives 0 unless the law failed."""
Kernel = Callable[[Floats], tuple[Operate, Any]]
"""For an agent's cells: that function, and the cells in the form that it takes."""


def _pulse(cells: Any, at: memory.Layout) -> float:
    """The size of the law's own state, by which the monitor sees that it is still at work."""
    size = 0.0
    for i in range(at.state, at.outbox):
        size += abs(cells[i])
    return size


def _own_pulse(cells: Any) -> float:
    return _pulse(cells, memory.layout_of(cells))


def _no_pulse(cells: Any) -> float:
    return 0.0


def _as_it_is(cells: Any) -> Any:
    return cells


def operations(
    law: Law, view: View, whole: Any = _as_it_is, held: Any = _as_it_is, pulse: Any = _own_pulse
) -> Operate:
    """`whole` gives the cells as arrays are cut from them, and `held` a view as laws take it."""
    start, send, step, update, ledger = law.hooks
    pulse = _no_pulse if is_built_in(law) else pulse
    # Keeping these up takes a tenth of a compiled step, and most built-in laws never look.
    timed = not is_built_in(law) or bool(
        {"tick", "fresh"} & names_reached(*law.hooks, with_ours=True)
    )

    def operate(operation: int, graph: int, cells: Any) -> int:
        me = held(view(cells, graph))
        if cells[NEEDS_START]:
            cells[NEEDS_START] = 0.0
            start(me)
        if operation & STEP:
            step(me)
            if timed:
                me.fresh.fill(0.0)
                cells[TICK] += 1.0
                me = held(view(cells, graph))
        if operation & SEND:
            cells[SEQ] += 1.0
            send(me)
        if operation >= UPDATE:
            m = len(me.x)
            exchange = vector(whole(cells), X + 2 * m, m)
            if operation == UPDATE:
                update(me, exchange)
            else:
                exchange.fill(0.0)
                ledger(me, exchange)
                cells[X + 3 * m + memory.IS_FINAL] = cells[FINAL]
                cells[X + 3 * m + memory.PULSE] = pulse(cells)
        return 0

    return operate


def interpreted(law: Law) -> Kernel:
    """The law as the plain Python that it is."""
    view = view_of(law)

    def kernel(cells: Floats) -> tuple[Operate, Any]:
        kept, pulse = lasting(view, cells), partial(_pulse, at=memory.layout_of(cells))
        return operations(law, kept, lambda _: cells, pulse=pulse), cells.data

    return kernel
