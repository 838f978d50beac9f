"""Blocks that a host may close in any order, and from any task."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, TypeVar

import anyio

T = TypeVar("T")


async def _wait_out(task: asyncio.Task[None]) -> None:
    """Until it has ended, even if the caller is cancelled meanwhile. That is raised afterwards."""
    cancelled = None
    with anyio.CancelScope(shield=True):
        while not task.done():
            try:
                await asyncio.wait([task])
            except asyncio.CancelledError as error:
                cancelled = error
    if cancelled is not None:
        raise cancelled


@asynccontextmanager
async def in_own_task(block: AbstractAsyncContextManager[T], name: str) -> AsyncIterator[T]:
    """Enter and leave `block` in a task of its own, since a task group is bound to its task.

    If the block fails while it is open, the task that opened it is cancelled, and gets the error
    as it leaves. That is how a task group behaves.
    """
    host = asyncio.current_task()
    assert host is not None
    opened: asyncio.Future[T] = asyncio.get_running_loop().create_future()
    closing = asyncio.Event()
    opening = anyio.CancelScope()
    has_cancelled_host = False

    async def hold_open() -> None:
        with opening:
            async with block as value:
                opened.set_result(value)
                await closing.wait()

    def tell_host(task: asyncio.Task[None]) -> None:
        nonlocal has_cancelled_host
        if not (closing.is_set() or task.cancelled()) and task.exception() is not None:
            has_cancelled_host = host.cancel()

    task = asyncio.create_task(hold_open(), name=name)
    try:
        either: list[asyncio.Future[Any]] = [opened, task]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if task.done():
            task.result()
        task.add_done_callback(tell_host)
        yield opened.result()
    finally:
        closing.set()
        if not opened.done():
            opening.cancel()
        if has_cancelled_host:
            host.uncancel()
        try:
            await _wait_out(task)
        finally:
            if not task.cancelled() and (error := task.exception()) is not None:
                raise error from error.__cause__
