"""A group's verified answers, as one of its agents holds them."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from pydantic_core import CoreSchema, core_schema

from sepleq_actors.agent.node import Node
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import SepleqError, listing
from sepleq_actors.base.escaping import for_terminal
from sepleq_actors.base.logs import log
from sepleq_actors.base.records import Record, strict
from sepleq_actors.linear.laws.flood.fixed_point import DITHER
from sepleq_actors.linear.laws.flood.records import Solution
from sepleq_actors.linear.regression.fit import Fit
from sepleq_actors.linear.regression.influence import other_scales
from sepleq_actors.linear.regression.rows import Factor, Moments
from sepleq_actors.live.gossip import StatusReport
from sepleq_actors.live.shares.share import Share
from sepleq_actors.live.troubles import Cause, Trouble
from sepleq_actors.model.law import Verdict

# With a larger estimated error, an answer is not called settled or healthy.
_USEFUL_ERROR = 1e-3


def _now() -> float:
    try:
        return asyncio.get_running_loop().time()
    except RuntimeError:
        return time.monotonic()


class Answer(Record):
    """An x that the group has checked against its members' data."""

    x: Floats
    residual: float
    """Σ |b − Ax| over Σ |bᵢ|, computed by the members from their own data."""
    error: float
    """An estimate of x's relative error. 1 means singular, or that no digit can be trusted."""
    members: tuple[str, ...]
    """The agents whose data it solves."""
    missing: tuple[str, ...]
    _: KW_ONLY
    fit: Fit | None = None
    """Under `flood`, where all members hold measurements: standard errors and counts of rows."""
    warnings: tuple[str, ...] = ()
    """What casts doubt on it: a member's other model, or this site's own data."""
    verified_at: float = math.nan
    """By the event loop's clock."""

    @property
    def age(self) -> float:
        """The seconds since it was last verified. It grows while the group rests."""
        return _now() - self.verified_at

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
        later = {"age": self.age, "fit": self.fit and self.fit.to_dict(), "warnings": self.warnings}
        return dict(strict(self._asdict() | later))

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: object) -> CoreSchema:
        """So that a FastAPI route can declare `-> Answer`."""
        as_dict = core_schema.plain_serializer_function_ser_schema(cls.to_dict)
        return core_schema.json_or_python_schema(
            core_schema.dict_schema(), core_schema.is_instance_schema(cls), serialization=as_dict
        )


def _constant_of_all(share: Share, pooled: Factor | None, own: Factor | None) -> Floats | None:
    """What is constant at one site may be that site's own trait, and differ elsewhere."""
    mix = share.constant_mix
    if mix is None or not (pooled and own and pooled.rows) or len(mix) != len(share.b):
        return None
    if (share.settings.unknowns or [""])[0] == "intercept":
        return mix
    ours, of_all = (np.square(f.table[:, :-1] @ mix).sum() / (f.rows or 1) for f in (own, pooled))
    # Weights hide the count of rows. Columns that add up to 1 at one site are then taken to at all.
    is_weighted = not math.isclose(ours, 1, rel_tol=1e-9)
    is_sum = np.count_nonzero(mix) > 1
    return mix if math.isclose(ours, of_all, rel_tol=1e-9) or (is_weighted and is_sum) else None


def _without_absent_levels(factor: Factor, coefficients: Floats) -> tuple[Floats, float]:
    """x with 0 for those, and the error of the rest, which the data does fix."""
    x = np.nan_to_num(coefficients)
    x.flags.writeable = False
    rest = factor._replace(table=factor.table[:, np.append(~np.isnan(coefficients), True)])
    return x, Solution.of([rest], DITHER).error


