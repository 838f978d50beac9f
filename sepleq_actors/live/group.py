"""The whole group as one agent knows it, from the cards that reach it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sepleq_actors.base.errors import listing
from sepleq_actors.live.notes import Card
from sepleq_actors.live.share import Share

# A card counts until this many of its successors have failed to come.
_MISSED_CARDS = 30
_SPARE_ROOM = 64


@dataclass
class _Entry:
    card: Card
    first_heard: int
    last_heard: int
    """Both in this agent's ticks, so that a stall of its own loop ages no card."""


class Group:
    def __init__(self, share: Share, interval: float) -> None:
        self._share, self._interval = share, interval
        self._entries: dict[tuple[str, int], _Entry] = {}

    def take(self, cards: Iterable[Card], tick: int) -> None:
        for card in cards:
            entry = self._entries.setdefault((card.name, card.process), _Entry(card, tick, tick))
            if card.serial > entry.card.serial:
                entry.card, entry.last_heard = card, tick
        # An old card is kept for a while, or a copy that is still going round would pass for new.
        if (extra := len(self._entries) - 2 * self._share.agents - _SPARE_ROOM) > 0:
            for key, _ in sorted(self._entries.items(), key=lambda i: i[1].last_heard)[:extra]:
                del self._entries[key]

    def _lifetime(self, card: Card) -> float:
        return _MISSED_CARDS * max(card.interval, self._interval) / self._share.period

    def _fresh(self, tick: int) -> list[_Entry]:
        entries = (
            e for e in self._entries.values() if tick - e.last_heard < self._lifetime(e.card)
        )
        return sorted(entries, key=lambda entry: entry.last_heard)

    def to_pass_on(self, tick: int) -> list[Card]:
        return [entry.card for entry in self._fresh(tick)]

    def newest(self, tick: int) -> dict[str, Card]:
        return {entry.card.name: entry.card for entry in self._fresh(tick)}

    def twins(self, tick: int) -> list[str]:
        """Names under which two processes have both gone on speaking. A restart ends the first."""
        by_name: dict[str, list[_Entry]] = {}
        for entry in self._fresh(tick):
            by_name.setdefault(entry.card.name, []).append(entry)
        return [
            name
            for name, (*others, last) in by_name.items()
            if any(
                other.last_heard - max(other.first_heard, last.first_heard)
                > self._lifetime(other.card) / 2
                for other in others
            )
        ]

    def gaps(self, cards: dict[str, Card]) -> Iterator[str]:
        """Members that are missing."""
        if any(card.hears_without_notes for card in cards.values()):
            return
        named = {name for card in cards.values() for name in (*card.sends_to, *card.listens_to)}
        absent = sorted({*named, *(self._share.settings.members or ())} - cards.keys())
        if absent:
            who = f"Agents {listing(absent)} are" if absent[1:] else f"Agent {absent[0]:.60} is"
            yield (
                f"{who} missing: no news reaches this agent from there. Start what is not running, "
                "or take it out of every share."
            )
        elif len(cards) < self._share.agents:
            yield (
                f"Members are missing: this agent knows of {len(cards)} of the "
                f"{self._share.agents} agents. Start the others, or correct `agents`."
            )

    def bad_links(self, cards: dict[str, Card]) -> Iterator[str]:
        silent = [f"{name} → {card.name}" for card in cards.values() for name in card.silent]
        if silent:
            links = listing(sorted(silent))
            yield f"The link {links} is silent. Is its sender running, in this run?"
        unheeded = [
            f"{card.name} → {name}"
            for card in cards.values()
            for name in card.sends_to
            if name in cards and card.name not in cards[name].listens_to
        ]
        if unheeded:
            yield (
                f"The link {listing(sorted(unheeded))} is in its sender's share and not in its "
                "receiver's. Give it in both or in neither."
            )
