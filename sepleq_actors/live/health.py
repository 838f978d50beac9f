"""Writes a live agent's status report, and judges its group by all the status reports.

Under a law that verifies nothing, that includes whether x stands still, and at the solution.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sepleq_actors.agent.node import Node
from sepleq_actors.base.arrays import LARGEST, Floats
from sepleq_actors.base.errors import listing
from sepleq_actors.base.escaping import for_terminal
from sepleq_actors.base.logs import log
from sepleq_actors.live.gossip import Rest, StatusReport
from sepleq_actors.live.group import Group
from sepleq_actors.live.links import Links
from sepleq_actors.live.shares.share import Share
from sepleq_actors.live.solving.idling import HEARTBEAT_SECONDS
from sepleq_actors.live.troubles import QUIET_TICKS, Cause, Trouble

# What is left of an x that tends to zero, as a share of the largest that it has been.
_ROUNDING = 1e-12


class Stillness:
    """Whether x has stayed in one place for long enough to count as settled."""

    def __init__(self, settle: float, x: Floats, tick: int) -> None:
        self._settle = settle
        self._peak = 0.0
        self.disturb(x, tick)

    def disturb(self, x: Floats, tick: int) -> None:
        self._anchor = x.copy()
        self._since = tick
        self.still = False

    def see(self, x: Floats, tick: int) -> None:
        if len(x) != len(self._anchor):  # A controller shows its readings and its action too.
            self.disturb(x, tick)
        with np.errstate(all="ignore"):
            size = float(np.abs(x).max())
            moved = np.abs(x - self._anchor).max()
        if size < LARGEST:
            self._peak = max(self._peak, size)
        if not moved <= max(self._settle * size, _ROUNDING * self._peak) or size >= LARGEST:
            self.disturb(x, tick)
        self.still = tick - self._since >= QUIET_TICKS

    def has_vanished(self, x: Floats) -> bool:
        return bool(np.abs(x).max() <= self._settle * self._peak)


def terms_of(A: Floats, b: Floats, x: Floats) -> Floats:
    """With a little of the largest unknown in each, for rows whose own unknowns are all zero."""
    return np.asarray(np.abs(A) @ (np.abs(x) + 1e-3 * np.abs(x).max()) + np.abs(b))


def rest_of(A: Floats, b: Floats, x: Floats) -> Rest:
    return Rest(
        x=x.tolist(),
        residual=np.nan_to_num(A @ x - b).tolist(),
        terms=np.nan_to_num(terms_of(A, b, x)).tolist(),
        reach=float(np.abs(A).sum(axis=1).max()),
        homogeneous=not b.any(),
    )


def misfit(rests: Sequence[Rest], x: Floats) -> tuple[float, float]:
    """The worst row's summed residual against its terms, and how far the agents differ from x."""
    if any(not len(r.x) == len(r.residual) == len(r.terms) == len(x) for r in rests):
        return math.inf, math.inf
    with np.errstate(all="ignore"):
        residual = np.abs(np.sum([rest.residual for rest in rests], axis=0))
        terms = np.sum([rest.terms for rest in rests], axis=0) + 1e-300
        natural = terms.max() / (sum(rest.reach for rest in rests) + 1e-300)
        apart = np.abs(np.array([rest.x for rest in rests]) - x).max()
        return float(np.max(residual / terms)), float(apart / max(np.abs(x).max(), natural))


_GROWTH_LIMIT = 1e9
_SWAMPING = 1e7
_USUAL_STEP = 2.5e-3
_CURE = "Put its parameters right and call reset()."
_CURE_OF_SOLVER = "Put the data or the gains right and call reset(), or use the law krylov."


