"""What stands between a live agent and the right answer, in words."""

import logging
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sepleq_actors.algorithms.law import Agent
from sepleq_actors.algorithms.parts.choice import STURDY
from sepleq_actors.base.arrays import LARGEST
from sepleq_actors.base.errors import listing
from sepleq_actors.base.escaping import for_terminal
from sepleq_actors.base.logs import log
from sepleq_actors.live.group import Group
from sepleq_actors.live.links import Links
from sepleq_actors.live.notes import Card, GroupNote
from sepleq_actors.live.rest import QUIET_TICKS, Stillness, misfit, rest_of, terms_of
from sepleq_actors.live.share import Share

_GROWTH_LIMIT = 1e9
_SWAMPING = 1e7


class Health(NamedTuple):
    ok: bool
    problems: tuple[str, ...]
    """In plain words. Empty where all is well."""


class Watch:
    """Writes this agent's card, and judges the group by all the cards."""

    def __init__(self, share: Share, me: Agent, links: Links, settle: float, process: int) -> None:
        self._share, self._me, self._links = share, me, links
        self._settle, self._process, self._serial = settle, process, 0
        numbers = 0 if share.law.theory.verifies else 3 * len(me.x)
        self.every = 10 * math.ceil(share.agents * (numbers + 20) / 600)
        """Ticks between notes, so that a large group spends no more on them than a small one."""
        self.group = Group(share, self.every * share.period)
        self.caution = ""
        """About the newest update, until the group has shown that it can bear it."""
        self.begin(0)

    def begin(self, tick: int) -> None:
        self.stillness = Stillness(self._settle, self._me.x, tick)
        self._data_size = float(terms_of(self._me.A, self._me.b, self._me.x).max())
        self.faults: list[str] = []
        """With these, no answer can be trusted."""
        self.gaps: list[str] = []
        self.bad_links: list[str] = []
        self.solved = False

    def updated(self, tick: int, size_before: float) -> None:
        me, share = self._me, self._share
        size = max(np.abs(me.A).max(), np.abs(me.b).max())
        self._data_size, self.solved = max(self._data_size, size), False
        self.stillness.disturb(me.x, tick)
        caution = share.law.theory.update_warning(me, share.first[0])
        if share.law.running_totals and size > _SWAMPING * size_before > 0:
            caution = "the new data is so large that its rounding will outlast a correction"
        if caution and not self.caution:
            self.caution = f"After an update of agent {share.name}, {caution}. {self._cure}"
            log("risky_update", logging.WARNING, agent=share.name, problem=self.caution)
        elif not caution:
            self.caution = ""

    @property
    def _cure(self) -> str:
        return f"Put the data or the gains right and call reset(), or use the law {STURDY.name}."

    def _trouble(self) -> Iterator[str]:
        me, name = self._me, self._share.name
        for neighbour, difference in self._links.differences().items():
            yield f"Agent {neighbour} {difference}, unlike agent {name}. Make their shares agree."
        if not self._share.law.theory.cannot_diverge:
            with np.errstate(all="ignore"):
                size = np.abs(me.x).max()
                # Not against the present b alone, which may be tiny where others' is not.
                natural = max(self._data_size / max(np.abs(me.A).max(), 1e-300), 1.0)
            if not size < min(_GROWTH_LIMIT * natural, LARGEST / 1e3) and not self.stillness.still:
                yield f"Agent {name} has diverged. {self._cure}"

    def note(self, tick: int, generation: int) -> GroupNote:
        """With a new card of its own. It also judges the group anew."""
        me, told, self._serial = self._me, self._share.settings, self._serial + 1
        with np.errstate(all="ignore"):
            own = Card(
                name=told.name,
                process=self._process,
                serial=self._serial,
                interval=self.every * self._share.period,
                generation=generation,
                sends_to=[*told.sends_to],
                listens_to=[*told.listens_to],
                silent=self._links.silent(),
                hears_without_notes=self._links.hears_without_notes(self.every),
                trouble=next(self._trouble(), "")[:1_000],
                rest=rest_of(me.A, me.b, me.x) if self.stillness.still else None,
            )
            self.group.take([own], tick)
            self._judge(self.group.newest(tick) | {own.name: own}, tick)
        return GroupNote(run=told.run, kind=self._links.kind, cards=self.group.to_pass_on(tick))

    def _judge(self, cards: dict[str, Card], tick: int) -> None:
        self.faults = sorted({for_terminal(card.trouble) for card in cards.values()} - {""})
        if twins := self.group.twins(tick):
            self.faults.append(
                f"Two processes run as agent {listing(twins)}. Give each name to one process; "
                "under a web server, use one worker."
            )
        self.gaps, self.bad_links = [*self.group.gaps(cards)], [*self.group.bad_links(cards)]
        generation = cards[self._share.name].generation
        ready = all(card.rest and card.generation == generation for card in cards.values())
        self.solved = ready and not (self.faults or self.gaps or self.bad_links)
        self.solved = self.solved and self._rests_at_solution(list(cards.values()))
        if self.solved:
            self.caution = ""

    def _rests_at_solution(self, cards: list[Card]) -> bool:
        me, theory, settle = self._me, self._share.law.theory, self._settle
        rests = [card.rest for card in cards if card.rest]
        if any(card.hears_without_notes for card in cards):
            return not theory.y_vanishes or bool(
                np.abs(me.y).max() <= settle * max(max(rest.terms) for rest in rests)
            )
        if all(rest.homogeneous for rest in rests) and self.stillness.has_vanished(me.x):
            return True
        residual, apart = misfit(rests, me.x)
        if not max(residual, apart) <= 1_000 * settle:
            self.faults.append(
                f"The agents stand still, but not at the solution: the residual is {residual:.1e} "
                f"of its terms. The law is biased, stuck or very slow on this data. {self._cure}"
            )
        # A law that descends may have barely moved along a flat direction, so it must do better.
        level = settle if theory.cannot_diverge else max(settle / 1_000, 1e-13)
        return residual <= level and apart <= 10 * settle


class Diary:
    """Logs each problem that lasts, once, and then the recovery."""

    def __init__(self, share: Share) -> None:
        self._name, self._grace = share.name, max(2 * QUIET_TICKS, 1 / share.period)
        self._since: dict[str, int] = {}
        self._logged: set[str] = set()

    def see(self, health: Health, tick: int) -> None:
        # Figures in a problem change while it lasts.
        now = {text.partition(":")[0]: text for text in health.problems}
        self._since = {key: self._since.get(key, tick) for key in now}
        for key, since in self._since.items():
            if tick - since >= self._grace and key not in self._logged:
                self._logged.add(key)
                log(
                    "agent_unhealthy",
                    logging.WARNING,
                    agent=self._name,
                    problem=now[key],
                    message=now[key],
                )
        if self._logged and health.ok:
            log("agent_healthy", agent=self._name)
            self._logged.clear()
