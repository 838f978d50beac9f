"""An agent's data as it now stands, and on disk, so that an update outlives the process."""

import base64
import hashlib
import json
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.errors import InputError, SepleqError, located
from sepleq_actors.base.logs import log
from sepleq_actors.base.writing import locked, replace_file
from sepleq_actors.live.problems import Cause, Trouble
from sepleq_actors.live.share import Share, digest_of
from sepleq_actors.model.rows import Factor
from sepleq_actors.readers.arrays import parse_json
from sepleq_actors.readers.files import read_bytes
from sepleq_actors.scenario.system import replacement

FORMAT = 2
_MEND = "Restore it, or move it away to start from the share's data"
# Writing more numbers as text would hold up the host's loop.
_READABLE_NUMBERS = 2_500


class Held(NamedTuple):
    A: Floats
    b: Floats
    factor: Factor | None = None
    """The measurements behind them, until an update replaces those."""
    added: Factor | None = None
    """Those of them that are not the share's."""

    def adding(self, rows: Factor) -> "Held":
        if self.factor is None:
            A, b = rows.normal_equations()
            return Held(real_array(self.A + A, "A"), real_array(self.b + b, "b"))
        added = Factor.pooled([self.added, rows] if self.added else [rows])
        factor = Factor.pooled([self.factor, rows])
        A, b = map(real_array, factor.normal_equations(), "Ab")
        return Held(A, b, factor, added)


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _written(array: Floats) -> Any:
    if array.size <= _READABLE_NUMBERS:
        return array.tolist()
    return {
        "shape": array.shape,
        "float64": base64.b64encode(array.astype("<f8").tobytes()).decode(),
    }


def _read(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return np.frombuffer(base64.b64decode(value["float64"]), "<f8").reshape(value["shape"])


class StateFile:
    def __init__(self, path: Path, share: Share) -> None:
        self._path, self._share = path, share
        self._owner = {"agent": share.name, "run": share.run, "unknowns": share.settings.unknowns}
        self._origin = digest_of((), share.A, share.b)
        self.troubles: dict[Cause, Trouble] = {}

    @contextmanager
    def held(self) -> Iterator[Self]:
        if self._path.is_dir():
            raise InputError(f"{self._path}: is a folder; give a file for the agent's state")
        busy = "is in use by another agent. Run one process for each name"
        with locked(self._path, Path(f"{os.path.realpath(self._path)}.lock"), busy):
            yield self

    def load(self) -> Held | None:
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
                held = self._data_in(content)
            except InputError:
                raise
            except (KeyError, TypeError, ValueError):
                raise InputError(f"is damaged, or no state file: it lacks a key. {_MEND}") from None
        if content.get("share", self._origin) != self._origin:
            self._tell_of_other_share(held)
        return held

    def _check(self, content: dict[str, Any]) -> None:
        if not {"format", "checksum"} <= content.keys():
            raise InputError(f"is damaged, or no state file: it lacks a key. {_MEND}")
        if content["format"] not in (1, FORMAT):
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
            "the share alone, stop the agent and move that file away."
        )
        self.troubles[Cause.STATE_OF_OTHER_SHARE] = Trouble(Cause.STATE_OF_OTHER_SHARE, words)
        log("share_changed", logging.WARNING, agent=self._share.name, message=words)

    def save(self, held: Held) -> None:
        content: dict[str, Any] = {"format": FORMAT, **self._owner, "share": self._origin}
        if held.added is None:
            content |= {"A": _written(held.A), "b": _written(held.b)}
        else:
            content["added"] = {"table": _written(held.added.table), "rows": held.added.rows}
        try:
            text = json.dumps(content, sort_keys=True).encode()
            checksum = hashlib.sha256(text).hexdigest().encode()
            replace_file(self._path, b'%s, "checksum": "%s"}' % (text[:-1], checksum), private=True)
        except OSError as error:
            words = (
                f"{self._path} can't be written: {error.strerror}. The update was not applied; "
                "make room or fix the permissions, and send it again."
            )
            self.troubles[Cause.STATE_NOT_SAVED] = Trouble(Cause.STATE_NOT_SAVED, words)
            log("state_not_saved", logging.ERROR, agent=self._share.name, problem=words)
            raise SepleqError(words) from error
        self.troubles.clear()
