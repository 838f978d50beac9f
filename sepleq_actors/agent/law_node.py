"""A `Law` and its block of cells, as a node."""

import ctypes
from collections.abc import Callable
from functools import cache
from itertools import compress
from math import ceil, trunc
from typing import cast

import numpy as np

from sepleq_actors.agent import memory
from sepleq_actors.agent.kernel import (
    LEDGER,
    MOVE,
    RECEIVE,
    SEND,
    STEP,
    UPDATE,
    Offers,
    Operate,
    interpreted,
)
from sepleq_actors.agent.messages import message_type, stamped
from sepleq_actors.agent.node import NO_STEP, Failed, Mail, Node, Stamped
from sepleq_actors.agent.views import Incoming, View, lasting
from sepleq_actors.base.arrays import Cells, Flags, Floats
from sepleq_actors.base.units import BITS_A_NUMBER
from sepleq_actors.model.law import Agent, Law, RowsBehind
from sepleq_actors.network.schedule import TICKING

COMPILED_FAILURE = (
    "its compiled law raised an exception. For a law of your own, "
    'run.engine = "actors" without run.compile shows which'
)
BAD_BITS = "me.bits must be a finite number, 0 or more"
_CELL_BYTES = 8
Kernel = Callable[[Floats], tuple[Operate, Cells]]
"""For an agent's cells: its compiled law, and the cells in the form that it takes."""


def lend_generator(cells: Floats, rng: np.random.Generator) -> None:
    """Let compiled code draw from it, for as long as the caller keeps it."""
    inside = rng.bit_generator.ctypes
    draws = inside.next_uint64, inside.next_uint32, inside.next_double
    addresses = [inside.state_address, *(ctypes.cast(f, ctypes.c_void_p).value for f in draws)]
    memory.vector(cells, memory.layout_of(cells).random, memory.RANDOM_CELLS)[:] = addresses


