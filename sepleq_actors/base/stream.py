"""A bounded stream, which loses its oldest items and never holds up its writer."""

from collections import deque
from typing import Generic, Self, TypeVar

import anyio

from sepleq_actors.base.units import require_count

T = TypeVar("T")


class Stream(Generic[T]):
    """Not a generator, so that one left half read needs no closing, and no task to close it."""

    def __init__(self, size: int) -> None:
        require_count(size, "buffer")
        self._items: deque[T] = deque(maxlen=size)
        self._changed: anyio.Event | None = None
        self._closed = False
        self._has_reader = False
        self.lost = 0
        """How many items were pushed out unread."""

    def push(self, item: T) -> None:
        self.lost += len(self._items) == self._items.maxlen
        self._items.append(item)
        self._wake()

    @property
    def backlog(self) -> int:
        """The items that a reader has yet to take; 0 until it has taken one."""
        return len(self._items) if self._has_reader else 0

    def close(self) -> None:
        self._closed = True
        self._wake()

    def _wake(self) -> None:
        if self._changed is not None:
            self._changed.set()
            self._changed = None

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        # No pause while items wait, so that a reader keeps up with many for each turn of the loop.
        while not self._items:
            if self._closed:
                raise StopAsyncIteration
            self._changed = self._changed or anyio.Event()
            await self._changed.wait()
        self._has_reader = True
        return self._items.popleft()
