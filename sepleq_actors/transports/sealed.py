"""A transport that encrypts and authenticates every message, under one key for the whole group."""

import base64
import json
import os
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from sepleq_actors.base.errors import InputError
from sepleq_actors.base.escaping import for_terminal
from sepleq_actors.base.logs import Throttled
from sepleq_actors.transports.transport import Address, Deliver, Refusals, Transport, Wrapper
from sepleq_actors.transports.wire import SEALED_HEAD

_KEY_BYTES = 32
_SALT_BYTES = 24
_TAG_BYTES = 16
_NONCE = bytes(12)
# Anyone who reaches the server can make up senders.
_MOST_SENDERS = 4_096


def new_key() -> str:
    return base64.urlsafe_b64encode(os.urandom(_KEY_BYTES)).decode()


def key_bytes(key: str | bytes) -> bytes:
    if isinstance(key, bytes) and len(key) == _KEY_BYTES:
        return key
    if isinstance(key, str | bytes):
        with suppress(ValueError):
            if len(raw := base64.b64decode(key.strip(), b"-_", validate=True)) == _KEY_BYTES:
                return raw
    raise InputError("the key is not one that `sepleq key` made; give that whole line")


def _ends(sender: str, to: Address) -> bytes:
    return json.dumps([to.run, sender, to.agent]).encode()


class SealedTransport(Wrapper):
    """Keeps the server and outsiders from reading or changing what `transport` carries.

    `key` is the line that `sepleq key` prints, or 32 random bytes. Members are not protected from
    each other. A message that doesn't open is counted and dropped.
    """

    def __init__(self, transport: Transport, key: str | bytes) -> None:
        super().__init__(transport)
        self._key = key_bytes(key)
        self._refused: dict[Address, Refusals] = {}
        self._log = Throttled()

    @property
    def max_payload(self) -> int:
        return self._inner.max_payload - len(SEALED_HEAD) - _SALT_BYTES - _TAG_BYTES

    def _cipher(self, salt: bytes) -> ChaCha20Poly1305:
        # A random nonce of 96 bits is safe for only 2³² messages, and a counter repeats after a
        # restart or a fork. So each message has a key of its own, from 192 random bits.
        return ChaCha20Poly1305(HKDF(SHA256(), _KEY_BYTES, salt, SEALED_HEAD).derive(self._key))

    def _seal(self, sender: str, to: Address, data: bytes) -> bytes:
        salt = os.urandom(_SALT_BYTES)
        return SEALED_HEAD + salt + self._cipher(salt).encrypt(_NONCE, data, _ends(sender, to))

    def _open(self, sender: str, at: Address, data: bytes) -> bytes | None:
        if not data.startswith(SEALED_HEAD):
            return None
        rest = data[len(SEALED_HEAD) :]
        try:
            cipher = self._cipher(rest[:_SALT_BYTES])
            return cipher.decrypt(_NONCE, rest[_SALT_BYTES:], _ends(sender, at))
        except InvalidTag:
            return None

    def send(self, sender: str, to: Address, data: bytes) -> None:
        self._inner.send(sender, to, self._seal(sender, to, data))

    async def check_sending(self, sender: str, to: Sequence[Address], data: bytes) -> None:
        for address in to:
            await super().check_sending(sender, [address], self._seal(sender, address, data))

    def refused(self, at: Address) -> Refusals:
        # A copy first, since health may be read from another thread.
        return self._refused.get(at, Counter()).copy() + super().refused(at)

    @asynccontextmanager
    async def listen(self, at: Address, deliver: Deliver) -> AsyncIterator[None]:
        refused = self._refused[at] = Counter()

        def unseal(sender: str, data: bytes) -> None:
            if (opened := self._open(sender, at, data)) is not None:
                return deliver(sender, opened)
            kind = "other_key" if data.startswith(SEALED_HEAD) else "not_sealed"
            has_room = (sender, kind) in refused or len(refused) < _MOST_SENDERS
            refused[sender if has_room else "", kind] += 1
            self._log.warning(
                "message_rejected", kind, agent=at.agent, sender=for_terminal(sender[:60])
            )

        async with self._inner.listen(at, unseal):
            yield
