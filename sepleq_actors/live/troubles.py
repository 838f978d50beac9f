"""What can stand between a live agent and the right answer."""

import logging
from dataclasses import KW_ONLY
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from sepleq_actors.base.logs import log
from sepleq_actors.base.records import Record
from sepleq_actors.live.shares.share import Share

QUIET_TICKS = 200
"""For so many, x must stand still to count as settled."""
_GRACE_SECONDS = 1, 4


class Cause(Enum):
    """The kinds of trouble, so that no code has to tell them by their words."""

    STOPPED = auto()
    TRANSPORT = auto()
    NO_READING = auto()
    STATUSES_TOO_LARGE = auto()
    TROUBLE = auto()
    OTHER_KEY = auto()
    OTHER_MODEL = auto()
    TWINS = auto()
    BIASED = auto()
    MISSING = auto()
    SILENT_LINK = auto()
    UNHEEDED_LINK = auto()
    UNEQUAL_FORGETTING = auto()
    NO_ANSWER = auto()
    NO_SOLUTION = auto()
    LEFT_OUT = auto()
    SINGULAR = auto()
    RISKY_UPDATE = auto()
    STATE_NOT_SAVED = auto()
    STATE_OF_OTHER_SHARE = auto()
    STALE_READING = auto()
    SKIPPED_TICKS = auto()
    SLOW_READER = auto()
    CLOCK_AHEAD = auto()
    NO_AGE = auto()
    UNSENT_FIELD = auto()
    RECORDS_LOST = auto()


class Trouble(NamedTuple):
    """One problem, as `health` words it, and the agents that it is about."""

    cause: Cause
    words: str
    """Their figures may change while it lasts."""
    agents: tuple[str, ...] = ()


class Health(Record):
    """Whether all is well with an agent and its group, by all that has reached it."""

    ok: bool
    problems: tuple[str, ...]
    """In plain words. Empty where all is well."""

    _: KW_ONLY
    codes: tuple[str, ...] = ()
    """A short fixed word for each of the problems."""

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON. It has `codes` where it has problems."""
        codes = {"codes": [*self.codes]} if self.codes else {}
        return {"ok": self.ok, "problems": [*self.problems], **codes}


class Diary:
    """Logs each problem that lasts, once, and then the recovery."""

    def __init__(self, share: Share) -> None:
        self._name = share.name
        self._grace = np.clip(2 * QUIET_TICKS * share.period, *_GRACE_SECONDS) / share.period
        self._since: dict[object, int] = {}
        self._logged: set[object] = set()

    def see(self, troubles: list[Trouble], tick: int) -> None:
        now: dict[object, str] = {(each.cause, each.agents): each.words for each in troubles}
        self._since = {key: self._since.get(key, tick) for key in now}
        for key, since in self._since.items():
            if tick - since >= self._grace and key not in self._logged:
                self._logged.add(key)
                words = {"problem": now[key], "message": now[key]}
                log("agent_unhealthy", logging.WARNING, agent=self._name, **words)
        if self._logged and not troubles:
            log("agent_healthy", agent=self._name)
            self._logged.clear()
