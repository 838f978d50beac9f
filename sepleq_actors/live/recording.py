"""The flight recorder: a live agent's readings, actions and arrivals, as MCAP.

A thread writes, so that no disk holds up a tick. docs/reference/files.md has the topics.
"""

import asyncio
import json
import os
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from sepleq_actors.agent.node import Node
from sepleq_actors.agent.views import named_fields
from sepleq_actors.base.errors import InputError, import_extra
from sepleq_actors.live.hearing import microseconds
from sepleq_actors.live.ports import Ports
from sepleq_actors.live.shares.share import Share
from sepleq_actors.live.troubles import Cause, Trouble
from sepleq_actors.model.fields import Shapes, count_of
from sepleq_actors.readers.recordings import FORMAT
from sepleq_actors.transports.wire import Letter

_MOST_WAITING = 50_000
_MOST_WAITING_NUMBERS = 2_000_000
_SECONDS_TO_FINISH = 5
_NUMBER = {"type": "number"}
_TEXT = {"type": "string"}
_ARRIVAL = {"sender": _TEXT, **dict.fromkeys(("boot", "seq", "sent", "delay"), _NUMBER)}
_ABOUT = {
    **dict.fromkeys(("agent", "law", "run"), _TEXT),
    **dict.fromkeys(("format", "step", "first_tick"), _NUMBER),
    "listens_to": {"type": "array", "items": _TEXT},
}


def _schema_of(shapes: Shapes) -> dict[str, object]:
    def nested(axes: int) -> object:
        return {"type": "array", "items": nested(axes - 1)} if axes else _NUMBER

    return {name: nested(len(shape)) for name, shape in shapes.items()}


def refuse_unrecordable(share: Share, path: Path) -> None:
    import_extra("mcap", "recording", "record")
    if share.is_masked:
        raise InputError(f"record: agent {share.name} is masked, so records nothing; remove one")
    if os.path.lexists(path):
        raise InputError(f"record: {path} exists, and is never overwritten; give a new name")


class FlightRecorder:
    """Of one agent."""

    def __init__(self, path: Path, share: Share, ports: Ports) -> None:
        self._path = path
        self._share = share
        self._ports = ports
        self._loop = asyncio.get_running_loop()
        self._since_1970 = microseconds(self._loop) / 1e6 - self._loop.time()
        self._fields = {"/readings": ports.senses, "/actions": ports.acts}
        numbers = max(1, *map(count_of, self._fields.values()))
        self._waiting = queue.Queue[tuple[str, float, Any] | None](
            max(16, min(_MOST_WAITING, _MOST_WAITING_NUMBERS // numbers))
        )
        self._lost = 0
        self._disk_fault = ""
        self._has_ticked = False
        try:
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._file = open(path, "xb", opener=lambda name, how: os.open(name, how, 0o600))  # noqa: SIM115
        except OSError as error:
            raise InputError(
                f"record: can't make {path} ({error.strerror}); give another"
            ) from None
        self._thread = threading.Thread(target=self._write_all, name="recorder", daemon=True)
        self._thread.start()
        self._put("/about", self._about())

    def _about(self) -> dict[str, object]:
        share = self._share
        return {
            "format": FORMAT,
            "agent": share.name,
            "law": share.law.name,
            "run": share.run,
            "step": share.settings.step,
            "first_tick": self._since_1970 + self._loop.time() + share.period,
            "listens_to": [*share.settings.listens_to],
        }

    def _put(self, topic: str, message: object) -> None:
        try:
            self._waiting.put_nowait((topic, self._since_1970 + self._loop.time(), message))
        except queue.Full:
            self._lost += 1

    def note_tick(self, node: Node) -> None:
        if not self._has_ticked:  # A law may have waited long for its first readings.
            self._has_ticked = True
            self._put(
                "/about", self._about() | {"first_tick": self._since_1970 + self._loop.time()}
            )
        if self._ports.senses:
            self._put("/readings", node.sensed.copy())
        if self._ports.acts:
            self._put("/actions", self._ports.packed_action())

    def note_arrival(self, sender: str, letter: Letter, sent: float, taken: float) -> None:
        stamp = {"sender": sender, "boot": letter.boot, "seq": letter.seq}
        times = {"sent": self._since_1970 + sent, "delay": max(taken - sent, 0.0)}
        self._put("/arrivals", stamp | times)

    def _as_json(self, topic: str, message: Any) -> bytes:
        if shapes := self._fields.get(topic):
            fields = named_fields(shapes, message)
            message = {name: getattr(fields, name).tolist() for name in shapes}
        return json.dumps(message).encode()

    def _channels(self, writer: Any) -> dict[str, int]:
        schemas = {"/about": _ABOUT, "/arrivals": _ARRIVAL}
        schemas |= {topic: _schema_of(own) for topic, own in self._fields.items() if own}
        channels = {}
        for topic, properties in schemas.items():
            text = json.dumps({"type": "object", "properties": properties}).encode()
            schema = writer.register_schema(f"sepleq{topic}", "jsonschema", text)
            channels[topic] = writer.register_channel(topic, "json", schema)
        return channels

    def _write_all(self) -> None:
        from mcap.writer import Writer

        records = iter(self._waiting.get, None)
        try:
            # Without chunks, each record is whole as soon as it is written.
            writer: Any = Writer(self._file, use_chunking=False)
            writer.start(library="sepleq-actors")
            channels = self._channels(writer)
            for topic, time, message in records:
                at = round(time * 1e6) * 1_000
                writer.add_message(channels[topic], at, self._as_json(topic, message), at)
                if self._waiting.empty():
                    self._file.flush()
            writer.finish()
        except OSError as error:
            self._disk_fault = error.strerror or repr(error)
            for _ in records:
                self._lost += 1
        finally:
            with suppress(OSError):
                self._file.close()

    def troubles(self) -> Iterator[Trouble]:
        if self._lost or self._disk_fault:
            why = f"stopped: {self._disk_fault}" if self._disk_fault else "is too slow"
            words = (
                f"Agent {self._share.name}'s recording lacks {max(self._lost, 1):,} records or "
                f"more, since writing {self._path.name} {why}. The agent itself goes on."
            )
            yield Trouble(Cause.RECORDS_LOST, words)

    def close(self) -> None:
        """It waits a while for the disk, so call it off the event loop."""
        with suppress(queue.Full):
            self._waiting.put(None, timeout=_SECONDS_TO_FINISH)
            self._thread.join(_SECONDS_TO_FINISH)