class LawNode(Node):
    """Moves payloads into and out of an agent's cells, and calls its law on them."""

    def __init__(
        self,
        name: str,
        law: Law,
        cells: Floats,
        views: tuple[View, Incoming],
        source: Callable[[], np.random.Generator],
    ) -> None:
        self.name = name
        self.law = law
        self.out = []
        self._cells = cells
        self._source = cache(source)
        view, incoming = views
        self._view = lasting(view, cells, self._source)
        at = memory.layout_of(cells)
        self._offers = Offers(cells, at) if law.chooses else None
        self._operate = interpreted(law, cells, self._view, incoming, self._offers)
        # Single cells and payloads move several times faster through memoryviews than NumPy.
        numbers = cast("memoryview[float]", cells.data)
        self._numbers = numbers
        self._handle: Cells = numbers
        self._bytes = numbers.cast("B")
        self._stamp = numbers[memory.BOOT : memory.SEQ + 1]
        m = int(cells[memory.SIZE])
        width = int(cells[memory.WIDTH])
        self._at = at
        self._size = m
        self._width = width
        outs = int(cells[memory.OUTS])
        sent_on = range(outs if law.sends else 0)
        ins = int(cells[memory.INS])
        self._outbox = [(e, self._span(at.outbox + e * width, width)) for e in sent_on]
        self._up_outbox = self._outbox
        hears = int(cells[memory.HEARS])
        self._inbox = [
            (at.heard + e, at.fresh + e, at.stamps + 2 * e, self._span(at.inbox + e * hears, hears))
            for e in range(ins)
        ]
        self._sent_at = numbers[at.sent_at : at.age] if cells[memory.KNOWS_PEERS] else None
        self._sending = numbers[at.sending : at.bits]
        self._incoming = self._span(at.incoming + 1, hears) if law.receive else None
        self._new_b = self._span(at.exchange, m)
        self._exchange = cells[at.exchange : at.part]
        self._x = memory.vector(cells, memory.X, m)
        self.y = memory.vector(cells, at.y, m)
        self.sensed = cells[at.sensed : at.action]
        self.action = cells[at.action : at.v_bar]
        graphs = int(cells[memory.GRAPHS])
        self._weights = [
            memory.matrix(cells, at.out_weight, graphs, outs),
            memory.matrix(cells, at.in_weight, graphs, ins),
        ]
        self._full_weights = [weights.copy() for weights in self._weights]
        self._kind = message_type(law, m, int(cells[memory.N]))
        self._index = int(cells[memory.INDEX])

    def _span(self, begin: int, cells: int) -> memoryview:
        return self._bytes[begin * _CELL_BYTES : (begin + cells) * _CELL_BYTES]

    def use(self, kernel: Kernel) -> None:
        """Go on in compiled code."""
        if not self.law.is_built_in:
            lend_generator(self._cells, self._source())
        self._operate, self._handle = kernel(self._cells)

    @property
    def me(self) -> Agent:
        return self._view(self._cells, 0)

    @property
    def x(self) -> Floats:
        return np.asarray(self._x)

    @property
    def stamp(self) -> tuple[int, int, int]:
        boot, epoch, seq = map(int, self._stamp)
        return boot, epoch, seq

    @property
    def final(self) -> bool:
        return bool(self._numbers[memory.FINAL])

    def _run(self, operation: int, graph: int) -> None:
        if self._operate(operation, graph, self._handle):
            raise Failed(COMPILED_FAILURE)

    def set_sensed_age(self, seconds: float) -> None:
        self._numbers[memory.SENSED_AGE] = seconds

    @property
    def has_read_age(self) -> bool:
        return bool(self._numbers[memory.HAS_READ_AGE])

    def receive(self, slot: int, message: Stamped, sent_at: float = 0.0, graph: int = 0) -> bool:
        heard, fresh, stamp, row = self._inbox[slot]
        if newest := memory.admit(
            self._numbers, heard, fresh, stamp, message.boot, message.epoch, message.seq
        ):
            row[:] = message.packed
            if self._sent_at is not None:
                self._sent_at[slot] = sent_at
        if self._incoming is not None:
            self._numbers[self._at.incoming] = slot
            self._incoming[:] = message.packed
            self._run(RECEIVE, graph)
        return newest

    def turn(self, mail: Mail, finish: int, begin: int, graph: int, b: bytes | None = None) -> None:
        for slot, message, sent_at in mail:
            self.receive(slot, message, sent_at, graph)
        operation = SEND if begin == TICKING else 0
        if finish == TICKING:
            operation |= STEP
        elif finish != NO_STEP:
            self._numbers[memory.NOW] += 1.0  # As the kernel does after a step.
        if b is not None:
            self._new_b[:] = b
            operation |= MOVE
        if operation and self._operate(operation, graph, self._handle):
            raise Failed(COMPILED_FAILURE)
        if begin != TICKING:
            return
        offers = self._offers
        has_chosen = offers is not None and offers.now.tobytes() != offers.to_all
        if has_chosen and not any(self._sending):
            return
        first_link = self.first_link
        bits = BITS_A_NUMBER * self._width
        boot, epoch, seq = self._stamp
        boot = trunc(boot)  # Faster than int.
        epoch = trunc(epoch)
        seq = trunc(seq)
        for slot, payload in self._up_outbox:
            if not has_chosen or (bits := self._chosen(slot)) >= 0:
                message = stamped(self._kind, self._index, boot, epoch, seq, payload.tobytes())
                self.out.append((first_link + slot, message, bits))

    def set_links(self, sending: Flags, listening: Flags) -> None:
        for weights, full, up in zip(
            self._weights, self._full_weights, (sending, listening), strict=True
        ):
            np.multiply(full, up, out=weights)
        self._up_outbox = list(compress(self._outbox, sending.tolist()))

    def set_clock(self, steps: float) -> None:
        self._numbers[memory.NOW] = steps

    def _chosen(self, slot: int) -> int:
        """The bits that the law sends on that link, or -1 if it is silent there."""
        if not self._numbers[self._at.sending + slot]:
            return -1
        if not 0 <= (bits := self._numbers[self._at.bits + slot]) <= memory.MOST_BITS:
            raise Failed(BAD_BITS)
        return ceil(float(bits))

    def ledger(self, graph: int = 0) -> Floats:
        self._run(LEDGER, graph)
        return self._exchange

    def watch_activity(self, is_wanted: bool) -> None:
        self._numbers[memory.IS_WATCHED] = float(is_wanted)

    def update(self, A: Floats, b: Floats, graph: int = 0, factor: RowsBehind = None) -> None:
        # A law that is yet to start must see the old data first, or it counts the change twice.
        self.ledger(graph)
        me = self.me
        with np.errstate(all="ignore"):
            self._exchange[: self._size] = (A - me.A) @ me.x - (b - me.b)
        me.A[:] = A
        me.b[:] = b
        self._run(UPDATE, graph)

    def wipe(self, boot: int, x: Floats, epoch: int = 0) -> None:
        self._cells[self._at.y :] = 0.0
        self._cells[[memory.BOOT, memory.EPOCH, memory.NEEDS_START]] = boot, epoch, 1
        self._cells[[memory.SEQ, memory.TICK, memory.FINAL]] = 0
        self._x[:] = x
        self.action[:] = 0.0

    def start(self, graph: int = 0) -> None:
        self.ledger(graph)

    def nudge(self, change: Floats) -> None:
        self._x += change

    def field(self, name: str) -> Floats | None:
        return np.asarray(getattr(self.me.state, name)) if name in self.law.state else None
