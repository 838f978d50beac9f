"""The whole group as one agent knows it, from the status reports that reach it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sepleq_actors.base.errors import listing
from sepleq_actors.live.gossip import StatusReport
from sepleq_actors.live.shares.share import Share
from sepleq_actors.live.troubles import Cause, Trouble

# A status report counts until this many of its successors have failed to come, or for
# _RESTING_SECONDS if that is shorter, but never for fewer than the least.
_MISSED_STATUSES = 30
_LEAST_MISSED_STATUSES = 3
_RESTING_SECONDS = 8
_LONGEST_INTERVAL_SECONDS = 60
# No copy that is still going round is so far behind, so the status report that leads by this was
# false.
_FALSE_LEAD = 1_000
_SPARE_ROOM = 64


@dataclass
class _Entry:
    """One process's newest status report, and when that process was heard."""

    status: StatusReport
    first_heard: int
    last_heard: int
    """Both in this agent's ticks, so that a stall of its own loop ages no status report."""
    expired: bool = False


class Group:
    """The newest status report of each process."""

    def __init__(self, share: Share, interval: float) -> None:
        self._share = share
        self._interval = interval
        self._entries: dict[tuple[str, int], _Entry] = {}

    def take(self, statuses: Iterable[StatusReport], tick: int) -> bool:
        """Gives whether they tell of an update, or of a process that is new or back."""
        news = False
        for status in statuses:
            key = status.name, status.process
            if (entry := self._entries.get(key)) is None:
                self._entries[key] = _Entry(status, tick, tick)
                news = True
            elif not 0 <= entry.status.serial - status.serial <= _FALSE_LEAD:
                news |= entry.expired or status.updates != entry.status.updates
                entry.status = status
                entry.last_heard = tick
                entry.expired = False

        # An old status report is kept for a while, or a copy that is still going round would pass
        # for new.
        if (extra := len(self._entries) - 2 * self._share.agents - _SPARE_ROOM) > 0:
            for key, _ in sorted(self._entries.items(), key=lambda i: i[1].last_heard)[:extra]:
                del self._entries[key]
        return news

    def _ticks_between_statuses(self, interval: float) -> float:
        """Of a peer that claims that interval, as they reach this agent."""
        return max(min(interval, _LONGEST_INTERVAL_SECONDS), self._interval) / self._share.period

    def patience(self, awake_for: float, interval: float = 0.0) -> float:
        """The ticks for which a peer's word counts. Until all are surely awake, it may be slow."""
        between = self._ticks_between_statuses(interval)
        resting = _RESTING_SECONDS / self._share.period
        lifetime = max(min(_MISSED_STATUSES * between, resting), _LEAST_MISSED_STATUSES * between)
        return lifetime if awake_for > lifetime else max(lifetime, resting)

    def expire(self, tick: int, awake_for: float) -> None:
        for entry in self._entries.values():
            entry.expired |= tick - entry.last_heard >= self.patience(
                awake_for, entry.status.interval
            )

    def _fresh(self) -> list[_Entry]:
        entries = (entry for entry in self._entries.values() if not entry.expired)
        return sorted(entries, key=lambda entry: entry.last_heard)

    def to_pass_on(self) -> list[StatusReport]:
        return [entry.status for entry in self._fresh()]

    def newest(self) -> dict[str, StatusReport]:
        return {entry.status.name: entry.status for entry in self._fresh()}

    def _processes(self) -> Iterator[list[_Entry]]:
        """For each name that has several, with the one heard last at the end."""
        by_name: dict[str, list[_Entry]] = {}
        for entry in self._fresh():
            by_name.setdefault(entry.status.name, []).append(entry)
        return (entries for entries in by_name.values() if len(entries) > 1)

    def twins(self) -> list[str]:
        """Names under which two processes have both gone on speaking. A restart ends the first."""
        return [
            last.status.name
            for *others, last in self._processes()
            if any(
                other.last_heard - max(other.first_heard, last.first_heard)
                > self._ticks_between_statuses(other.status.interval) * _MISSED_STATUSES / 2
                for other in others
            )
        ]

    def last_sign_of_twins(self) -> float:
        """The last tick at which two processes may both have been running under one name."""
        return max(
            (
                max(entries[-2].last_heard, *(entry.first_heard for entry in entries))
                for entries in self._processes()
            ),
            default=-math.inf,
        )

    def last_heard(self, name: str) -> tuple[StatusReport, int] | None:
        """That agent's newest status report, even an expired one, and the tick of its arrival."""
        entries = [entry for entry in self._entries.values() if entry.status.name == name]
        newest = max(entries, key=lambda entry: entry.last_heard, default=None)
        return (newest.status, newest.last_heard) if newest else None

    def _upstream(self, statuses: dict[str, StatusReport]) -> set[str]:
        """A law with its own goal may run on any graph. In a chain, news flows only one way."""
        return {name for status in statuses.values() for name in status.listens_to}

    def _missing(self, names: set[str], statuses: dict[str, StatusReport]) -> Iterator[Trouble]:
        if not (absent := sorted(names)):
            return
        who = f"Agents {listing(absent)} are" if absent[1:] else f"Agent {absent[0]:.60} is"
        words = f"{who} missing: no news reaches this agent from there. Start what is not running"
        if any(status.unlike for status in statuses.values()):
            words = f"{who} left out until all members have the same key and their shares agree."
        elif self._share.is_masked:  # Two sums with other members give away those members' data.
            words += ", and check that it has the same run."
        else:
            words += ", or take it out of every share."
        yield Trouble(Cause.MISSING, words, (*absent,))

    def gaps(self, statuses: dict[str, StatusReport]) -> Iterator[Trouble]:
        """Members that are missing."""
        if any(status.hears_without_notes for status in statuses.values()):
            return
        if self._share.has_own_goal:
            yield from self._missing(self._upstream(statuses) - statuses.keys(), statuses)
            return
        named = {
            name for status in statuses.values() for name in (*status.sends_to, *status.listens_to)
        }
        if absent := {*named, *(self._share.settings.members or ())} - statuses.keys():
            yield from self._missing(absent, statuses)
        elif len(statuses) < self._share.agents:
            yield Trouble(
                Cause.MISSING,
                f"Members are missing: this agent knows of {len(statuses)} of the "
                f"{self._share.agents} agents. Start the others, or correct `agents`.",
            )

    def bad_links(self, statuses: dict[str, StatusReport]) -> Iterator[Trouble]:
        silent = sorted(
            f"{name} → {status.name}"
            for status in statuses.values()
            for name in status.silent
            if not {name, ""} & {*status.unlike}
        )
        if silent:
            words = f"The link {listing(silent)} is silent. Is its sender running, in this run?"
            yield Trouble(Cause.SILENT_LINK, words, (*silent,))
        unheeded = sorted(
            f"{status.name} → {name}"
            for status in statuses.values()
            for name in status.sends_to
            if name in statuses and status.name not in statuses[name].listens_to
        )
        if unheeded:
            words = (
                f"The link {listing(unheeded)} is in its sender's share and not in its "
                "receiver's. Give it in both or in neither."
            )
            yield Trouble(Cause.UNHEEDED_LINK, words, (*unheeded,))

    def unequal_forgetting(self, statuses: dict[str, StatusReport]) -> Iterator[Trouble]:
        own = self._share.values.get("forget_after")
        others = {
            name: c.forget_after
            for name, c in statuses.items()
            if c.forget_after not in (None, own)
        }
        if others and own is not None:
            theirs = (f"{value:g} at agent {name}" for name, value in sorted(others.items()))
            yield Trouble(
                Cause.UNEQUAL_FORGETTING,
                f"forget_after is {own:g} here, but {listing(theirs)}. Give all members the same.",
            )
