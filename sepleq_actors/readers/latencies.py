"""Measured latencies."""

import re

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.matrices import number_table
from sepleq_actors.readers.tables import find_table

_LATENCY = ("latency", "delay")
# A reply's line has its ttl and its time, whose word depends on the system's language.
_REPLY = re.compile(
    r"(?im)^(?=.*(?:ttl|hlim|icmp_seq)=|reply).*?\w[=<] ?(\d{1,9}(?:[.,]\d+)?) ?ms\b"
)


def read_samples(files: Files, name: str, unit: float) -> Floats:
    """Seconds, from a file's only column, the one headed `latency`, or the output of ping."""
    with located(name):
        text = files.text(name)
        if replies := _REPLY.findall(text):
            files.note(
                f"{name} is ping's output. Each latency is half of one of its {len(replies):,} "
                "round trips; lost pings don't count, so set network.drop for those."
            )
            return np.array([float(time.replace(",", ".")) / 2_000 for time in replies])
        table = find_table(text, lambda names: any(column in _LATENCY for column in names))
        if table is not None:
            return table.durations(table.column(_LATENCY) or 0, unit)
        table, _ = number_table(text)
        if len(table.header) > 1:
            raise InputError("has several columns or decimal commas; head the samples 'latency'")
        return table.durations(0, unit)


def read_round_trips(files: Files, name: str, unit: float) -> Floats:
    """A square matrix of seconds, with 0 where nothing was measured."""
    with located(name):
        table, _ = number_table(files.text(name))
        columns = table.data_columns
        table.expect_numbers(columns)
        times = np.column_stack([table.durations(column, unit) for column in columns])
        if times.shape[0] != times.shape[1] or not times.any():
            raise InputError(
                f"is {times.shape[0]} × {times.shape[1]}; give a square matrix of round-trip "
                "times, not all 0, with a row and a column for each host"
            )
        return times
