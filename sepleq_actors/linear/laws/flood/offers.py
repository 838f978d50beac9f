"""The message of `flood`, and the checks that a peer's must pass."""

import struct
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, Field, StrictBytes, ValidationInfo, model_validator

from sepleq_actors.base.arrays import LARGEST
from sepleq_actors.linear.laws.flood import masks, records
from sepleq_actors.linear.laws.flood.items import ACK, KINDS, RECORD, REPLY, STAMP, Item
from sepleq_actors.model.values import Values

_Whole = Annotated[int, Field(ge=0, lt=2**62)]


class Status(BaseModel):
    """How the sender stands."""

    era: _Whole
    digest: _Whole
    """Of the versions that it holds."""
    done: StrictBytes
    """A bit for each agent that it knows to hold just the same."""
    waiting: bool
    """Whether any of those bits is still missing."""
    call: _Whole
    """Rises when someone is waiting, so that word gets round to it on one-way links."""
    acks: StrictBytes
    beats: StrictBytes
    """Under `forget_after`, a count for each agent, which rises while it lives."""
    reaches: StrictBytes = b""
    """From a sender with links to most agents: a bit for each of those."""
    tick: _Whole = 0
    """Live, the sender's."""
    echo: _Whole = 0
    """Live, the last `tick` that the sender has heard from the receiver."""


class Offer(BaseModel):
    """Items that the receiver may lack, and how the sender stands."""

    items: list[StrictBytes] = []
    status: Status | None = None

    @property
    def bits(self) -> int:
        own = self.status
        status = (
            25 + len(own.done) + len(own.acks) + len(own.beats) + len(own.reaches) if own else 0
        )
        return 8 * (status + sum(4 + len(item) for item in self.items))

    @model_validator(mode="after")
    def _fits_the_receiver(self, info: ValidationInfo) -> Self:
        """Only a message from the wire comes with a context."""
        if info.context is not None:
            try:
                _check(self, **info.context)
            except struct.error:
                raise ValueError("an item is cut short") from None
        return self


def _check(offer: Offer, n: int, m: int, params: Values) -> None:
    if (own := offer.status) is not None:
        beats = np.frombuffer(own.beats, "<i8")
        fits = len(own.done) == (n + 7) // 8 and len(own.acks) % ACK.size == 0
        fits &= len(own.reaches) <= len(own.done)
        if not (fits and len(beats) in (0, n) and beats.max(initial=0) < 2**62):
            raise ValueError("the status is not of this group")
    for item in map(Item.of, offer.items):
        kind, origin = item.slot
        if kind >= KINDS or origin >= n or item.version[0] >= 2**61:
            raise ValueError("an item is not of this group")
        if kind == REPLY:
            asks = np.frombuffer(item.body, "<f8", offset=STAMP.size)
            if len(asks) != n or not np.abs(asks).max() < LARGEST:
                raise ValueError("a reply is not of this group")
        elif params["masked"]:
            masks.check(item, m)
        elif kind != RECORD:
            raise ValueError("an item is masked")
        else:
            records.unpack(item.body, m)
