"""What a masked site has already sent. Two sums give away their difference, masks or not."""

import hashlib
import logging
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from filelock import FileLock
from pydantic import BaseModel, Field, ValidationError

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.logs import log
from sepleq_actors.base.writing import replace_file
from sepleq_actors.live.shares.share import Share
from sepleq_actors.live.solving.state import Held
from sepleq_actors.readers.files import read_bytes

_KEPT_DIGESTS = 64
_LOCK_SECONDS = 10


class _Sent(BaseModel):
    """Of one site."""

    seed: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
    """Of its dither, so that the same data gives the same numbers."""
    digests: list[str] = []
    rows: int = 0
    """The most that it has sent."""
    members: list[str] = []
    counts: list[dict[str, int]] = []
    """Of each sum that it has sent, as `Share.counts` has them. Format 1 has none."""
    added_counts: dict[str, int] = {}
    """The part of the last that came from `add_measurements`, which a state file doesn't tell."""


class _Record(BaseModel):
    format: Literal[1, 2] = 2
    sites: dict[str, _Sent] = {}


def _rows(held: Held) -> int:
    return (held.factor.rows or 0) if held.factor else 0


def _digest(share: Share, held: Held) -> str:
    """The same after a restart from a state file, which pools the rows in another order."""
    parts = [held.A, held.b]
    if held.factor is not None:
        parts = [factor.table for factor in (share.factor, held.added) if factor is not None]
    return hashlib.sha256(b"".join(np.ascontiguousarray(part).data for part in parts)).hexdigest()


class SentRecord:
    """A private file beside the share's. Any processes of that share take turns at it."""

    def __init__(self, share: Share, beside: Path) -> None:
        self._share = share
        self._path = beside.with_name(f"{beside.name}.sent")
        told = share.settings
        self._is_strict = bool(told.min_rows) and not (
            told.is_of_earlier_release or told.send_again
        )
        self.warnings: list[str] = []
        self.seed: bytes | None = None
        self._added_before = Counter[str]()
        self.has_sent = False
        """In this process."""

    def _warn(self, words: str) -> None:
        if words not in self.warnings:
            self.warnings.append(words)
            log("sent_before", logging.WARNING, agent=self._share.name, message=words)

    def _object(self, words: str) -> None:
        if self._is_strict:
            raise InputError(
                f"{words} Nothing was sent. To send it all the same, pass --send-again"
            )
        self._warn(words)

    def _read(self) -> _Record:
        try:
            if self._path.exists():
                return _Record.model_validate_json(read_bytes(self._path, limits.STORED_BYTES))
        except (ValidationError, InputError):
            self._object(f"{self._path} can't be read, so what this site has sent is not known.")
        return _Record()

    @contextmanager
    def _entry(self) -> Iterator[_Sent]:
        """Under the lock, and saved afterwards if it was changed."""
        record = _Record()
        sent = _Sent(seed=(self.seed or os.urandom(32)).hex())
        lock = FileLock(f"{self._path}.lock", timeout=_LOCK_SECONDS)
        with ExitStack() as stack:
            try:
                stack.enter_context(lock)
                record = self._read()
            except OSError as error:
                self._cannot_keep(error)
            try:
                before = record.model_dump_json()
                yield record.sites.setdefault(self._share.name, sent)
                if lock.is_locked and record.model_dump_json() != before:
                    record.format = 2
                    replace_file(self._path, record.model_dump_json().encode(), private=True)
            except OSError as error:
                self._cannot_keep(error)

    def _cannot_keep(self, error: OSError) -> None:
        self._object(
            f"{self._path} can't be written ({error.strerror or 'it is locked'}), so this site "
            "can't remember what it sends. Keep its share in a folder that can be written."
        )

    def _counts(self, held: Held) -> Counter[str]:
        return Counter(self._share.counts) + self._added_before + Counter(held.added_counts)

    def _too_few(self, sent: _Sent, held: Held) -> str:
        """A level in which the difference from an earlier sum has too few rows, as a batch may."""
        now = self._counts(held)
        for earlier in sent.counts:
            for name in sorted(now.keys() & earlier.keys() - {""}):
                rows = abs(now[name] - earlier[name])
                if 0 < rows < (self._share.settings.min_rows or 0):
                    return f"{'1 row' if rows == 1 else f'{rows} rows'} of {name}"
        return ""

    def _compare(self, sent: _Sent, held: Held) -> None:
        name = self._share.name
        if sent.digests and {*sent.members} != {*(self._share.settings.members or ())}:
            self._warn(
                f"Agent {name} has sent its data to other members before. The difference of the "
                "two sums shows the sums of those that joined or left."
            )
        if not sent.digests or _digest(self._share, held) in sent.digests:
            return
        more = _rows(held) - sent.rows
        change = "each row that differs, whole"
        if more > 1:
            change = f"the sums of the {more:,} new rows, and of any that were changed"
        words = (
            f"Agent {name} has sent other data before, as {self._path.name} records. Whoever has "
            f"both sums can take their difference, which shows {change}."
        )
        least = self._share.settings.min_rows or 0
        if more < least:
            self._object(words)
        elif few := self._too_few(sent, held):
            self._object(f"{words} They differ by {few}, fewer than min_rows = {least}.")
        elif not sent.counts and self._share.counts.keys() - {""}:
            self._warn(
                f"{words} That record is of an earlier release, so it is not known whether each "
                f"level has {least} new rows or none."
            )
        else:
            self._warn(words)

    def admit(self, held: Held) -> None:
        """As the agent opens: refuse or warn of data that differs from what was sent."""
        with self._entry() as sent:
            self.seed = bytes.fromhex(sent.seed)
            self._added_before = Counter(sent.added_counts if held.added is not None else {})
            self._compare(sent, held)

    def note(self, held: Held) -> None:
        """Just before that data leaves. Another process may have sent some since `admit`."""
        with self._entry() as sent:
            if not self.has_sent:
                self._compare(sent, held)
            if (digest := _digest(self._share, held)) not in sent.digests:
                sent.digests.append(digest)
                del sent.digests[1:-_KEPT_DIGESTS]
            if (counts := dict(self._counts(held))) and counts not in sent.counts:
                sent.counts.append(counts)
                del sent.counts[1:-_KEPT_DIGESTS]
            sent.added_counts = dict(self._added_before + Counter(held.added_counts))
            sent.rows = max(sent.rows, _rows(held))
            sent.members = [*(self._share.settings.members or ())]
        self.has_sent = True
