"""Pairwise masks, which cancel in the sum of all records (Bonawitz and others, CCS 2017).

A record is a list of fixed-point numbers. Its masks are bound to the set of all keys and to a
round. An agent writes one record for each such pair, so no mask ever covers two. Before masking,
the numbers of a record add up to zero. A sum whose numbers don't is no answer.

Rounds go in lockstep: an agent enters the next only once it has summed the present one. So none is
more than one ahead, and each gets every sum, however fast the updates come.
"""

import hashlib
import json
import math
import os

import numpy as np
from cryptography.hazmat.primitives import ciphers, hashes
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.base.errors import InputError
from sepleq_actors.linear.laws.flood import fixed_point
from sepleq_actors.linear.laws.flood.fixed_point import NUMBER_BYTES, Job
from sepleq_actors.linear.laws.flood.items import KEY, RECORD, STAMP, Board, Item, Version
from sepleq_actors.linear.laws.flood.records import Pool, Record, Solution
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.model.behaviour import Behaviour

VERSION = 2
"""Of the masks. Those of release 0.3.0 were 1."""
# A thousand of the largest still fit, and the smallest keep all the bits of a float64.
_LARGEST = 1e34
_SMALLEST = 1e-19
_SMALLEST_SQUARE = 1e-45
# After the matrix: the rows used and dropped, whether it has a ridge and measurements, the check.
_TALLIES = 5
# A key's item ends in one more byte, which says whether its agent's A is symmetric.
_KEY_BYTES = 32
# About five milliseconds' work.
_OPERATIONS_A_TICK = 40_000
_OPERATIONS_A_KEY = 400


def check_range(A: Floats, b: Floats, factor: Factor | None) -> None:
    target = 0.0 if factor is None else np.square(factor.table[:, -1]).sum()
    sizes = np.hstack([np.abs(A).max(axis=0), np.abs(A).max(axis=1), np.abs(b).max(), target])
    is_small = np.any((sizes > 0) & (sizes < _SMALLEST))
    if factor is not None:
        is_small |= np.any(A.any(axis=0) & (A.diagonal() < _SMALLEST_SQUARE))
    if sizes.max() > _LARGEST or is_small:
        raise InputError(
            f"the data is too {'large' if sizes.max() > _LARGEST else 'small'} for masks, which "
            f"hold entries of A and b from {_SMALLEST:g} to {_LARGEST:g}. Give every agent's "
            "columns in units that bring them nearer to 1"
        )


