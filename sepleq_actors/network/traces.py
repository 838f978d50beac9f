"""A measured network, replayed in order."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema, model_validator

from sepleq_actors.base.arrays import Flags, Floats, Ints, real_array
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.section import Array, BadKey, File, PositiveDuration, Section, Takes
from sepleq_actors.base.units import SECONDS_PER
from sepleq_actors.network.latency import Unit
from sepleq_actors.readers.files import Files

_USUAL_INTERVAL = 1.0
# A probe at a step's own time must not miss it by rounding.
_ROUNDING = 1e-6


class TraceSettings(Section):
    """Each message takes the delay or the loss of the latest probe at or before its sending."""

    file: File | None = None
    """The output of ping or fping, a table, or a flight recorder's folder."""
    probes: Array = None
    """In place of a file: [time, latency] for each, in seconds, with -1 for one that is lost."""
    unit: Unit = "s"
    """Of a table's bare latencies, unless its header names one."""
    interval: PositiveDuration | None = None
    """Between probes, in place of any times in the file. Without either, 1 s."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.probes is None):
            raise BadKey("file", "give either file or probes")
        return self


Trace = Annotated[
    TraceSettings,
    BeforeValidator(lambda v: {"file": v} if isinstance(v, str | PathLike) else v),
    WithJsonSchema({"type": ["string", "object"]}),
    Takes("str | PathLike[str] | Mapping[str, object]"),
]


@dataclass(frozen=True, eq=False)
class Replay:
    """A model of latency. Its `is_lost` is one of loss. It repeats after its `length`."""

    name: str
    times: Floats
    delays: Floats
    """NaN where lost."""
    length: float

    @classmethod
    def of(cls, name: str, delays: Floats, times: Floats | None, interval: float | None) -> Self:
        if times is None or interval is not None:
            times = np.arange(len(delays), dtype=np.float64) * (interval or _USUAL_INTERVAL)
        order = np.argsort(times, kind="stable")
        times = times[order] - times.min()
        gaps = np.diff(np.unique(times))
        last = interval or (float(np.median(gaps)) if len(gaps) else _USUAL_INTERVAL)
        return cls(name, times, delays[order], float(times[-1]) + last)

    def _at(self, times: Floats, links: Ints) -> Floats:
        latest = np.searchsorted(self.times, (times + _ROUNDING) % self.length, side="right") - 1
        return np.repeat(self.delays[latest, None], len(links), axis=1)

    def __call__(self, rng: np.random.Generator, times: Floats, links: Ints) -> Floats:
        return np.nan_to_num(self._at(times, links))

    def is_lost(self, rng: np.random.Generator, times: Floats, links: Ints) -> Flags:
        return np.asarray(np.isnan(self._at(times, links)))

    def __deepcopy__(self, memo: object) -> Self:
        return self  # It never changes, and each run copies its models.

    def as_keys(self) -> dict[str, object]:
        """Those of a trace that needs no file."""
        return {
            "probes": np.column_stack([self.times, np.nan_to_num(self.delays, nan=-1)]).tolist()
        }


def replays_of(trace: TraceSettings, files: Files) -> Replay | Mapping[tuple[str, str], Replay]:
    """One for all links, or from a recording one for each sender and receiver."""
    if trace.file is None:
        rows = real_array(trace.probes, "probes")
        if rows.ndim != 2 or rows.shape[1] != 2 or not len(rows):
            raise InputError("probes: give [time, latency] for each")
        delays = np.where(rows[:, 1] < 0, math.nan, rows[:, 1])
        return Replay.of("The trace", delays, rows[:, 0], trace.interval)

    from sepleq_actors.readers.latencies import read_probes
    from sepleq_actors.readers.recordings import is_recording, read_recording

    if is_recording(files, trace.file):
        recorded = read_recording(files, trace.file).items()
        return {ends: Replay.of(trace.file, *probes, None) for ends, probes in recorded}
    probes = read_probes(files, trace.file, SECONDS_PER[trace.unit])
    if probes.times is None and trace.interval is None:
        files.note(
            f"{trace.file} has no times, so its probes are taken as 1 s apart; set interval."
        )
    return Replay.of(trace.file, *probes, trace.interval)