class Answers:
    """An agent's ticket is its boot plus its tick. A cycle takes each member's ticket before it
    takes anyone's data, so an answer with a ticket from after a moment holds all earlier updates.
    """

    def __init__(self, share: Share, node: Node) -> None:
        self._share = share
        self._node = node
        self.newest: Answer | None = None
        self._unsolved: float | None = None
        self._x: Floats | None = None
        self._fit: Fit | None = None
        self._other_scales: list[str] = []
        self._warnings: tuple[str, ...] = ()
        self._doubts: dict[str, str] = {}
        """What each member that was ever heard has last said of its own data."""
        self.ticket = self.updated_at = self._asked_at = self._doubted_at = 0.0

    @property
    def now(self) -> float:
        boot, _, ticks = self._node.stamp
        return float(boot + ticks)

    def ask(self) -> float:
        """Want an answer to all data up to now. Gives that moment."""
        self._asked_at = self.now
        self._share.law.theory.ask(self._node.me, self._asked_at + 0.5)
        return self._asked_at

    def doubt(self) -> None:
        """No answer begun before now can be trusted."""
        self._doubted_at = self.ask()

    @property
    def is_wanted(self) -> bool:
        return self.ticket <= self._asked_at

    def _all_warnings(self) -> tuple[str, ...]:
        return (*filter(None, self._doubts.values()), *self._warnings)

    def hear(self, statuses: dict[str, StatusReport]) -> None:
        doubts = self._doubts | {
            name: for_terminal(status.doubt) for name, status in statuses.items()
        }
        has_changed = doubts != self._doubts
        self._doubts = doubts
        if has_changed and self.newest is not None:
            self.newest = self.newest._replace(warnings=self._all_warnings())

    @property
    def awaits_word(self) -> bool:
        """Under `flood` an answer can outrun a member's word that its data is in doubt."""
        if self.newest is None or not self._share.law.theory.discreet:
            return False
        return not self._doubts.keys() >= {*self.newest.members}

    def look(self, factor: Factor | None, warnings: Callable[[], list[str]]) -> None:
        """`factor` is of this agent's own measurements."""
        share = self._share
        verdict = self._share.law.theory.verdict(self._node.me)
        if verdict is None:
            return
        ticket = float(verdict.tickets[share.index])
        is_news = ticket > self.ticket or (ticket == self.ticket and verdict.x is not self._x)
        # One from outside this boot is of data that an earlier process held.
        if not (is_news and self._node.stamp[0] < ticket <= self.now + 1):
            return
        self.ticket = ticket
        self._unsolved = None if verdict.verified else verdict.residual
        if verdict.verified:
            self.newest = self._answer(verdict, factor, warnings())
        self._x = verdict.x

    def _answer(self, verdict: Verdict, own: Factor | None, warnings: list[str]) -> Answer:
        share = self._share
        factor = verdict.factor
        taken = dict(zip(share.settings.members or (), verdict.tickets.tolist(), strict=True))
        x = share.form.read(verdict.x, share.A.shape[1])
        x.flags.writeable = False
        members = tuple(name for name in taken if taken[name])
        missing = tuple(name for name in taken if not taken[name])
        if factor is not None and share.form.basis is not None:
            factor = factor.in_basis(np.linalg.inv(share.form.basis).astype(float))
        if self.newest is None or verdict.x is not self._x:
            self._examine(factor, own)
        error = verdict.error
        self._warnings = (*warnings, *self._other_scales)
        if factor and (fit := self._fit) and fit.about_levels and fit.coefficients is not None:
            self._warnings += (fit.about_levels,)
            x, error = _without_absent_levels(factor, fit.coefficients)
        return Answer(
            x,
            verdict.residual,
            error,
            members,
            missing,
            fit=self._fit,
            warnings=self._all_warnings(),
            verified_at=_now(),
        )

    def _examine(self, pooled: Factor | None, own: Factor | None) -> None:
        """Work out the fit, and compare this site's scale with the others'."""
        share = self._share
        ones = _constant_of_all(share, pooled, own)
        self._fit = Fit.of(pooled, share.settings.unknowns, ones, share.bases)
        before = {words.partition(" is about")[0] for words in self._other_scales}
        self._other_scales = []
        if pooled and own and self._fit and ones is not None and own.rows and not own.penalised:
            titles = [*self._fit.names, share.model.get("target", "y")]
            keep = share.settings.data.keep if share.settings.data else ()
            ours = Moments.of_factor(own, ones)
            others = Moments.of_factor(pooled, ones).less(ours)
            self._other_scales = [
                *other_scales(share.name, dict(enumerate(titles)), ours, others, keep)
            ]
        for words in self._other_scales:
            if words.partition(" is about")[0] not in before:
                log("data_warning", logging.WARNING, agent=share.name, message=words)

    def since(self, moment: float) -> Answer | None:
        """The answer to all data up to that moment, if it has come."""
        if self.ticket <= max(moment, self._doubted_at):
            return None
        if self._unsolved is not None:
            raise SepleqError(next(self.troubles()).words)
        return self.newest

    @property
    def is_good(self) -> bool:
        return self.ticket > max(self.updated_at, self._doubted_at) and not any(self.troubles())

    def troubles(self) -> Iterator[Trouble]:
        if self._unsolved is not None:
            yield Trouble(
                Cause.NO_SOLUTION,
                f"The group's data has no solution: the best x leaves a residual of "
                f"{self._unsolved:.1e}. Check the data, or set up a least-squares problem.",
            )
        elif self.newest is None:
            yield Trouble(Cause.NO_ANSWER, "The group has verified no answer yet.")
        elif missing := self.newest.missing:
            words = f"The answer leaves out agent {listing(missing)}, which is missing."
            yield Trouble(Cause.LEFT_OUT, words, missing)
        elif self.newest.error > _USEFUL_ERROR:
            yield Trouble(
                Cause.SINGULAR,
                "The data does not fix the answer: the system is singular or nearly so, and the "
                f"estimated error is {self.newest.error:.0e}. Add data, or centre its columns.",
            )
