"""How a live agent reads one neighbour's messages: by that one's layout, and with their age.

The low bits of a message's epoch tell when it was sent. Earlier releases leave them 0, and ignore
them. Running totals count restarts there, and so give no age.
"""

import asyncio
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from sepleq_actors.base.arrays import Ints
from sepleq_actors.base.errors import InputError
from sepleq_actors.live.gossip import Kind, StatusMessage
from sepleq_actors.live.shares.share import Share
from sepleq_actors.live.virtual_time import VirtualLoop
from sepleq_actors.model.behaviour import BehaviourLaw
from sepleq_actors.model.fields import Shapes, count_of, places_in, rearranged
from sepleq_actors.transports.model_wire import ModelCodec
from sepleq_actors.transports.transport import Address
from sepleq_actors.transports.wire import BadMessage, Codec, Envelope, Letter, stamp_of

# An epoch's high bits count the resets, so a reset outranks any number of restarts.
EPOCHS_PER_RESET = 2**32
_MOST_HELD = 1_024
_KEPT_BOOTS = 16


def microseconds(loop: asyncio.AbstractEventLoop) -> int:
    """The host's clock."""
    return loop.microseconds() if isinstance(loop, VirtualLoop) else time.time_ns() // 1_000


def with_time(epoch: int, now: int) -> int:
    return epoch + (now % EPOCHS_PER_RESET or 1)


def codec_for(
    share: Share, dialect: str, sender: str, to: Address, sent: Shapes | None = None
) -> Envelope:
    """For a neighbour's messages of that layout; without one, for this agent's own."""
    law = share.law
    m = len(share.start)
    if not isinstance(law, BehaviourLaw):
        width = law.width(m, share.agents) if sent is None else count_of(sent)
        return Codec(dialect, sender, to, width)
    heard = {model.__name__: model for model in law.heard_models}
    models = law.kind.messages if sent is None else [*map(heard.get, sent)]
    context = {"n": share.agents, "m": m, "params": share.values}
    return ModelCodec(dialect, sender, to, models, context, law.is_built_in)


class _Speaker(NamedTuple):
    """One boot of the neighbour."""

    codec: Envelope | None
    """None if it can't be understood."""
    places: Ints | None = None
    clock: int | None = None
    """Its own, at its last control message."""


class Ear:
    """A user's law tells its layout in control messages, and its other messages wait for one."""

    def __init__(self, share: Share, kind: Kind, sender: str) -> None:
        self._share = share
        self._sender = sender
        self._loop = asyncio.get_running_loop()
        size = len(share.start), share.agents
        self._heard = share.law.heard(*size)
        self._like_this_agent = _Speaker(None)
        """What is assumed of one that tells no layout."""
        with suppress(InputError):
            self._like_this_agent = self._speaker(kind, share.law.sent(*size))
        self._speakers: dict[int, _Speaker] = {}
        self._held = deque[bytes](maxlen=_MOST_HELD)
        self.sent: Shapes | None = None
        """The layout that the neighbour has told."""

    def _speaker(self, kind: Kind, sent: Shapes) -> _Speaker:
        share = self._share
        places = places_in(sent, self._heard) if share.law.compilable else None
        to = Address(share.run, share.name)
        return _Speaker(codec_for(share, kind.dialect, self._sender, to, sent), places)

    def learn(self, control: StatusMessage, may_work_together: bool) -> str:
        """Gives how its layout differs, in words; or nothing if it can be understood."""
        boot = control.boot
        if control.layout is None or boot is None:
            return ""
        self.sent = {name: tuple(shape) for name, shape in control.layout}
        speaker = self._speakers.pop(boot, None)
        difference = ""
        try:
            if not may_work_together:
                speaker = _Speaker(None)
            elif speaker is None or speaker.codec is None:
                speaker = self._speaker(control.kind, self.sent)
        except InputError as error:
            speaker = _Speaker(None)
            difference = str(error)
        self._speakers[boot] = speaker._replace(clock=control.clock)
        if len(self._speakers) > _KEPT_BOOTS:
            del self._speakers[next(iter(self._speakers))]
        return difference

    def take_held(self) -> list[bytes]:
        held = [*self._held]
        self._held.clear()
        return held

    def decode(self, data: bytes) -> Letter | None:
        """In the layout that this agent hears. None for one that waits, or is not for its law."""
        law = self._share.law
        boot, epoch = stamp_of(data)
        has_time = bool(epoch % EPOCHS_PER_RESET) and not law.running_totals
        speaker = self._speakers.get(boot)
        if speaker is None and has_time and not law.is_built_in:
            self._held.append(data)
            return None
        codec, places, clock = speaker or self._like_this_agent
        if codec is None:
            raise BadMessage("other_run")
        if (letter := codec.decode(data)) is None:
            return None
        if places is not None:
            letter = letter._replace(payload=rearranged(letter.payload, places))
        if not has_time:
            return letter
        now = microseconds(self._loop)
        near = now if clock is None else clock
        half = EPOCHS_PER_RESET // 2
        sent = near + (epoch - near + half) % EPOCHS_PER_RESET - half
        loop = self._loop
        age = loop.seconds_since(sent) if isinstance(loop, VirtualLoop) else (now - sent) / 1e6
        return letter._replace(epoch=epoch - epoch % EPOCHS_PER_RESET, age=age)
