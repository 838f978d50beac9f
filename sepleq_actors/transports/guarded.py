"""Keeps a transport that raises from ending its agent."""

import asyncio
import math

from sepleq_actors.base.logs import Throttled
from sepleq_actors.transports.transport import Address, Transport, Wrapper

# Longer than a resting agent's heartbeat, so that a lasting failure never seems to have ended.
_REMEMBERED_SECONDS = 2


class Guarded(Wrapper):
    """Takes an exception from `send` as the loss of that message."""

    def __init__(self, transport: Transport) -> None:
        super().__init__(transport)
        self.failures = 0
        self._loop = asyncio.get_running_loop()
        self._log = Throttled()
        self._failed_at = -math.inf
        self._problem = ""

    def send(self, sender: str, to: Address, data: bytes) -> None:
        try:
            self._inner.send(sender, to, data)
        except Exception as error:
            self.failures += 1
            self._failed_at = self._loop.time()
            receiver = "the monitor" if to.agent is None else f"agent {to.agent}"
            self._problem = (
                f"The transport's send raised {error!r:.200}, so a message to {receiver} was lost."
            )
            self._log.warning("send_failed", type(error).__name__, message=self._problem)

    def problems(self) -> list[str]:
        is_recent = self._loop.time() - self._failed_at < _REMEMBERED_SECONDS
        return [*super().problems(), *([self._problem] if is_recent else [])]
