"""How a live agent knows that a solution holds every update made before it asked.

It floods a fresh number. Each member replies with the numbers that it has seen, and the stamp of
its data at that time. A solution with those stamps, or later ones, is the answer.
"""

from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.flood.items import REPLY, STAMP, Board, Version
from sepleq_actors.linear.laws.flood.records import Pool
from sepleq_actors.model.behaviour import Behaviour
from sepleq_actors.model.law import Verdict


class _Replies(NamedTuple):
    """What all members have answered to this agent's asks."""

    ticket: float
    """The latest of this agent's that all members have seen."""
    stamps: dict[int, Version]


class Asks:
    """One agent's side of asking and replying, and the verdict that comes of it."""

    def __init__(self, me: Behaviour, board: Board, pool: Pool) -> None:
        self._me = me
        self._board = board
        self._pool = pool
        self._seen = np.zeros(me.n, "<f8")
        self._replied: tuple[bytes, int] | None = None
        self._awaited: _Replies | None = None
        self.verdict: Verdict | None = None

    def ask(self, ticket: float) -> None:
        self._seen[self._me.index] = ticket
        self._board.stir()

    def _asks_in(self, agent: int) -> Floats:
        if (item := self._board.held.get((REPLY, agent))) is None:
            return np.zeros(self._me.n)
        return np.frombuffer(item.body, "<f8", offset=STAMP.size)

    def _reply(self) -> None:
        for other in range(self._me.n):
            if other != self._me.index:
                self._seen[other] = self._asks_in(other)[other]
        if self._replied != (reply := (self._seen.tobytes(), self._pool.stamp[0])):
            self._replied = reply
            self._board.issue(REPLY, STAMP.pack(*self._pool.stamp) + reply[0])

    def _replies(self) -> _Replies | None:
        me = self._me
        board = self._board
        seen = [float(self._asks_in(member)[me.index]) for member in board.members]
        # A number from outside this range was an earlier process's.
        if not me.boot < min(seen) <= max(seen) <= self._seen[me.index]:
            return None
        stamps = {i: STAMP.unpack_from(board.held[REPLY, i].body) for i in board.members}
        return _Replies(min(seen), stamps)

    def _is_met(self, replies: _Replies) -> bool:
        solved = self._pool.solved
        return solved.keys() == replies.stamps.keys() and all(
            solved[i][0] == era and solved[i][1] >= count
            for i, (era, count) in replies.stamps.items()
        )

    def answer(self) -> None:
        """Reply to the others, and judge the solution by their replies."""
        self._reply()
        latest = self._replies()
        awaited = self._awaited
        solution = self._pool.solution
        # Under a stream of updates the latest may always be ahead, so earlier ones are kept too.
        met = next((each for each in (latest, awaited) if each and self._is_met(each)), None)
        if met and solution:
            tickets = np.zeros(self._me.n)
            tickets[[*met.stamps]] = met.ticket
            self.verdict = Verdict(tickets=tickets, **solution._asdict())
        if met or not (awaited and latest) or _eras(awaited) != _eras(latest):
            self._awaited = latest


def _eras(replies: _Replies) -> dict[int, int]:
    return {agent: era for agent, (era, _) in replies.stamps.items()}
