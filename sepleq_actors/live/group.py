"""The whole group as one agent knows it, from the cards that reach it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sepleq_actors.base.errors import listing
from sepleq_actors.live.notes import Card
from sepleq_actors.live.problems import Cause, Trouble
from sepleq_actors.live.share import Share

# A card counts until this many of its successors have failed to come.
_MISSED_CARDS = 30
_RESTING_SECONDS = 8
_SPARE_ROOM = 64


@dataclass
class _Entry:
    card: Card
    first_heard: int
    last_heard: int
    """Both in this agent's ticks, so that a stall of its own loop ages no card."""
    expired: bool = False


class Group:
    def __init__(self, share: Share, interval: float) -> None:
        self._share, self._interval = share, interval
        self._entries: dict[tuple[str, int], _Entry] = {}

    def take(self, cards: Iterable[Card], tick: int) -> bool:
        """Gives whether they tell of an update, or of a process that is new or back."""
        news = False
        for card in cards:
            if (entry := self._entries.get(key := (card.name, card.process))) is None:
                self._entries[key], news = _Entry(card, tick, tick), True
            elif card.serial > entry.card.serial:
                news |= entry.expired or card.updates != entry.card.updates
                entry.card, entry.last_heard, entry.expired = card, tick, False

        # An old card is kept for a while, or a copy that is still going round would pass for new.
        if (extra := len(self._entries) - 2 * self._share.agents - _SPARE_ROOM) > 0:
            for key, _ in sorted(self._entries.items(), key=lambda i: i[1].last_heard)[:extra]:
                del self._entries[key]
        return news

    def _lifetime(self, interval: float) -> float:
        return _MISSED_CARDS * max(interval, self._interval) / self._share.period

    def patience(self, awake_for: float, interval: float = 0.0) -> float:
        """The ticks for which a peer's word counts. Until all are surely awake, it may be slow."""
        lifetime = self._lifetime(interval)
        return (
            lifetime
            if awake_for > lifetime
            else max(lifetime, _RESTING_SECONDS / self._share.period)
        )

    def expire(self, tick: int, awake_for: float) -> None:
        for entry in self._entries.values():
            entry.expired |= tick - entry.last_heard >= self.patience(
                awake_for, entry.card.interval
            )

    def _fresh(self) -> list[_Entry]:
        entries = (entry for entry in self._entries.values() if not entry.expired)
        return sorted(entries, key=lambda entry: entry.last_heard)

    def to_pass_on(self) -> list[Card]:
        return [entry.card for entry in self._fresh()]

    def newest(self) -> dict[str, Card]:
        return {entry.card.name: entry.card for entry in self._fresh()}

    def twins(self) -> list[str]:
        """Names under which two processes have both gone on speaking. A restart ends the first."""
        by_name: dict[str, list[_Entry]] = {}
        for entry in self._fresh():
            by_name.setdefault(entry.card.name, []).append(entry)
        return [
            name
            for name, (*others, last) in by_name.items()
            if any(
                other.last_heard - max(other.first_heard, last.first_heard)
                > self._lifetime(other.card.interval) / 2
                for other in others
            )
        ]

    def gaps(self, cards: dict[str, Card]) -> Iterator[Trouble]:
        """Members that are missing."""
        if any(card.hears_without_notes for card in cards.values()):
            return
        named = {name for card in cards.values() for name in (*card.sends_to, *card.listens_to)}
        absent = sorted({*named, *(self._share.settings.members or ())} - cards.keys())
        if absent:
            who = f"Agents {listing(absent)} are" if absent[1:] else f"Agent {absent[0]:.60} is"
            words = (
                f"{who} missing: no news reaches this agent from there. Start what is not running, "
                "or take it out of every share."
            )
            yield Trouble(Cause.MISSING, words, (*absent,))
        elif len(cards) < self._share.agents:
            yield Trouble(
                Cause.MISSING,
                f"Members are missing: this agent knows of {len(cards)} of the "
                f"{self._share.agents} agents. Start the others, or correct `agents`.",
            )

    def bad_links(self, cards: dict[str, Card]) -> Iterator[Trouble]:
        silent = sorted(f"{name} → {card.name}" for card in cards.values() for name in card.silent)
        if silent:
            words = f"The link {listing(silent)} is silent. Is its sender running, in this run?"
            yield Trouble(Cause.SILENT_LINK, words, (*silent,))
        unheeded = sorted(
            f"{card.name} → {name}"
            for card in cards.values()
            for name in card.sends_to
            if name in cards and card.name not in cards[name].listens_to
        )
        if unheeded:
            words = (
                f"The link {listing(unheeded)} is in its sender's share and not in its "
                "receiver's. Give it in both or in neither."
            )
            yield Trouble(Cause.UNHEEDED_LINK, words, (*unheeded,))

    def unequal_forgetting(self, cards: dict[str, Card]) -> Iterator[Trouble]:
        own = self._share.values.get("forget_after")
        others = {
            name: c.forget_after for name, c in cards.items() if c.forget_after not in (None, own)
        }
        if others and own is not None:
            theirs = (f"{value:g} at agent {name}" for name, value in sorted(others.items()))
            yield Trouble(
                Cause.UNEQUAL_FORGETTING,
                f"forget_after is {own:g} here, but {listing(theirs)}. Give all members the same.",
            )
