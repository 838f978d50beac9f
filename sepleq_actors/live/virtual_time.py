"""An event loop that jumps over its waits, for testing services."""

import asyncio
import logging
import math
import selectors
import threading
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import Executor
from typing import Any, TypeVar, TypeVarTuple

from anyio import CapacityLimiter, to_thread

from sepleq_actors.base.errors import InputError, SepleqError
from sepleq_actors.base.logs import log

T = TypeVar("T")
Ts = TypeVarTuple("Ts")

_POLL_SECONDS = 0.002
# A thread that takes longer may be waiting for a timer, so the clock then follows real time.
_LONGEST_FREEZE_SECONDS = 10
_FIRST_BOOT = 10**15
_RESOLUTION = 1e-9
_SECONDS_BEFORE_WARNING = 5
_DEADLOCK = "every task waits, and there is no timer, socket or thread at work to wake one"


def _is_ours(thread: threading.Thread) -> bool:
    """The loop's own thread, or one of a pool, of which it is known when it is at work."""
    is_pooled = thread.name.startswith(("asyncio_", "AnyIO worker"))
    return is_pooled or thread is threading.current_thread()


class _Clock(selectors.DefaultSelector):
    """The loop tells its selector how long it is until the next timer. This moves time there."""

    def __init__(self, is_thread_at_work: Callable[[], bool]) -> None:
        super().__init__()
        self.now = 0.0
        self._is_thread_at_work = is_thread_at_work
        self._frozen_for = 0.0
        self.hears_signals = False

    def _wait_without_timer(self) -> list[tuple[selectors.SelectorKey, int]]:
        # The loop has one socket of its own, through which threads and signals wake it.
        if len(self.get_map()) > 1 or self.hears_signals or self._is_thread_at_work():
            return super().select(None)
        others = [thread for thread in threading.enumerate() if not _is_ours(thread)]
        if ready := super().select(_SECONDS_BEFORE_WARNING if others else 0):
            return ready
        if not others:
            raise SepleqError(f"nothing is left to wait for: {_DEADLOCK}")
        words = f"Nothing is left to wait for, unless another thread calls in: {_DEADLOCK}."
        log("virtual_time_waits", logging.WARNING, message=words)
        return super().select(None)

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            return self._wait_without_timer()
        if self._is_thread_at_work():
            return self._wait_for_thread(min(timeout, _POLL_SECONDS))
        self._frozen_for = 0.0
        if ready := super().select(0):
            return ready
        self.now += timeout
        if self.now + _RESOLUTION == self.now:  # The loop runs only timers that are before that.
            self.now = math.nextafter(self.now, math.inf)
        return []

    def _wait_for_thread(self, timeout: float) -> list[tuple[selectors.SelectorKey, int]]:
        began = time.monotonic()
        ready = super().select(timeout)
        waited = time.monotonic() - began
        self._frozen_for += waited
        if self._frozen_for > _LONGEST_FREEZE_SECONDS:
            self.now += min(waited, timeout)
        return ready


class VirtualLoop(asyncio.SelectorEventLoop):
    """Its time begins at 0, and stands still while asyncio's or anyio's threads are at work."""

    def __init__(self) -> None:
        self.anyio_threads: CapacityLimiter | None = None
        self._jobs = set[object]()
        self._last_boot = 0
        self._virtual_clock = _Clock(self._is_thread_at_work)
        super().__init__(self._virtual_clock)
        # asyncio takes the host's, which is 15.6 ms on some, and fires timers early by that much.
        self._clock_resolution = _RESOLUTION

    def add_signal_handler(self, *args: Any) -> None:  # type: ignore[override]
        super().add_signal_handler(*args)
        self._virtual_clock.hears_signals = True

    def _is_thread_at_work(self) -> bool:
        if self._jobs or (self.anyio_threads and self.anyio_threads.borrowed_tokens):
            return True
        # anyio has no public list of the jobs under a caller's own limiter, but its threads tell.
        return any(
            getattr(getattr(thread, "queue", None), "unfinished_tasks", 0)
            for thread in threading.enumerate()
            if getattr(thread, "loop", None) is self
        )

    def time(self) -> float:
        return self._virtual_clock.now

    def microseconds(self) -> int:
        """In place of the wall clock's, so that a run repeats exactly."""
        return _FIRST_BOOT + round(self.time() * 1e6)

    def seconds_since(self, microseconds: int) -> float:
        return self.time() - (microseconds - _FIRST_BOOT) / 1e6

    def boot_number(self) -> int:
        self._last_boot = max(self._last_boot + 1, self.microseconds())
        return self._last_boot

    def run_in_executor(
        self, executor: Executor | None, func: Callable[[*Ts], T], *args: *Ts
    ) -> asyncio.Future[T]:
        job = super().run_in_executor(executor, func, *args)
        self._jobs.add(job)
        job.add_done_callback(self._jobs.discard)
        return job

    async def shutdown_default_executor(self, *args: Any, **named: Any) -> None:
        # It waits for a thread of its own, under a timeout.
        self._jobs.add("shutdown")
        await super().shutdown_default_executor(*args, **named)


def run_in_virtual_time(coroutine: Coroutine[Any, Any, T]) -> T:
    """Like `asyncio.run`, on a loop whose clock jumps to the next timer whenever all tasks wait.

    Work given to `asyncio.to_thread`, `run_in_executor` or anyio's `to_thread` takes no virtual
    time, for its first ten seconds. The clock doesn't wait for other threads or for processes.
    Where nothing is left that could wake any task, it raises `SepleqError`.
    """
    if not asyncio.iscoroutine(coroutine):
        raise InputError("run_in_virtual_time takes a coroutine; pass main(), and not main")

    async def main() -> T:
        loop = asyncio.get_running_loop()
        assert isinstance(loop, VirtualLoop)
        loop.anyio_threads = to_thread.current_default_thread_limiter()
        return await coroutine

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        coroutine.close()
        raise InputError("run_in_virtual_time makes its own loop; call it from a plain `def`")
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main())
