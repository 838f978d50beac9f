"""An agent's data as it now stands, and on disk, so that an update outlives the process."""

import base64
import hashlib
import json
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self
from uuid import UUID

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.errors import InputError, SepleqError, located
from sepleq_actors.base.logs import log
from sepleq_actors.base.writing import locked, replace_file
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.linear.system.form import replacement
from sepleq_actors.live.shares.share import Share, digest_of
from sepleq_actors.live.troubles import Cause, Trouble
from sepleq_actors.readers.files import read_bytes

FORMAT = 3
"""The newest. Format 2 added rows and large arrays, and format 3 the ids of batches."""
REMEMBERED_BATCHES = 10_000
_MARK_BYTES = 12
_PROBE_SECONDS = 0.5
_MEND = "Restore it, or move it away to start from the share's data"
# Writing more numbers as text would hold up the host's loop.
_READABLE_NUMBERS = 2_500


def mark_of_batch(batch: object) -> bytes:
    """Of one size whatever the id, so that the state file's size is bounded."""
    if not isinstance(batch, str | int | UUID) or batch == "":
        raise InputError(f"batch: give an id, as text that is not empty; not {batch!r:.40}")
    return hashlib.sha256(str(batch).encode(errors="surrogatepass")).digest()[:_MARK_BYTES]


class Held(NamedTuple):
    """An agent's data as it now stands."""

    A: Floats
    b: Floats
    factor: Factor | None = None
    """The measurements behind them, until an update replaces those."""
    added: Factor | None = None
    """Those of them that are not the share's."""
    batches: bytes = b""
    """The marks of the latest batches, end to end."""
    added_counts: Mapping[str, int] = {}
    """As `Share.counts`, of the rows that were added since the agent opened."""

    def has(self, mark: bytes) -> bool:
        return bool(mark) and mark in self.batches

    def adding(self, rows: Factor, mark: bytes = b"") -> "Held":
        batches = (self.batches + mark)[-REMEMBERED_BATCHES * _MARK_BYTES :]
        if self.factor is None:
            A, b = rows.normal_equations()
            return Held(real_array(self.A + A, "A"), real_array(self.b + b, "b"), batches=batches)
        added = Factor.pooled([self.added, rows] if self.added else [rows])
        factor = Factor.pooled([self.factor, rows])
        A, b = map(real_array, factor.normal_equations(), "Ab")
        return Held(A, b, factor, added, batches)


@dataclass
class _FailedWrite:
    """The last write that failed, and when to try one of its size again."""

    trouble: Trouble
    size: int
    next_try: float = 0.0


