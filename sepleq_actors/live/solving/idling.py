"""When a group whose law verifies its answers is awake, and when it rests.

An agent that lacks the answer that it wants keeps calling. Each call is passed on, and keeps all
who hear it awake for a while. At rest an agent takes no steps, and sends only a slow heartbeat.
"""

import math

from sepleq_actors.live.gossip import Call
from sepleq_actors.live.shares.share import Share

_LINGER_TICKS = 100
_CALL_EVERY = 25
HEARTBEAT_SECONDS = 0.8
_CALLS_AN_AGENT = 8
_SPARE_ROOM = 256


class Waking:
    """Whether one agent is awake, and the calls that it has to pass on."""

    def __init__(self, share: Share, process: int) -> None:
        self._share = share
        self._process = process
        self._serial = 0
        self._heard: dict[Call, None] = {}
        """The latest calls, as an ordered set."""
        self._to_pass_on: Call | None = None
        self._linger = _LINGER_TICKS
        self._until_call = 0
        self.awake_for = 0
        """The ticks since it last rested."""

    def hear(self, call: Call) -> bool:
        """Gives whether it is news."""
        if call in self._heard:
            return False
        self._heard[call] = None
        self._to_pass_on = call
        if len(self._heard) > _CALLS_AN_AGENT * self._share.agents + _SPARE_ROOM:
            del self._heard[next(iter(self._heard))]
        self._linger = max(self._linger, math.ceil(min(call.seconds, 3_600) / self._share.period))
        return True

    @property
    def is_awake(self) -> bool:
        return self._linger > 0

    def tick(self, wanting: bool) -> Call | None:
        """Gives the call to send, if there is one. Another's serves as well as its own."""
        if wanting and self._to_pass_on is None and self._until_call <= 0:
            self._serial += 1
            seconds = _LINGER_TICKS * self._share.period
            self.hear(
                Call(
                    name=self._share.name,
                    process=self._process,
                    serial=self._serial,
                    seconds=seconds,
                )
            )
        call = self._to_pass_on
        self._to_pass_on = None
        self._linger = max(self._linger - 1, 1 if wanting else 0)
        if self.is_awake:
            self._until_call -= 1
            self.awake_for += 1
        else:
            self._until_call = 0
            self.awake_for = 0
        if call:
            self._until_call = _CALL_EVERY
        return call
