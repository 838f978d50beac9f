"""One agent's law and memory, as Python drives them. It does no I/O."""

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import AgentError
from sepleq_actors.runtime import memory
from sepleq_actors.runtime.kernel import LEDGER, SEND, STEP, STEP_AND_SEND, UPDATE, Kernel

_CELL_BYTES = 8


def compiled_failure(name: str) -> AgentError:
    return AgentError(
        f"agent {name} failed: its compiled law raised an exception. For a law of your own, "
        'run.engine = "actors" without run.compile shows which'
    )


class Node:
    def __init__(self, name: str, cells: Floats, kernel: Kernel) -> None:
        self.name, self._cells = name, cells
        self._operate, self._handle = kernel(cells)
        # Single cells and payloads move several times faster through memoryviews than NumPy.
        self._numbers = cells.data
        self._bytes = cells.data.cast("B")
        self.stamp = self._numbers[memory.BOOT : memory.SEQ + 1]
        """The boot, epoch and seq of what `send` last gave."""
        self._at = memory.layout_of(cells)
        self._size, self._width = int(cells[memory.SIZE]), int(cells[memory.WIDTH])
        self._outbox = [self._row(self._at.outbox, e) for e in range(int(cells[memory.OUTS]))]
        self._inbox = [
            (
                self._at.heard + e,
                self._at.fresh + e,
                self._at.stamps + 2 * e,
                self._row(self._at.inbox, e),
            )
            for e in range(int(cells[memory.INS]))
        ]
        self.x: Floats = memory.vector(cells, memory.X, self._size)
        self.y: Floats = memory.vector(cells, self._at.y, self._size)
        self.part: Floats = memory.vector(cells, self._at.part, self._size)
        self.total: Floats = memory.vector(cells, self._at.total, self._size)
        self._exchange: Floats = memory.vector(cells, self._at.exchange, self._size + memory.SIGNS)

    def _row(self, begin: int, row: int) -> memoryview:
        start = (begin + row * self._width) * _CELL_BYTES
        return self._bytes[start : start + self._width * _CELL_BYTES]

    def _run(self, operation: int, graph: int) -> None:
        try:
            failed = self._operate(operation, graph, self._handle)
        except Exception as error:
            raise AgentError(f"agent {self.name} failed: {error!r}") from error
        if failed:
            raise compiled_failure(self.name)

    def send(self, graph: int = 0, step_first: bool = False) -> list[memoryview]:
        """A payload for each sending link, valid until the next call."""
        self._run(STEP_AND_SEND if step_first else SEND, graph)
        return self._outbox

    def receive(self, slot: int, boot: int, epoch: int, seq: int, payload: bytes) -> bool:
        """Whether the message was the newest on its link, and so was kept."""
        heard, fresh, stamp, row = self._inbox[slot]
        if newest := memory.admit(self._numbers, heard, fresh, stamp, boot, epoch, seq):
            row[:] = payload
        return newest

    def step(self, graph: int = 0) -> None:
        self._run(STEP, graph)

    def ledger(self, graph: int = 0) -> Floats:
        """With the signs after it, until the next call. It also lets a law start, if it must."""
        self._run(LEDGER, graph)
        return self._exchange

    def update(self, A: Floats, b: Floats, graph: int = 0) -> None:
        # A law that is yet to start must see the old data first, or it counts the change twice.
        self.ledger(graph)
        old_A = memory.matrix(self._cells, self._at.A, self._size, self._size)
        old_b = memory.vector(self._cells, self._at.b, self._size)
        with np.errstate(all="ignore"):
            self._exchange[: self._size] = (A - old_A) @ self.x - (b - old_b)
        old_A[:], old_b[:] = A, b
        self._run(UPDATE, graph)

    def boot(self, boot: int, x: Floats, graph: int = 0, epoch: int = 0) -> None:
        """Lose all memory but the data."""
        memory.begin_epoch(self._numbers, float(epoch))
        self._cells[[memory.BOOT, memory.SEQ, memory.TICK]] = boot, 0, 0
        self.x[:] = x
        self.ledger(graph)

    def apply(self, data: tuple[Floats, Floats] | None, start: Floats, graph: int) -> None:
        """A scripted update, or without data a restart."""
        if data is None:
            self.boot(int(self.stamp[0]) + 1, start, graph)
        else:
            self.update(*data, graph)