def _checksum(content: dict[str, object]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _written(array: Floats) -> object:
    if array.size <= _READABLE_NUMBERS:
        return array.tolist()
    return {
        "shape": array.shape,
        "float64": base64.b64encode(array.astype("<f8").tobytes()).decode(),
    }


def _read(value: object) -> object:
    if not isinstance(value, dict):
        return value
    return np.frombuffer(base64.b64decode(value["float64"]), "<f8").reshape(value["shape"])


def _oldest_format(held: Held) -> int:
    """That holds all of it, so that an operator can go back to an earlier release."""
    if held.batches:
        return 3
    return 2 if held.added or held.A.size > _READABLE_NUMBERS else 1


class StateFile:
    """Where one agent keeps its `Held`."""

    def __init__(self, path: Path, share: Share) -> None:
        self._path = path
        self._share = share
        self._owner = {"agent": share.name, "run": share.run, "unknowns": share.settings.unknowns}
        self._origin = digest_of((), share.A, share.b)
        """Of the share's data that the file began from."""
        self._other_share: Trouble | None = None
        self._failed_write: _FailedWrite | None = None

    @contextmanager
    def held(self) -> Iterator[Self]:
        if self._path.is_dir():
            raise InputError(f"{self._path}: is a folder; give a file for the agent's state")
        busy = "is in use by another agent. Run one process for each name"
        with locked(self._path, Path(f"{os.path.realpath(self._path)}.lock"), busy):
            yield self

    def load(self) -> Held | None:
        from sepleq_actors.readers.arrays import parse_json

        if not self._path.exists():
            return None
        with located(self._path):
            raw = read_bytes(self._path, limits.STORED_BYTES)
            try:
                content = parse_json(raw.decode(errors="replace"))
            except InputError as error:
                raise InputError(f"is damaged, or no state file ({error}). {_MEND}") from None
            self._check(content)
            try:
                batches = base64.b64decode(content.get("batches", ""))
                held = self._data_in(content)._replace(batches=batches)
            except InputError:
                raise
            except (KeyError, TypeError, ValueError):
                raise InputError(f"is damaged, or no state file: it lacks a key. {_MEND}") from None
        if content.get("share", self._origin) != self._origin:
            self._origin = content["share"]
            self._tell_of_other_share(held)
        return held

    def _check(self, content: dict[str, object]) -> None:
        if not {"format", "checksum"} <= content.keys():
            raise InputError(f"is damaged, or no state file: it lacks a key. {_MEND}")
        if content["format"] not in range(1, FORMAT + 1):
            raise InputError(f"has format {content['format']!r:.20}; upgrade sepleq-actors")
        if content.pop("checksum") != _checksum(content):
            raise InputError(f"is damaged: its checksum is wrong. {_MEND}")
        for key, own in self._owner.items():
            if content.get(key) != own:
                raise InputError(
                    f"belongs to {key} {content.get(key)!r:.200}, not {own!r}. Give each agent "
                    "its own state file, and keep its run's name fixed"
                )

    def _data_in(self, content: dict[str, Any]) -> Held:
        share = self._share
        with located("belongs to a system of another size"):
            if "added" not in content:
                A, b = (replacement(_read(content[key]), getattr(share, key), key) for key in "Ab")
                return Held(A, b)
            table = real_array(_read(content["added"]["table"]), "added")
            if table.shape[1:] != (share.A.shape[1] + 1,):
                raise InputError(f"its rows have {table.shape[-1] - 1} columns. {_MEND}")
        added = Factor(table, int(content["added"]["rows"]))
        return Held(share.A, share.b, share.factor).adding(added)

    def _tell_of_other_share(self, held: Held) -> None:
        effect = (
            "The rows in the file are added to the new data, so any that both hold count twice"
            if held.added
            else "The file's A and b are used, and the share's new data is not"
        )
        words = (
            f"The share's data has changed since {self._path} was written. {effect}. To start from "
            "the share alone, stop the agent and move that file away. If the file is right "
            "as it is, call accept_share()."
        )
        self._other_share = Trouble(Cause.STATE_OF_OTHER_SHARE, words)
        log("share_changed", logging.WARNING, agent=self._share.name, message=words)

    def doubt(self) -> str:
        """For every member's answer, and so without this site's paths."""
        if self._other_share is None:
            return ""
        return (
            f"The data of agent {self._share.name}'s share has changed since its state file was "
            "written, so the answer may count some rows twice, or miss new ones."
        )

    def accept_share(self, held: Held) -> None:
        if self._other_share is not None:
            self.save(held, digest_of((), self._share.A, self._share.b))
            self._other_share = None

    def save(self, held: Held, origin: str | None = None) -> None:
        origin = origin or self._origin
        content: dict[str, object] = {"format": _oldest_format(held), "share": origin}
        content |= self._owner
        if held.added is None:
            content |= {"A": _written(held.A), "b": _written(held.b)}
        else:
            content["added"] = {"table": _written(held.added.table), "rows": held.added.rows}
        if held.batches:
            content["batches"] = base64.b64encode(held.batches).decode()
        text = json.dumps(content, sort_keys=True).encode()
        checksum = hashlib.sha256(text).hexdigest().encode()
        try:
            replace_file(self._path, b'%s, "checksum": "%s"}' % (text[:-1], checksum), private=True)
        except OSError as error:
            words = (
                f"{self._path} can't be written: {error.strerror}. The update was not applied; "
                "make room or fix the permissions, and send it again."
            )
            self._failed_write = _FailedWrite(Trouble(Cause.STATE_NOT_SAVED, words), len(text))
            log("state_not_saved", logging.ERROR, agent=self._share.name, problem=words)
            raise SepleqError(words) from error
        self._origin = origin
        self._failed_write = None

    def _could_write(self, size: int) -> bool:
        real = Path(os.path.realpath(self._path))
        probe = real.with_name(f".{real.name}.probe")
        try:
            replace_file(probe, bytes(size))
            probe.unlink()
        except OSError:
            return False
        return not real.is_dir()

    def look_again(self, now: float) -> None:
        """After a failed write: find out now and then whether one would succeed."""
        failed = self._failed_write
        if failed is not None and now >= failed.next_try:
            failed.next_try = now + _PROBE_SECONDS
            if self._could_write(failed.size) and self._failed_write is failed:
                self._failed_write = None

    def troubles(self) -> list[Trouble]:
        failed = self._failed_write
        return [trouble for trouble in (self._other_share, failed and failed.trouble) if trouble]
