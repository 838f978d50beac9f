"""Measured latencies."""

import re

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.readers.delimited import find_table
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.matrices import number_table
from sepleq_actors.readers.quantities import durations

_LATENCY = ("latency", "delay")
# A reply's line has its ttl and its time. Their words and the unit depend on the system's language.
_IS_REPLY = re.compile(r"(?:ttl|hlim|icmp_seq|icmp_req|seq) ?=|^reply from .*[=<]", re.IGNORECASE)
_TIME = re.compile(
    r"\w ?([=<]) ?(\d{1,9}(?:[.,]\d+)?) ?(?:ms|мс|мсек|毫秒|msec)(?![a-z])", re.IGNORECASE
)
_FAILED = re.compile(r"(?i)^from |unreachable|timeout|timed out|exceeded|no answer|\(dup!\)")


def _round_trips(text: str) -> list[float]:
    """In milliseconds. A reply whose time can't be read is refused, and never passed over."""
    times = []
    for number, line in enumerate(text.split("\n"), start=1):
        found = _TIME.findall(line := line.strip()[:500])
        # Windows leaves out the ttl over IPv6, and its summary has three times on a line.
        if (_IS_REPLY.search(line) or (len(found) == 1 and ": " in line)) and not _FAILED.search(
            line
        ):
            if len(found) != 1:
                raise InputError(
                    f"line {number}: is a reply to ping, with no time in ms that can be read. "
                    "Run ping with LC_ALL=C, or give a column headed latency"
                )
            times.append(float(found[0][1].replace(",", ".")))
    return times


def read_samples(files: Files, name: str, unit: float) -> Floats:
    """Seconds, from a file's only column, the one headed `latency`, or the output of ping."""
    with located(name):
        text = files.text(name)
        if replies := _round_trips(text):
            files.note(
                f"{name} is ping's output. Each latency is half of one of its {len(replies):,} "
                "round trips; lost pings don't count, so set network.drop for those."
            )
            return np.array([time / 2_000 for time in replies])
        table = find_table(text, lambda names: any(column in _LATENCY for column in names))
        if table is not None:
            return durations(table, table.find(_LATENCY) or 0, bare=unit)
        table, _ = number_table(text)
        if len(table.header) > 1:
            raise InputError("has several columns or decimal commas; head the samples 'latency'")
        return durations(table, 0, bare=unit)


def read_round_trips(files: Files, name: str, unit: float) -> Floats:
    """A square matrix of seconds, with 0 where nothing was measured."""
    with located(name):
        table, _ = number_table(files.text(name))
        columns = table.data_columns
        style = table.style(columns)
        times = np.column_stack([durations(table, column, style, unit) for column in columns])
        if times.shape[0] != times.shape[1] or not times.any():
            raise InputError(
                f"is {times.shape[0]} × {times.shape[1]}; give a square matrix of round-trip "
                "times, not all 0, with a row and a column for each host"
            )
        return times
