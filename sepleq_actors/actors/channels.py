"""How actors talk. Only a wake-up is awaited; everything else is drained without a wait."""

import asyncio
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Channel(Generic[T]):
    """Many senders and one receiver."""

    __slots__ = ("items", "send")

    def __init__(self) -> None:
        self.items: list[T] = []
        self.send: Callable[[T], None] = self.items.append

    def drain(self) -> list[T]:
        items = self.items.copy()
        self.items.clear()
        return items


class Rounds(Generic[T]):
    """One leader announces a value and waits until every follower has dealt with it.

    Followers share one future, so cancelling one cancels all. An event would make a future for
    each of them on every round, and take quadratic time to cancel.
    """

    def __init__(self, followers: int) -> None:
        self._followers = self._busy = followers
        self._loop = asyncio.get_running_loop()
        self._announced: asyncio.Future[T] = self._loop.create_future()
        self._all_done: asyncio.Future[None] | None = None

    async def announce(self, value: T) -> None:
        if self._busy:
            await self._followers_done()
        announced = self._announced
        self._announced = self._loop.create_future()
        self._busy = self._followers
        announced.set_result(value)
        # The followers are queued ahead of us now, so this one turn is usually enough.
        await asyncio.sleep(0)
        if self._busy:
            await self._followers_done()

    def _followers_done(self) -> asyncio.Future[None]:
        self._all_done = self._loop.create_future()
        return self._all_done

    def next(self) -> asyncio.Future[T]:
        """Report the last value dealt with, and wait for another."""
        self._busy -= 1
        if not self._busy and self._all_done is not None and not self._all_done.done():
            self._all_done.set_result(None)
        return self._announced
