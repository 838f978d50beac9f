"""An event loop that never waits."""

import asyncio


class VirtualLoop(asyncio.SelectorEventLoop):
    """Jumps over its waits, so that times can be asserted exactly."""

    def __init__(self):
        super().__init__()
        self.now, select = 0.0, self._selector.select

        def jump(timeout):
            if timeout is None:  # Only a thread can wake the loop.
                return select(None)
            self.now += timeout
            return select(0)

        self._selector.select = jump

    def time(self):
        return self.now


def in_virtual_time(coroutine):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(coroutine)
