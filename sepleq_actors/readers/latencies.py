"""Measured latencies."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Flags, Floats
from sepleq_actors.base.errors import InputError, listing, located
from sepleq_actors.base.units import SECONDS_PER
from sepleq_actors.readers.delimited import find_table
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.matrices import number_table
from sepleq_actors.readers.pings import Probes, read_pings, times_between
from sepleq_actors.readers.quantities import TIME_NAMES, durations, moments
from sepleq_actors.readers.table import Table

_LATENCY = ("latency", "delay")
_MEASURED = re.compile(
    r"(avg|average|mean|median|measured|pop|ping|oneway|roundtrip|net|network|packet|icmp|tcp|udp"
    r"|uplink|downlink|e2e|endtoend|s)*(latency|delay|rtt|roundtrip|ping|owd|oneway|lag|response)"
    r"(time|avg|mean|value)?"
)
_ROUND_TRIP = re.compile(r"rtt|roundtrip|ping|response")
_LOST = re.compile(
    r"(is|was|packet|probe)?(lost|loss|drop|dropped|timeout|timedout|failed)|.*droprate"
)
_ARRIVED = re.compile(r"(is|was)?(received|success|successful|ok|delivered|replied|acked|status)")
_NUMBERED = ("seq", "icmpseq", "sequence", "seqno", "seqnum", "sequencenumber")
_YES = re.compile(r"(?i)1([.,]0+)?|100 ?%|true.*|t|yes|y|x")
_NO = re.compile(r"(?i)0([.,]0+)?|false|f|no|n")
_NO_REPLY = re.compile(r"(?i)(request )?timed? ?out\.?|lost|loss|dropped|fail(ed)?|error|inf|\*|-1")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|avg|median|min|max|summe|gesamt):?")
_MANY_RISING = 12


def _measured_in(names: Sequence[str]) -> list[int]:
    plain = [i for i, name in enumerate(names) if name in _LATENCY]
    return plain or [i for i, name in enumerate(names) if _MEASURED.fullmatch(name)]


def _without_summaries(table: Table, note: Callable[[str], None]) -> Table:
    sums_up = ~table.all_rows
    for column in table.columns:
        if column.cells is not None:
            sums_up |= column.where(_SUMMARY.fullmatch)
    if sums_up.any():
        note(f"line {listing(table.lines_of(sums_up))} sums up the others, and is left out.")
    return table.without(sums_up)


def _saying(table: Table, i: int, pattern: re.Pattern[str]) -> Flags:
    codes, cells = table.columns[i].as_text()
    return np.array([bool(pattern.fullmatch(cell)) for cell in cells], bool)[codes]


def _lost(table: Table, measured: int) -> Flags:
    lost = table.columns[measured].gaps() | _saying(table, measured, _NO_REPLY)
    for i, name in enumerate(table.names):
        if _LOST.fullmatch(name):
            lost |= _saying(table, i, _YES) | _saying(table, i, _NO_REPLY)
        elif _ARRIVED.fullmatch(name):
            lost |= _saying(table, i, _NO_REPLY)
            # A status of 0 may mean either.
            lost |= _saying(table, i, _NO) & (name != "status")
    return lost


def _with_missing_numbers(table: Table, probes: Probes) -> Probes:
    if (column := table.find(_NUMBERED)) is None:
        return probes
    numbers = table.numbers(column)
    table.require(column, numbers % 1 == 0, "is no whole number")
    # Counters of 16 bits begin again.
    numbers = numbers + 65_536 * np.cumsum(np.diff(numbers, prepend=numbers[0]) < -32_768)
    places, rows = np.unique(numbers - numbers.min(), return_index=True)
    limits.PROBES.check(places[-1])
    delays = np.full(int(places[-1]) + 1, np.nan)
    delays[places.astype(np.int64)] = probes.delays[rows]
    if probes.times is None:
        return Probes(delays)
    return Probes(delays, times_between(np.arange(len(delays)), places, probes.times[rows]))


def _from_headed(
    table: Table, unit: float, note: Callable[[str], None], with_times: bool
) -> Probes:
    measured, *others = _measured_in(table.names)
    if others:
        first, second = (table.header[i] for i in (measured, others[0]))
        raise table.refuse_header(f"{first!r} and {second!r} mean the same; keep one column")
    table = _without_summaries(table, note)
    arrived = ~_lost(table, measured)
    if not arrived.any():
        raise InputError("holds no probe that arrived; give rows with a latency")
    delays = table.numbers(measured, kept=arrived, units=SECONDS_PER, bare=unit)
    table.require(measured, ~(delays < 0) | ~arrived, "is negative; a duration is 0 or more")
    delays = np.where(arrived, delays, np.nan)
    if _ROUND_TRIP.search(table.names[measured]):
        note(f"{table.header[measured]!r} holds round trips, so each latency is half of one.")
        delays /= 2
    if not with_times:
        return Probes(delays)
    clocks = [table.names.index(name) for name in TIME_NAMES if name in table.names]
    times = moments(table, clocks[0])[0] if clocks else None
    return _with_missing_numbers(table, Probes(delays, times))


def _from_bare(table: Table, unit: float, with_times: bool) -> Probes:
    if len(table.header) > 1 + with_times:
        raise InputError("has several columns or decimal commas; head the samples 'latency'")
    if len(table.header) == 2:
        return Probes(durations(table, 1, bare=unit), moments(table, 0)[0])
    delays = durations(table, 0, bare=unit)
    if len(delays) >= _MANY_RISING and (np.diff(delays) >= 0).all() and np.ptp(delays) > 0:
        raise InputError(
            "its numbers only rise, so they look like times of delivery, as in Mahimahi's traces, "
            "and not like latencies. If they are sorted latencies, head them 'latency'"
        )
    return Probes(delays)


def read_probes(files: Files, name: str, unit: float, with_times: bool = True) -> Probes:
    """From the output of ping or fping, a table with a latency or a round trip, or bare numbers."""

    def note(words: str) -> None:
        files.note(f"{name}: {words}")

    with located(name):
        text = files.text(name)
        if (probes := read_pings(text)) is not None:
            replies = np.count_nonzero(~np.isnan(probes.delays))
            files.note(
                f"{name} is ping's output. Each latency is half of one of its {replies:,} round "
                "trips."
            )
            return probes
        table = find_table(text, lambda names: any(column in _LATENCY for column in names))
        table = table or find_table(text, lambda names: bool(_measured_in(names)), fitting=True)
        if table is not None:
            return _from_headed(table, unit, note, with_times)
        return _from_bare(number_table(text)[0], unit, with_times)


def read_samples(files: Files, name: str, unit: float) -> Floats:
    """In seconds, of the probes that arrived."""
    delays = read_probes(files, name, unit, with_times=False).delays
    if lost := np.count_nonzero(np.isnan(delays)):
        files.note(
            f"{name}: {lost:,} of its {len(delays):,} probes were lost, and samples leave those "
            "out. Set network.drop for them, or replay the file in order with network.trace."
        )
    return delays[~np.isnan(delays)]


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
