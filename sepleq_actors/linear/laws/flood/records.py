"""An agent's data in the fewest bytes, and the solution of all agents' records."""

import struct
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import LARGEST, Floats
from sepleq_actors.linear.laws.flood.items import RECORD, Board, Version
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.linear.solving import factors_of_columns, solutions_of
from sepleq_actors.model.behaviour import Behaviour
from sepleq_actors.model.reference import EPSILON

DENSE, TRIANGLE, SPARSE, FACTOR = range(4)
_TALLY = struct.Struct("<qQ?")

Record = Floats | Factor
"""[A | b], or the measurements behind it."""


def _entries(size: int) -> np.dtype[np.void]:
    return np.dtype([("at", "<u2" if size <= 2**16 else "<u4"), ("value", "<f8")])


def pack(A: Floats, b: Floats, factor: Factor | None) -> bytes:
    m = len(b)
    if factor is not None:
        table = np.asarray(np.linalg.qr(np.vstack([factor.table, np.zeros(m + 1)]), mode="r"))
        table = table[: max(len(factor.table), 1)]
        rows = -1 if factor.rows is None else factor.rows
        tally = _TALLY.pack(rows, factor.dropped, factor.penalised)
        triangle = table[np.triu_indices(len(table), 0, m + 1)]
        return bytes([FACTOR]) + tally + triangle.astype("<f8").tobytes()
    whole = np.column_stack([A, b]).astype("<f8")
    entries = np.empty(np.count_nonzero(whole), _entries(whole.size))
    entries["at"] = np.flatnonzero(whole)
    entries["value"] = whole[whole != 0]
    forms = {SPARSE: entries, DENSE: whole}
    if np.array_equal(A, A.T):
        forms[TRIANGLE] = whole[np.triu_indices(m, 0, m + 1)]
    form = min(forms, key=lambda form: forms[form].nbytes)
    return bytes([form]) + forms[form].tobytes()


def unpack(body: memoryview, m: int) -> Record:
    """Raises `ValueError` for a wrong size, shape or range."""
    form = body[0] if body else -1
    whole = np.zeros((m + 1 if form == FACTOR else m, m + 1))
    if form == SPARSE:
        entries = np.frombuffer(body[1:], _entries(whole.size))
        if entries["at"].max(initial=0) >= whole.size:
            raise ValueError("an entry is outside the matrix")
        whole.flat[entries["at"]] = entries["value"]
    elif form == DENSE:
        whole[:] = np.frombuffer(body[1:], "<f8").reshape(whole.shape)
    elif form in (TRIANGLE, FACTOR):
        begin = 1 + _TALLY.size if form == FACTOR else 1
        values = np.frombuffer(body[begin:], "<f8")
        ends = np.cumsum(np.arange(m + 1, 0, -1)).tolist()
        rows = m if form == TRIANGLE else ends.index(len(values)) + 1
        whole = whole[:rows]
        whole[np.triu_indices(rows, 0, m + 1)] = values.reshape(ends[rows - 1])
        if form == TRIANGLE:
            whole[:, :m] += np.triu(whole[:, :m], 1).T
    else:
        raise ValueError("the record is of no known form")
    if not np.abs(whole).max() <= (LARGEST**0.5 * 1e3 if form == FACTOR else LARGEST):
        raise ValueError("a number is not finite, or too large")
    if form != FACTOR:
        return whole
    count, dropped, penalised = _TALLY.unpack_from(body, 1)
    return Factor(whole, None if count < 0 else count, dropped, penalised)


class Solution(NamedTuple):
    """The x of some records, and how far it can be trusted."""

    x: Floats
    verified: bool
    residual: float
    error: float
    factor: Factor | None = None

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, records: Sequence[Record], places: float = 1) -> Self:
        """Their entries may be off by so many units in the last place."""
        factors = [record for record in records if isinstance(record, Factor)]
        try:
            if len(factors) == len(records):
                solution = cls._fitted(Factor.pooled(factors), places)
            else:
                solution = cls._solved(records, places)
            if np.abs(solution.x).max() <= LARGEST:
                return solution
        except np.linalg.LinAlgError:
            pass
        # Numbers that are each in range can still overflow together.
        last = records[-1]
        m = (last.table if isinstance(last, Factor) else last).shape[1] - 1
        return cls(np.zeros(m), False, 1.0, 1.0)

    @classmethod
    def _solved(cls, records: Sequence[Record], places: float) -> Self:
        shares = np.array(
            [np.column_stack(r.normal_equations()) if isinstance(r, Factor) else r for r in records]
        )
        A = shares[:, :, :-1]
        b = shares[:, :, -1]
        known = solutions_of(A, b, places=places)
        residual = np.abs(known.b - known.A @ known.x).sum() / (np.abs(b).sum() or 1)
        error = 1.0
        if not (known.untrusted or known.null_space.size):
            error = min(1.0, max(places * EPSILON * known.condition, known.floor))
        return cls(known.x, known.consistent, float(residual), error)

    @classmethod
    def _fitted(cls, factor: Factor, places: float) -> Self:
        """Stacked factors lose half as many digits as summed normal equations."""
        H = factor.table[:, :-1]
        y = factor.table[:, -1]
        parts = factors_of_columns(H)
        x = parts.solve(y)
        misses = y - H @ x
        # Wedin's bound: where the fit is not exact, the square of the condition counts too.
        misfit = np.linalg.norm(misses) / (np.linalg.norm(x / parts.columns) or np.inf)
        error = places * len(x) * EPSILON * parts.condition * (1 + parts.condition * float(misfit))
        residual = np.abs(H.T @ misses).sum() / (np.abs(H.T @ y).sum() or 1)
        return cls(x, True, float(residual), 1.0 if parts.null.size else min(1.0, error), factor)


class Pool:
    """This agent's record goes in, and the solution of all members' comes out."""

    def __init__(self, me: Behaviour, board: Board) -> None:
        self._me = me
        self._board = board
        self.solution: Solution | None = None
        self.solved: dict[int, Version] = {}
        """For each agent in that solution, the `stamp` of its data."""
        self.trouble = ""
        """What keeps it from a solution, where waiting won't help."""
        self.changed()

    def changed(self) -> None:
        self._board.issue(RECORD, pack(self._me.A, self._me.b, self._me.site.factor))

    @property
    def stamp(self) -> Version:
        """A solution holds the present data if its stamp begins alike and is no lower."""
        return self._board.held[RECORD, self._me.index].version

    def solve(self) -> bool:
        """Gives whether the solution is of all that this agent holds."""
        held = self._board.held
        members = self._board.members
        if any((RECORD, member) not in held for member in members):
            return False
        items = {member: held[RECORD, member] for member in members}
        if (versions := {member: item.version for member, item in items.items()}) != self.solved:
            records = [unpack(item.body, len(self._me.b)) for item in items.values()]
            self.solution = Solution.of(records)
            self.solved = versions
        return True