def record_bytes(m: int, symmetric: bool) -> int:
    """Where every agent's A is symmetric, a record holds only its upper triangle."""
    below = 0 if symmetric else m * (m - 1) // 2
    return NUMBER_BYTES * ((m + 1) * (m + 2) // 2 + below + _TALLIES)


def _places(m: int, symmetric: bool) -> Flags:
    """Which entries of [[A, b], [·, yᵀy]] a record holds."""
    held = np.triu(np.ones((m + 1, m + 1), bool))
    held[:m, :m] |= not symmetric
    return held


def _zero_sizes(factor: Factor, hides_absence: bool) -> Floats:
    """Each column's norm. Below the diagonal of a triangular factor, zeros tell nothing.

    A level that the site lacks has no norm, and its exact zeros would show that no site has both
    of two levels. So in a table with levels, an empty column counts as one of norm 1.
    """
    norms = np.linalg.norm(factor.table, axis=0)
    may_be_level = factor.may_be_indicators()
    may_be_level[0] &= norms[0] ** 2 < (factor.rows or 0) - 0.5  # Or it is the intercept.
    if hides_absence and may_be_level.any():
        norms[norms == 0] = 1.0
    sizes = np.broadcast_to(norms, factor.table.shape)
    return np.asarray(sizes if np.tril(factor.table, -1).any() else np.triu(sizes))


def _public_key(item: Item) -> bytes:
    return bytes(item.body[:_KEY_BYTES])


def check(item: Item, m: int) -> None:
    """Raises `ValueError` for a peer's item that is no key or record."""
    if item.slot[0] == KEY:
        if len(item.body) != _KEY_BYTES + 1:
            raise ValueError("a key is of another size")
        X25519PrivateKey.generate().exchange(X25519PublicKey.from_public_bytes(_public_key(item)))
    elif item.body and len(item.body) - STAMP.size not in (
        record_bytes(m, True),
        record_bytes(m, False),
    ):
        raise ValueError("a masked record is of another size")


def _pooled(sums: list[int], m: int, n: int, symmetric: bool) -> Job[Record | None]:
    """All agents' data, from the sum of their records. None if that is no sum of data."""
    tallies = sums[-_TALLIES:]
    rows, dropped, ridges, measured, _ = tallies
    if sum(sums) % fixed_point.MODULUS or not all(0 <= count < 2**63 for count in tallies[:-1]):
        return None
    matrix = np.zeros((m + 1, m + 1), object)
    matrix[_places(m, symmetric)] = sums[:-_TALLIES]
    if measured == n:
        is_absent = matrix.diagonal() == 0
        matrix[is_absent] = matrix[:, is_absent] = 0  # It holds nothing but dither.
        table = yield from fixed_point.cholesky(matrix)
        return None if table is None else Factor(table, rows, dropped, bool(ridges))
    system = np.zeros((m, m + 1))
    for row in range(m):
        system[row] = matrix[row] / fixed_point.ONE
        yield 5 * m
    if symmetric:
        system[:, :m] += np.triu(system[:, :m], 1).T
    return system


class MaskedPool(Pool):
    """A pool whose records show nothing until all of them are added up."""

    def __init__(self, me: Behaviour, board: Board) -> None:
        random_bytes = os.urandom if me.site.live else me.random.bytes
        self._private_key = X25519PrivateKey.from_private_bytes(random_bytes(_KEY_BYTES))
        self._dither = fixed_point.Dither(me.site.dither_seed or random_bytes(_KEY_BYTES))
        self._is_symmetric: bool | None = None
        self._keys: list[Item] = []
        self._keys_digest = bytes(32)
        self._secrets: dict[int, bytes] = {}
        self._round = 0
        self._job: Job[None] | None = None
        self._summed: list[Version] = []
        """The versions of the records that were last added up."""
        super().__init__(me, board)

    def changed(self) -> None:
        me = self._me
        check_range(me.A, me.b, me.site.factor)
        is_symmetric = self._measurements() is not None or np.array_equal(me.A, me.A.T)
        if self._is_symmetric is None or (self._is_symmetric and not is_symmetric):
            self._is_symmetric = is_symmetric
            public_key = self._private_key.public_key().public_bytes_raw()
            self._board.issue(KEY, public_key + bytes([is_symmetric]))
        self._is_behind = True
        self._board.stir()

    def _measurements(self) -> Factor | None:
        factor = self._me.site.factor
        return None if factor is None or factor.rows is None else factor

    @property
    def is_sending(self) -> bool:
        """Its data leaves only once it holds everyone's key."""
        return bool(self._keys)

    @property
    def _label(self) -> Version:
        """Of the present round's records."""
        return int.from_bytes(self._keys_digest[:8]), self._round

    @property
    def stamp(self) -> Version:
        keys, number = self._label
        return keys, number + self._is_behind

    @property
    def _all_symmetric(self) -> bool:
        return all(key.body[-1] for key in self._keys)

    def _mask(self, other: int, size: int) -> Ints:
        site = self._me.site
        if other not in self._secrets:
            theirs = X25519PublicKey.from_public_bytes(_public_key(self._keys[other]))
            self._secrets[other] = self._private_key.exchange(theirs)
        pair = [(site.names[i], _public_key(self._keys[i]).hex()) for i in (self._me.index, other)]
        bound = [
            "sepleq mask",
            VERSION,
            site.run,
            sorted(pair),
            self._keys_digest.hex(),
            self._round,
        ]
        derivation = HKDF(hashes.SHA256(), 32, None, json.dumps(bound).encode())
        cipher = ciphers.algorithms.ChaCha20(derivation.derive(self._secrets[other]), bytes(16))
        return fixed_point.limbs_of(ciphers.Cipher(cipher, None).encryptor().update(bytes(size)))

    def _numbers(self, A: Floats, b: Floats, factor: Factor | None) -> Job[list[int]]:
        if factor is None:
            tallies = [0, 0, 0, 0]
            system = np.pad(np.column_stack([A, b]), [(0, 1), (0, 0)])
            norms = (np.linalg.norm(system, axis=axis) for axis in (1, 0))
            matrix = yield from self._dither.apply(system, np.minimum.outer(*norms))
        else:
            tallies = [factor.rows or 0, factor.dropped, int(factor.penalised), 1]
            # An earlier release would fit the dither of a level that no site has.
            sizes = _zero_sizes(factor, not self._me.site.may_meet_earlier_releases)
            table = yield from self._dither.apply(factor.table, sizes)
            matrix = yield from fixed_point.products(table)
            # So that the sum still shows a level that no site has.
            empty = np.flatnonzero(~factor.table.any(axis=0))
            matrix[empty, empty] = 0
        numbers = [*matrix[_places(len(b), self._all_symmetric)], *tallies]
        return [*numbers, -sum(numbers)]

    def _write(self, numbers: Job[list[int]]) -> Job[None]:
        me = self._me
        plain = yield from fixed_point.to_bytes((yield from numbers))
        limbs = fixed_point.limbs_of(plain)
        for other in range(me.n):
            if other != me.index:
                mask = self._mask(other, len(plain))
                limbs += mask if me.index < other else -mask
                yield _OPERATIONS_A_KEY + len(limbs)
        body = STAMP.pack(*self._label) + fixed_point.carried(limbs)
        self._board.issue(RECORD + self._round % 2, body)

    def _enter(self, number: int) -> Job[None]:
        """Begin that round, with the data as it is now."""
        self._round = number
        self._is_behind = False
        return self._write(self._numbers(self._me.A, self._me.b, self._measurements()))

    def _records(self, number: int) -> list[Item]:
        """Those held of that round."""
        me = self._me
        label = STAMP.pack(self._label[0], number)
        size = STAMP.size + record_bytes(len(me.b), self._all_symmetric)
        items = (self._board.held.get((RECORD + number % 2, agent)) for agent in range(me.n))
        return [
            item
            for item in items
            if item and len(item.body) == size and item.body[: STAMP.size] == label
        ]

    def _add_up(self, records: list[Item]) -> Job[None]:
        me = self._me
        total = fixed_point.limbs_of(records[0].body[STAMP.size :])
        for record in records[1:]:
            total += fixed_point.limbs_of(record.body[STAMP.size :])
            yield 50 + len(total) // 2
        sums = yield from fixed_point.from_bytes(fixed_point.carried(total))
        pooled = yield from _pooled(sums, len(me.b), me.n, self._all_symmetric)
        if pooled is None:
            self.trouble = (
                "The masks did not cancel in the sum, so it is no answer. A key or a record was "
                "changed on its way. Restart any agent; if it comes back, use a SealedTransport."
            )
            return
        yield len(me.b) ** 3 // 100
        self.solution = Solution.of([pooled], fixed_point.DITHER)
        yield len(me.b) ** 3 // 100
        self.solved = dict.fromkeys(range(me.n), self._label)
        self.trouble = ""

    def _follow_keys(self) -> bool:
        """Gives whether it holds a good key of everyone's. Its own is never a peer's copy."""
        held = self._board.held
        keys = [held[KEY, agent] for agent in range(self._me.n) if (KEY, agent) in held]
        if len(keys) < self._me.n:
            return False
        if len(set(map(_public_key, keys))) < len(keys):
            self.trouble = "Two agents have one key for their masks, so none sends its data."
            return False
        if keys != self._keys:
            self._keys = keys
            # With their versions, which only rise, so no set of keys comes twice.
            self._keys_digest = hashlib.sha256(b"".join(key.packed for key in keys)).digest()
            self._secrets = {}
            self.trouble = ""
            self._job = self._enter(0)
        return True

    @property
    def _has_sum(self) -> bool:
        return self.solved.get(self._me.index) == self._label

    def _next_job(self) -> Job[None] | None:
        records = self._records(self._round)
        versions = [record.version for record in records]
        if len(records) == self._me.n and versions != self._summed:
            self._summed = versions
            return self._add_up(records)
        if self._has_sum and (self._is_behind or self._records(self._round + 1)):
            return self._enter(self._round + 1)
        return None

    def solve(self) -> bool:
        if not self._follow_keys():
            return False
        allowance = _OPERATIONS_A_TICK if self._me.site.live else math.inf
        while job := self._job or self._next_job():
            self._job = job
            for operations in job:
                allowance -= operations
                if allowance <= 0:
                    self._board.stir()
                    return False
            self._job = None
        return self._has_sum
