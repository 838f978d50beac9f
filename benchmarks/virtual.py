"""An event loop that never waits."""

import asyncio

from anyio import to_thread


class VirtualLoop(asyncio.SelectorEventLoop):
    """Jumps over its waits, so that times can be asserted exactly."""

    def __init__(self):
        super().__init__()
        self.now, self.threads, select = 0.0, None, self._selector.select

        def jump(timeout):
            if timeout is None:  # Only a thread can wake the loop.
                return select(None)
            if timeout and self.threads is not None and self.threads.borrowed_tokens:
                return select(0.001)  # Work on a thread takes no time, however busy the machine.
            self.now += timeout
            return select(0)

        self._selector.select = jump

    def time(self):
        return self.now


def in_virtual_time(coroutine):
    async def main():
        asyncio.get_running_loop().threads = to_thread.current_default_thread_limiter()
        return await coroutine

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main())
