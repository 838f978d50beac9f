"""The output of ping on Linux, macOS and Windows, and of fping."""

import math
import re
from typing import NamedTuple

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.errors import InputError, listing

# A reply's line has its ttl and its time. Their words and the unit depend on the system's language.
_IS_REPLY = re.compile(r"(?:ttl|hlim|icmp_seq|icmp_req|seq) ?=|^reply from .*[=<]", re.IGNORECASE)
_TIME = re.compile(
    r"\w ?[=<] ?(\d{1,9}(?:[.,]\d+)?) ?(?:ms|мс|мсек|毫秒|msec)(?![a-z])", re.IGNORECASE
)
_FAILED = re.compile(r"(?i)^from |unreachable|timeout|timed out|exceeded|no answer|failure")
_NUMBER = re.compile(r"(?i)(?:icmp_seq|icmp_req|seq) ?[= ] ?(\d{1,9})")
_STAMP = re.compile(r"\[(\d{9,10}(?:[.,]\d+)?)\] ?|(\d\d):(\d\d):(\d\d(?:\.\d+)?) ")
_SENT = re.compile(r"(\d{1,9}) packets transmitted")
_FPING = re.compile(r"(\S+) +: (?:duplicate for )?\[(\d{1,9})\],(?: \d+ bytes, (\d+\.?\d*) ms)?")
_FPING_ROW = re.compile(r"(\S+) +:((?: (?:-|\d+\.?\d*))+)")
_WRAP = 65_536
_DAY = 86_400


class Probes(NamedTuple):
    """In the order of sending."""

    delays: Floats
    """One way, in seconds. NaN for one that was lost."""
    times: Floats | None = None
    """Of their sending, in seconds from the first; None where the file gives none."""


class _Log:
    """One host's probes, by their number."""

    def __init__(self) -> None:
        self.round_trips = dict[int, float]()
        self.sent_at = dict[int, float]()
        self.hosts = set[str]()
        self._offset = 0
        self._first = 0
        self._last = -1

    @property
    def next_place(self) -> int:
        return self._last + 1

    def begin_run(self, first_number: int) -> None:
        self._first = self.next_place
        self._offset = self._first - first_number

    def place_of(self, number: int) -> int:
        if number + self._offset < self._last - _WRAP // 2:
            self._offset += _WRAP
        return number + self._offset

    def has_reply_at(self, place: int) -> bool:
        return not math.isnan(self.round_trips.get(place, math.nan))

    def end_run(self, sent: int) -> None:
        if sent:
            self.add(self._first + sent - 1, math.nan, None)

    def add(self, place: int, milliseconds: float, stamp: float | None) -> None:
        """A late reply follows its own time-out, and a duplicate its original."""
        limits.PROBES.check(place)
        self._last = max(self._last, place)
        if not self.has_reply_at(place):
            self.round_trips[place] = milliseconds / 1_000
            if stamp is not None and not math.isnan(milliseconds):
                self.sent_at[place] = stamp - milliseconds / 1_000

    def probes(self) -> Probes:
        places = np.arange(min(0, *self.round_trips), self.next_place)
        delays = np.array([self.round_trips.get(k, math.nan) for k in places.tolist()]) / 2
        if len(self.sent_at) < 2:
            return Probes(delays)
        known, stamps = np.array(sorted(self.sent_at.items())).T
        stamps += _DAY * np.cumsum(np.diff(stamps, prepend=stamps[0]) < -_DAY / 2)
        times = times_between(places, known, stamps)
        return Probes(delays, np.maximum.accumulate(times - times[0]))


def times_between(numbers: Floats | Ints, known: Floats, times: Floats) -> Floats:
    """For numbered probes, of which some have times. The pace holds beyond those."""
    pace = np.median(np.diff(times) / np.diff(known)) if len(known) > 1 else 0.0
    beyond = numbers - np.clip(numbers, known[0], known[-1])
    return np.asarray(np.interp(numbers, known, times) + pace * beyond)


def _stamped(line: str) -> tuple[str, float | None]:
    if (stamp := _STAMP.match(line)) is None:
        return line, None
    if stamp[1]:
        return line[stamp.end() :], float(stamp[1].replace(",", "."))
    return line[stamp.end() :], 3_600 * int(stamp[2]) + 60 * int(stamp[3]) + float(stamp[4])


def _round_trip(line: str, number: int) -> float | None:
    """In milliseconds. A reply whose time can't be read is refused, and never passed over."""
    found = _TIME.findall(line)
    # Windows leaves out the ttl over IPv6, and its summary has three times on a line.
    if _FAILED.search(line) or not (_IS_REPLY.search(line) or (len(found) == 1 and ": " in line)):
        return None
    if len(found) != 1:
        raise InputError(
            f"line {number}: is a reply to ping, with no time in ms that can be read. "
            "Run ping with LC_ALL=C, or give a column headed latency"
        )
    return float(found[0].replace(",", "."))


def _read_fping(log: _Log, lines: list[tuple[str, float | None]]) -> None:
    for line, stamp in lines:
        if probe := _FPING.match(line):
            log.hosts.add(probe[1])
            log.add(log.place_of(int(probe[2])), float(probe[3] or "nan"), stamp)
    for line, _ in () if log.round_trips else lines:
        if row := _FPING_ROW.fullmatch(line):
            log.hosts.add(row[1])
            for cell in row[2].split():
                log.add(log.next_place, math.nan if cell == "-" else float(cell), None)


def _read_ping(log: _Log, lines: list[tuple[str, float | None]]) -> None:
    is_numbered = any(_NUMBER.search(line) for line, _ in lines)
    has_begun = is_listing = False
    for number, (line, stamp) in enumerate(lines, start=1):
        round_trip = _round_trip(line[:500], number)
        sequence = _NUMBER.search(line)
        if line.startswith(("PING ", "PING6")):
            # macOS and BusyBox count from 0, and have a colon or an arrow in this line.
            log.begin_run(0 if re.search(r": \d+ data bytes|-->", line) else 1)
            has_begun = True
        elif sent := _SENT.match(line):
            log.end_run(int(sent[1]) if has_begun else 0)
        elif sequence is not None:
            if not has_begun and not log.round_trips:
                log.begin_run(int(sequence[1]))
            place = log.place_of(int(sequence[1]))
            if round_trip is not None and "DUP" not in line and log.has_reply_at(place):
                log.begin_run(int(sequence[1]))  # Runs were joined, without their first lines.
                place = log.next_place
            log.add(place, math.nan if round_trip is None else round_trip, stamp)
        elif round_trip is not None:
            log.add(log.next_place, round_trip, stamp)
            is_listing = True
        elif not is_numbered:
            # Windows words a loss in its own language, as a sentence between two empty lines.
            if (is_listing and line.endswith((".", "。"))) or _FAILED.search(line):
                log.add(log.next_place, math.nan, None)
            is_listing = bool(line) and (is_listing or line.endswith((":", "：")))


def read_pings(text: str) -> Probes | None:
    """None if it holds no reply to a ping."""
    lines = [_stamped(line.strip()) for line in text.replace("\r\r", "\r").split("\n")]
    log = _Log()
    _read_fping(log, lines)
    if len(log.hosts) > 1:
        raise InputError(f"has probes of {listing(sorted(log.hosts))}; keep one host's lines")
    if not log.round_trips:
        _read_ping(log, lines)
    has_reply = not all(map(math.isnan, log.round_trips.values()))
    return log.probes() if has_reply else None
