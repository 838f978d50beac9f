"""A flight recorder's files, as a trace for each link."""

import io
import json
import math
import struct
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError, import_extra, located
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.pings import Probes, times_between

FORMAT = 1
_MAGIC = b"\x89MCAP0\r\n"


class _Recording(NamedTuple):
    """Of one agent. Times are in seconds since 1970."""

    about: dict[str, Any]
    arrivals: dict[str, list[dict[str, Any]]]
    end: float


def _messages(content: bytes) -> Iterator[tuple[str, float, Any]]:
    """Up to the last whole record, since a killed process leaves no footer."""
    reader = import_extra("mcap.stream_reader", "reading a recording", "record").StreamReader
    from mcap.exceptions import McapError
    from mcap.records import Channel, Message

    if not content.startswith(_MAGIC):
        raise InputError("is no MCAP file; give one that record= or --record wrote")
    topics = {}
    try:
        for record in reader(io.BytesIO(content), record_size_limit=len(content)).records:
            if isinstance(record, Channel):
                topics[record.id] = record.topic
            elif isinstance(record, Message) and record.channel_id in topics:
                yield topics[record.channel_id], record.log_time / 1e9, json.loads(record.data)
    except (McapError, struct.error, ValueError):
        return


def _recording(content: bytes) -> _Recording:
    about: dict[str, Any] = {}
    arrivals = defaultdict(list)
    end = 0.0
    for topic, time, message in _messages(content):
        end = max(end, time)
        if topic == "/about":
            about = message
        elif topic == "/arrivals":
            arrivals[message["sender"]].append(message)
    if not about:
        raise InputError("holds no live agent's recording; give one that record= or --record wrote")
    if about["format"] > FORMAT:
        raise InputError(f"is of format {about['format']}; upgrade sepleq-actors to read it")
    return _Recording(about, arrivals, end)


def _probes(arrivals: list[dict[str, Any]], step: float, origin: float, end: float) -> Probes:
    """Each gap in the sender's numbering is a loss, and so is the silence after its last message.

    Times and delays are in whole steps, as the law met them.
    """
    times = []
    delays = []
    for boot in dict.fromkeys(arrival["boot"] for arrival in arrivals):
        own = {each["seq"]: each for each in reversed(arrivals) if each["boot"] == boot}
        limits.PROBES.check(max(own))
        numbers = np.arange(min(own), max(own) + 2)
        known = np.array(sorted(own), np.float64)
        sent = times_between(numbers, known, np.array([own[k]["sent"] for k in sorted(own)]))
        sent[-1] = max(sent[-1], sent[-2] + step)
        times += sent.tolist()
        delays += [own[k]["delay"] if k in own else math.nan for k in numbers.tolist()]
    steps = np.round((np.array([origin, *times, end]) - origin) / step).clip(0)
    order = np.argsort(steps, kind="stable")
    late = np.round(np.array([math.nan, *delays, math.nan]) / step)
    # The loss that marks the end must not hide a message of the same step.
    is_kept = ~np.isnan(late[order]) | ~np.isin(steps[order], steps[~np.isnan(late)])
    return Probes(late[order][is_kept] * step, steps[order][is_kept] * step)


def is_recording(files: Files, name: str) -> bool:
    return name in files.folders or (files.base / name).is_dir() or name.lower().endswith(".mcap")


def read_recording(files: Files, name: str) -> dict[tuple[str, str], Probes]:
    """By sender and receiver, from a folder of recordings or from one."""
    with located(name):
        if name not in files.folders and (files.base / name).is_dir():
            found = sorted((files.base / name).glob("*.mcap"))
            if not found:
                raise InputError("holds no .mcap file; give the folder that record= was given")
            files.folders[name] = [f"{name}/{path.name}" for path in found]
    recordings = []
    for path in files.folders.get(name, [name]):
        with located(path):
            try:
                recordings.append(_recording(files.binary(path)))
            except (KeyError, TypeError):
                raise InputError("is damaged, or is another program's recording") from None
    try:
        origin = min(recording.about["first_tick"] for recording in recordings)
        return {
            (sender, about["agent"]): _probes(arrivals.get(sender, []), about["step"], origin, end)
            for about, arrivals, end in recordings
            for sender in about["listens_to"]
        }
    except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{name}: is damaged, or is another program's recording") from None
