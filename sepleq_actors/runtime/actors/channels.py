"""How actors talk. Only a wake-up is awaited; everything else is drained without a wait."""

from typing import Generic, TypeVar

import anyio

T = TypeVar("T")


class Channel(Generic[T]):
    """Many senders and one receiver."""

    def __init__(self) -> None:
        self._items: list[T] = []

    def send(self, item: T) -> None:
        self._items.append(item)

    def drain(self) -> list[T]:
        items, self._items = self._items, []
        return items


class Rounds(Generic[T]):
    """One leader announces a value and waits until every follower has dealt with it."""

    def __init__(self, followers: int) -> None:
        self._followers = self._busy = followers
        self._announced, self._all_done = anyio.Event(), anyio.Event()
        self._value: T

    async def announce(self, value: T) -> None:
        await self._followers_done()
        announced, self._announced, self._all_done = self._announced, anyio.Event(), anyio.Event()
        self._value, self._busy = value, self._followers
        announced.set()
        await self._followers_done()

    async def _followers_done(self) -> None:
        if self._busy:
            await self._all_done.wait()

    async def next(self) -> T:
        """Report the last value dealt with, and wait for another."""
        self._busy -= 1
        if not self._busy:
            self._all_done.set()
        await self._announced.wait()
        return self._value