def _ticks_between_statuses(share: Share, numbers: int) -> int:
    """So that control messages take about as many bytes a second in any group, and leave a slow
    link free.

    `numbers` are those in a status report.
    """
    names = sum(map(len, [*share.settings.sends_to, *share.settings.listens_to, *share.columns]))
    text = len(share.settings.sends_to) * (names + 3 * len(share.columns))
    ticks = 10 * math.ceil(max(share.agents * (numbers + 20), text) / 600)
    # At a slow step, as many ticks would leave a dead member unnoticed for minutes.
    longest = max(HEARTBEAT_SECONDS, ticks * _USUAL_STEP)
    return max(1, min(ticks, round(longest / share.period)))


class GroupWatch:
    """One agent's view of its group: the troubles, and whether all rest at the solution."""

    def __init__(
        self, share: Share, node: Node, links: Links, data: tuple[Floats, Floats], settle: float
    ) -> None:
        """`data` is as the law runs on it."""
        self._share = share
        self._node = node
        self._links = links
        self._data = data
        self._settle = settle
        self._process = node.stamp[0]
        self._serial = 0
        numbers = 0 if share.law.theory.verifies else 3 * len(node.x)
        self.every = _ticks_between_statuses(share, numbers)
        self._cure = _CURE if share.has_own_goal else _CURE_OF_SOLVER
        self.group = Group(share, self.every * share.period)
        self.statuses: dict[str, StatusReport] = {}
        self._caution = ""
        """About the newest update, until the group has shown that it can bear it."""
        self.begin(0)

    def begin(self, tick: int) -> None:
        self.stillness = Stillness(self._settle, self._node.x, tick)
        self._data_size = float(terms_of(*self._data, self._node.x).max())
        self.faults: list[Trouble] = []
        """With these, no answer can be trusted."""
        self.gaps: list[Trouble] = []
        self._lesser: list[Trouble] = []
        self.solved = False

    def troubles(self) -> list[Trouble]:
        caution = [Trouble(Cause.RISKY_UPDATE, self._caution)] if self._caution else []
        return [
            *self.faults,
            *self._key_troubles(),
            *self.gaps,
            *self.other_models(),
            *self._lesser,
            *caution,
        ]

    def _own_cautions(self) -> dict[str, str]:
        return {
            name: f"Agent {name} {difference}, unlike agent {self._share.name}, so the answer may "
            "mix two models. Make their shares agree."
            for name, difference in self._links.other_models().items()
        }

    def other_models(self) -> list[Trouble]:
        """As this agent sees them among its neighbours; or else as any other agent does."""
        heard = {name: status.caution for name, status in self.statuses.items() if status.caution}
        heard.pop(self._share.name, None)
        return [
            Trouble(Cause.OTHER_MODEL, for_terminal(words), (name,))
            for name, words in sorted((self._own_cautions() or heard).items())
        ]

    def _key_troubles(self) -> Iterator[Trouble]:
        for name, fault in self._links.key_faults().items():
            words = (
                f"Agent {name} {fault}, unlike agent {self._share.name}. Give all members the "
                "same key, as in SEPLEQ_KEY."
            )
            yield Trouble(Cause.OTHER_KEY, words, (name,))

    def updated(self, tick: int, data: tuple[Floats, Floats]) -> None:
        share = self._share
        before, size = (max(np.abs(A).max(), np.abs(b).max()) for A, b in (self._data, data))
        self._data = data
        self._data_size = max(self._data_size, size)
        self.solved = False
        self.stillness.disturb(self._node.x, tick)
        caution = share.law.theory.update_warning(self._node.me, share.first[0])
        if share.law.running_totals and size > _SWAMPING * before > 0:
            caution = "the new data is so large that its rounding will outlast a correction"
        if caution and not self._caution:
            self._caution = f"After an update of agent {share.name}, {caution}. {self._cure}"
            log("risky_update", logging.WARNING, agent=share.name, problem=self._caution)
        elif not caution:
            self._caution = ""

    def _own_trouble(self) -> Iterator[str]:
        name = self._share.name
        for neighbour, difference in self._links.differences().items():
            yield f"Agent {neighbour} {difference}, unlike agent {name}. Make their shares agree."
        if trouble := self._share.law.theory.trouble(self._node.me):
            yield trouble
        if not self._share.law.theory.cannot_diverge:
            size = np.abs(self._node.x).max()
            # Not against the present b alone, which may be tiny where others' is not.
            natural = max(self._data_size / max(np.abs(self._data[0]).max(), 1e-300), 1.0)
            if not size < min(_GROWTH_LIMIT * natural, LARGEST / 1e3) and not self.stillness.still:
                yield f"Agent {name} has diverged. {self._cure}"

    def look(self, tick: int, awake_for: float, waiting: str, **more: Any) -> list[StatusReport]:
        """Write a new status report, and judge the group anew. Gives the reports to pass on.

        `waiting` says what keeps this agent from starting, and `more` are further fields.
        """
        told = self._share.settings
        links = self._links
        self._serial += 1
        self.group.expire(tick, awake_for)
        links.expire(tick, self.group.patience(awake_for))
        with np.errstate(all="ignore"):
            own = StatusReport(
                name=told.name,
                process=self._process,
                serial=self._serial,
                interval=self.every * self._share.period,
                generation=links.generation,
                sends_to=[*told.sends_to],
                listens_to=[*told.listens_to],
                silent=links.silent(),
                hears_without_notes=links.hears_without_notes(self.every),
                trouble=(waiting or next(self._own_trouble(), ""))[:1_000],
                rest=rest_of(*self._data, self._node.x) if self.stillness.still else None,
                caution=next(iter(self._own_cautions().values()), "")[:1_000],
                unlike=links.unlike(),
                **more,
            )
            self.group.take([own], tick)
            self.statuses = self.group.newest() | {own.name: own}
            self._judge(self.statuses)
        return self.group.to_pass_on()

    def _judge(self, statuses: dict[str, StatusReport]) -> None:
        self.faults = [
            Trouble(Cause.TROUBLE, for_terminal(status.trouble), (name,))
            for name, status in sorted(statuses.items())
            if status.trouble
        ]
        if twins := self.group.twins():
            words = (
                f"Two processes run as agent {listing(twins)}. Give each name to one process; "
                "under a web server, use one worker."
            )
            self.faults.append(Trouble(Cause.TWINS, words, (*twins,)))
        self.gaps = [*self.group.gaps(statuses)]
        self._lesser = [*self.group.bad_links(statuses), *self.group.unequal_forgetting(statuses)]
        generation = statuses[self._share.name].generation
        ready = all(status.rest and status.generation == generation for status in statuses.values())
        self.solved = ready and not (self.faults or self.gaps or self._lesser)
        self.solved = self.solved and self._rests_at_solution(list(statuses.values()))
        if self.solved:
            self._caution = ""

    def _rests_at_solution(self, statuses: list[StatusReport]) -> bool:
        node = self._node
        theory = self._share.law.theory
        settle = self._settle
        if self._share.has_own_goal:
            return True  # No agent knows that goal, so settled can only mean that all stand still.
        rests = [status.rest for status in statuses if status.rest]
        if any(status.hears_without_notes for status in statuses):
            return not theory.y_vanishes or bool(
                np.abs(node.y).max() <= settle * max(max(rest.terms) for rest in rests)
            )
        if all(rest.homogeneous for rest in rests) and self.stillness.has_vanished(node.x):
            return True
        residual, apart = misfit(rests, node.x)
        if not max(residual, apart) <= 1_000 * settle:
            words = (
                f"The agents stand still, but not at the solution: the residual is {residual:.1e} "
                "of its terms. The law is biased, stuck or very slow on this data. "
                f"{self._cure}"
            )
            self.faults.append(Trouble(Cause.BIASED, words))
        # A law that descends may have barely moved along a flat direction, so it must do better.
        level = settle if theory.cannot_diverge else max(settle / 1_000, 1e-13)
        return residual <= level and apart <= 10 * settle
