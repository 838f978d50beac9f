"""A Behaviour's models on the wire."""

import struct
from datetime import date

import msgpack
import numpy as np
import pytest
from pydantic import BaseModel

from sepleq_actors import Address, Vector
from sepleq_actors.linear.laws.flood.items import KEY, RECORD, Item
from sepleq_actors.linear.laws.flood.offers import Offer, Status
from sepleq_actors.transports.model_wire import ModelCodec
from sepleq_actors.transports.wire import BadMessage

HEADER = 48


class Mixed(BaseModel):
    large: int = 0
    day: date = date.min
    values: Vector | None = None


def codec(kind=Mixed, masked=False):
    context = {"n": 3, "m": 1, "params": {"masked": masked}}
    return ModelCodec("law", "a", Address("run", "b"), [kind], context)


def frames(message, most=1_000):
    return codec(type(message)).frames(1, 0, 1, message, most)


def test_large_integers_and_other_types_arrive_as_they_left():
    message = Mixed(large=-(2**200), day=date(2026, 1, 2))
    assert codec().decode(frames(message)[0]).payload == message


def with_array(*parts):
    fields = {"values": msgpack.ExtType(0, msgpack.packb(parts))}
    return frames(Mixed())[0][: HEADER + 16] + msgpack.packb([0, fields])


def as_piece(place, count):
    return frames(Mixed())[0][:HEADER] + struct.pack("<8sII", b"", place, count) + b"x" * 1_000


@pytest.mark.parametrize(
    ("frame", "kind"),
    [
        (with_array("<f8", [1], np.array([np.inf]).tobytes()), "non_finite"),
        (with_array("|O8", [1], bytes(8)), "invalid"),
        (as_piece(1, 1), "malformed"),
        (as_piece(0, 2**31), "oversized"),
    ],
    ids=["infinite", "objects", "past the last piece", "too many pieces"],
)
def test_a_peers_nonsense_is_counted_by_its_kind(frame, kind):
    with pytest.raises(BadMessage, match=kind):
        codec().decode(frame)


def test_pieces_that_do_not_make_their_digest_are_no_message():
    first, second = frames(Mixed(values=np.zeros(20)), most=200)
    reader = codec()
    assert reader.decode(first) is None
    with pytest.raises(BadMessage, match="malformed"):
        reader.decode(second[:-1] + b"\1")


def test_only_the_latest_unfinished_messages_are_kept():
    reader = codec()
    pairs = [frames(Mixed(values=np.full(20, float(k))), most=200) for k in range(70)]
    for first, _ in pairs:
        reader.decode(first)
    assert reader.decode(pairs[-1][1]).payload.values[0] == 69
    assert reader.decode(pairs[0][1]) is None


def status(**keys):
    usual = {"era": 0, "digest": 0, "done": b"0", "waiting": True, "call": 0}
    return Status(**usual | {"acks": b"", "beats": b""} | keys)


@pytest.mark.parametrize(
    ("offer", "masked"),
    [
        (Offer(items=[b"cut"]), False),
        (Offer(status=status(done=b"too long")), False),
        (Offer(items=[Item.new((KEY, 0), (1, 1), bytes(33)).packed]), False),
        (Offer(items=[Item.new((KEY, 0), (1, 1), bytes(5)).packed]), True),
        (Offer(items=[Item.new((RECORD, 0), (1, 1), bytes(5)).packed]), True),
    ],
)
def test_an_offer_that_is_not_of_this_group_is_dropped(offer, masked):
    assert codec(Offer, masked).decode(frames(Offer(status=status()))[0])
    with pytest.raises(BadMessage, match="invalid"):
        codec(Offer, masked).decode(frames(offer)[0])
