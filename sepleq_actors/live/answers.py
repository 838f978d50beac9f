"""A group's verified answers, as one of its agents holds them."""

from collections.abc import Iterator
from typing import NamedTuple

from sepleq_actors.algorithms.law import Agent
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import SepleqError, listing
from sepleq_actors.live.share import Share

# With a larger estimated error, an answer is not called settled or healthy.
_USEFUL_ERROR = 1e-3


class Answer(NamedTuple):
    x: Floats
    residual: float
    """Σ |b − Ax| over Σ |bᵢ|, computed by the members from their own data."""
    error: float
    """An estimate of x's relative error. 1 means singular, or that no digit can be trusted."""
    members: tuple[str, ...]
    """The agents whose data it solves."""
    missing: tuple[str, ...]


class Answers:
    """An agent's ticket is its boot plus its tick. A cycle takes each member's ticket before it
    takes anyone's data, so an answer with a ticket from after a moment holds all earlier updates.
    """

    def __init__(self, share: Share, me: Agent) -> None:
        self._share, self._me = share, me
        self.newest: Answer | None = None
        self._unsolved: float | None = None
        self._ticket = self.updated_at = 0.0

    @property
    def now(self) -> float:
        return self._me.boot + self._me.tick

    def look(self) -> None:
        share, verdict = self._share, self._share.law.theory.verdict(self._me)
        ticket = 0.0 if verdict is None else float(verdict.tickets[share.index])
        # One from outside this boot is of data that an earlier process held.
        if verdict is None or not max(self._ticket, self._me.boot) < ticket <= self.now + 1:
            return
        self._ticket, self._unsolved = ticket, None if verdict.verified else verdict.residual
        if verdict.verified:
            taken = dict(zip(share.settings.members or (), verdict.tickets.tolist(), strict=True))
            x = share.form.read(verdict.x, share.A.shape[1])
            x.flags.writeable = False
            members = tuple(name for name in taken if taken[name])
            missing = tuple(name for name in taken if not taken[name])
            self.newest = Answer(x, verdict.residual, verdict.error, members, missing)

    def since(self, moment: float) -> Answer | None:
        """The answer to all data up to that moment, if it has come."""
        if self._ticket <= moment:
            return None
        if self._unsolved is not None:
            raise SepleqError(next(self.problems()))
        return self.newest

    @property
    def is_good(self) -> bool:
        return self._ticket > self.updated_at and not any(self.problems())

    def problems(self) -> Iterator[str]:
        if self._unsolved is not None:
            yield (
                f"The group's data has no solution: the best x leaves a residual of "
                f"{self._unsolved:.1e}. Check the data, or set up a least-squares problem."
            )
        elif self.newest is None:
            yield "The group has verified no answer yet."
        elif self.newest.missing:
            yield f"The answer leaves out agent {listing(self.newest.missing)}, which is missing."
        elif self.newest.error > _USEFUL_ERROR:
            yield (
                "The data does not fix the answer: the system is singular or nearly so, and the "
                f"estimated error is {self.newest.error:.0e}. Add data, or centre its columns."
            )
