"""One connection to one NATS server. It is never reconnected: a new one takes its place.

nats-py's own reconnecting can end for good without a word, when closing raises, and can hang on a
server that has frozen with data unsent (nats.py issue 671).
"""

import re
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import anyio

from sepleq_actors.base.errors import InputError, ungrouped

if TYPE_CHECKING:
    from nats.aio.client import Client
    from nats.aio.msg import Msg
    from nats.aio.subscription import Subscription


QUEUED = 4_096
_CLOSING_SECONDS = 1
_LONGEST_QUEUE_SECONDS = 120
_VIOLATION = re.compile(r'permissions violation for (publish|subscription) to "([^"]*)"')


def lacks_tls(error: Exception | None) -> bool:
    """Whether TLS was asked for, and the server offers none."""
    return isinstance(error, import_module("nats.errors").SecureConnWantedError)


def is_refusal(error: Exception | None) -> bool:
    """Whether it is about secrets or certificates, and not about the network."""
    words = ("authoriz", "authentic", "certificate")
    return lacks_tls(error) or any(word in str(error).lower() for word in words)


def cause_of(error: Exception | None) -> str:
    if lacks_tls(error):
        return "TLS was asked for and the server offers none, so no secret was sent"
    # A parser's error may quote the address, secrets and all.
    return re.sub(r"\S*@", "", str(error or "")).removeprefix("nats: ")[:200] or "no answer"


async def apart(work: Callable[[], Coroutine[object, object, object]]) -> None:
    """In a task of its own, since the client may swallow a cancel that is meant for its caller.

    It catches `CancelledError` in places, and on Python 3.11 so does the `wait_for` that it uses.
    """
    with ungrouped():
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(work)


class Session:
    """A client with its subscriptions, and what the server has forbidden it."""

    def __init__(self, client: "Client", on_error: Callable[[Exception], Awaitable[None]]) -> None:
        self.client = client
        self._on_error = on_error
        self.error: Exception | None = None
        self._forbidden: dict[tuple[str, str], float] = {}
        self._subscriptions: dict[object, Subscription] = {}
        self._waits: dict[anyio.CancelScope, float] = {}
        """For the server's reply, each with the silence that it allows."""
        self._connecting: anyio.CancelScope | None = None

    async def _failed(self, error: Exception) -> None:
        self.error = error
        if found := _VIOLATION.search(str(error).lower()):
            self._forbidden[found[1], found[2]] = time.monotonic()
        await self._on_error(error)
        if self._connecting is not None:
            self._connecting.cancel()  # Or the client would try the same server for ever.

    async def connect(self, server: str, timeout: float, options: dict[str, Any]) -> bool:
        own: dict[str, Any] = {
            "allow_reconnect": False,
            "dont_randomize": True,
            "error_cb": self._failed,
        }
        with anyio.move_on_after(timeout) as self._connecting:
            try:
                await apart(partial(self.client.connect, server, **options | own))
            except TypeError as error:
                raise InputError(f"open_nats: {error}") from None
            except Exception as error:  # Its own errors, and those of sockets, TLS and key files.
                self.error = error
        self._connecting = None
        return bool(self.client.is_connected)

    async def answers(self, within: float) -> bool:
        """Whether the server has dealt with all that was sent so far.

        On a slow link the reply waits behind other messages, so each of those renews the time.
        """
        deadline = anyio.CancelScope(deadline=anyio.current_time() + within)
        self._waits[deadline] = within
        try:
            with deadline, suppress(Exception):
                # A refusal comes before a ping's reply, but the first ping may overtake us.
                for _ in range(2):
                    await apart(partial(self.client.flush, _LONGEST_QUEUE_SECONDS))
                return bool(self.client.is_connected)
            return False
        finally:
            del self._waits[deadline]

    def forbids(self, action: str, subject: str, since: float = 0) -> bool:
        return self._forbidden.get((action, subject.lower()), -1) >= since

    def forbidden_sending(self, since: float) -> list[str]:
        refusals = list(self._forbidden.items())
        return [
            subject for (action, subject), at in refusals if action == "publish" and at >= since
        ]

    async def subscribe(self, subject: str, received: Callable[["Msg"], Awaitable[None]]) -> None:
        await self.unsubscribe(received)
        self._forbidden.pop(("subscription", subject.lower()), None)

        async def heard(message: "Msg") -> None:
            for wait, within in self._waits.items():
                # Moving a deadline takes a new timer, which is too slow for every message.
                if (renewed := anyio.current_time() + within) > wait.deadline + within / 10:
                    wait.deadline = renewed
            await received(message)

        async def subscribe() -> None:
            self._subscriptions[received] = await self.client.subscribe(
                subject, cb=heard, pending_msgs_limit=QUEUED, pending_bytes_limit=64 << 20
            )

        with suppress(Exception):  # On a lost connection; the next one subscribes again.
            await apart(subscribe)

    def has(self, received: object) -> bool:
        return received in self._subscriptions

    async def unsubscribe(self, received: object) -> None:
        if (subscription := self._subscriptions.pop(received, None)) is not None:
            with anyio.move_on_after(_CLOSING_SECONDS, shield=True), suppress(Exception):
                await subscription.unsubscribe()
            # Where closing fails or stalls, the client leaves its tasks running.
            subscription._stop_processing()

    async def close(self) -> None:
        with anyio.move_on_after(_CLOSING_SECONDS, shield=True), suppress(Exception):
            await self.client.close()
        for received in list(self._subscriptions):
            await self.unsubscribe(received)
        # And its socket open.
        if (writer := getattr(self.client._transport, "_io_writer", None)) is not None:
            writer.transport.abort()
        await anyio.lowlevel.cancel_shielded_checkpoint()
