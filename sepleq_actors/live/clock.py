"""The wall clock. Each agent has its own, and waits for no other."""

import anyio


class WallClock:
    """Ticks on a fixed grid, so that lateness never adds up."""

    def __init__(self, period: float) -> None:
        self._period, self._origin = period, anyio.current_time()
        self.ticks = self.skipped = 0

    async def tick(self) -> None:
        """Wait for the next tick. Those that a stall has passed are skipped, not made up."""
        due = self._origin + (self.ticks + self.skipped + 1) * self._period
        await anyio.sleep_until(due)
        self.skipped += max(0, int((anyio.current_time() - due) / self._period))
        self.ticks += 1
