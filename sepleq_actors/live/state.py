"""An agent's data on disk, so that an update outlives the process."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.writing import locked, write_whole
from sepleq_actors.live.share import Share
from sepleq_actors.readers.arrays import parse_json
from sepleq_actors.readers.files import read_bytes
from sepleq_actors.scenario.system import replacement

FORMAT = 1
_MEND = "Restore it, or move it away to start from the share's data"


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class StateFile:
    def __init__(self, path: Path, share: Share) -> None:
        self._path, self._share = path, share
        self._owner = {"agent": share.name, "run": share.run, "unknowns": share.settings.unknowns}

    @contextmanager
    def held(self) -> Iterator[Self]:
        if self._path.is_dir():
            raise InputError(f"{self._path}: is a folder; give a file for the agent's state")
        busy = "is in use by another agent. Run one process for each name"
        with locked(self._path, Path(f"{self._path}.lock"), busy):
            yield self

    def load(self) -> tuple[Floats, Floats] | None:
        if not self._path.exists():
            return None
        with located(self._path):
            raw = read_bytes(self._path, limits.STORED_BYTES)
            try:
                content = parse_json(raw.decode(errors="replace"))
            except InputError as error:
                raise InputError(f"is damaged, or no state file ({error}). {_MEND}") from None
            return self._data_in(content)

    def _data_in(self, content: dict[str, Any]) -> tuple[Floats, Floats]:
        if not {"format", "checksum", "A", "b"} <= content.keys():
            raise InputError(f"is damaged, or no state file: it lacks a key. {_MEND}")
        if content["format"] != FORMAT:
            raise InputError(f"has format {content['format']!r:.20}; upgrade sepleq-actors")
        if content.pop("checksum") != _checksum(content):
            raise InputError(f"is damaged: its checksum is wrong. {_MEND}")
        for key, own in self._owner.items():
            if content.get(key) != own:
                raise InputError(
                    f"belongs to {key} {content.get(key)!r:.200}, not {own!r}. Give each agent "
                    "its own state file, and keep its run's name fixed"
                )
        with located("belongs to a system of another size"):
            share = self._share
            return replacement(content["A"], share.A, "A"), replacement(content["b"], share.b, "b")

    def save(self, A: Floats, b: Floats) -> None:
        content = {"format": FORMAT, **self._owner, "A": A.tolist(), "b": b.tolist()}
        write_whole(self._path, json.dumps(content | {"checksum": _checksum(content)}).encode())
