"""Pairwise masks, which cancel in the sum of all records (Bonawitz and others, CCS 2017).

A record is a list of fixed-point numbers, modulo 2²⁵⁶. Its masks are bound to the set of all keys
and to a round. An agent writes one record for each such pair, so no mask ever covers two.

Rounds go in lockstep: an agent enters the next only once it has summed the present one. So none is
more than one ahead, and each gets every sum, however fast the updates come.
"""

import decimal
import hashlib
import json
from fractions import Fraction
from typing import Any

import numpy as np
from cryptography.hazmat.primitives import ciphers, hashes
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from sepleq_actors.algorithms.behaviour import Behaviour
from sepleq_actors.algorithms.flood.items import KEY, RECORD, STAMP, Board, Item, Version
from sepleq_actors.algorithms.flood.records import Pool, Record, Solution
from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.errors import InputError
from sepleq_actors.model.rows import Factor

NUMBER_BYTES = 32
_FRACTION_BITS, _MODULUS = 128, 2**256
_ONE = 2**_FRACTION_BITS
# A thousand of the largest still fit, and the smallest keeps all the bits of a float64.
_LARGEST, _SMALLEST = 1e34, 1e-19
# After [A | b] and yᵀy: the rows used and dropped, and whether it has a ridge and measurements.
_TALLIES = 4
_LIMBS = np.array([2 ** (32 * k) for k in range(8)], dtype=object)


def check_range(A: Floats, b: Floats, factor: Factor | None) -> None:
    target = 0.0 if factor is None else np.square(factor.table[:, -1]).sum()
    sizes = np.hstack([np.abs(A).max(axis=0), np.abs(A).max(axis=1), np.abs(b).max(), target])
    if sizes.max() > _LARGEST or np.any((sizes > 0) & (sizes < _SMALLEST)):
        raise InputError(
            f"the data is too {'large' if sizes.max() > _LARGEST else 'small'} for masks, which "
            f"hold entries of A and b from {_SMALLEST:g} to {_LARGEST:g}. Give every agent's "
            "columns in units that bring them nearer to 1"
        )


def _count(m: int) -> int:
    return m * (m + 1) + 1 + _TALLIES


def check(item: Item, m: int) -> None:
    """Raises `ValueError` for a peer's item that is no key or record."""
    if item.slot[0] == KEY:
        X25519PrivateKey.generate().exchange(X25519PublicKey.from_public_bytes(bytes(item.body)))
    elif len(item.body) != STAMP.size + NUMBER_BYTES * _count(m):
        raise ValueError("a masked record is of another size")


def _fixed(values: Floats, bits: int) -> Any:
    whole = [round(Fraction(value) * 2**bits) for value in values.ravel().tolist()]
    return np.array(whole, dtype=object).reshape(values.shape)


def _numbers(A: Floats, b: Floats, factor: Factor | None) -> list[int]:
    if factor is None or factor.rows is None:
        return [*_fixed(np.column_stack([A, b]), _FRACTION_BITS).flat, *[0] * (1 + _TALLIES)]
    # Multiplied out in whole numbers, so that these normal equations lose nothing.
    table = _fixed(factor.table, 2 * _FRACTION_BITS)
    products = (table.T @ table + 2 ** (3 * _FRACTION_BITS - 1)) >> 3 * _FRACTION_BITS
    return [
        *products[:-1].flat,
        products[-1, -1],
        factor.rows,
        factor.dropped,
        int(factor.penalised),
        1,
    ]


def _triangle(products: Any) -> Floats:
    """Cholesky's factor, in enough digits that rounding it to float64 is the only loss."""
    with decimal.localcontext(decimal.Context(prec=80)):
        rest, table = products / decimal.Decimal(_ONE), np.zeros(products.shape)
        floors = rest.diagonal() / 10**31 + decimal.Decimal(2**12) / _ONE
        for k in range(len(rest)):
            if rest[k, k] > floors[k]:  # Or else this column repeats the others.
                table[k, k:] = row = rest[k, k:] / rest[k, k].sqrt()
                rest[k:, k:] -= np.outer(row, row)
    return table


def _record(sums: list[int], m: int, n: int) -> Record:
    whole = np.array(sums[: m * (m + 1)], dtype=object).reshape(m, m + 1)
    squares, rows, dropped, ridges, measured = sums[m * (m + 1) :]
    if measured != n:
        return np.asarray(whole / _ONE, dtype=np.float64)
    products = np.vstack([whole, np.array([*whole[:, -1], squares], dtype=object)])
    return Factor(_triangle(products), rows, dropped, bool(ridges))


def _limbs(data: bytes | memoryview) -> Ints:
    """Numbers in pieces of 32 bits, which NumPy can add a thousand times without a carry."""
    return np.frombuffer(data, "<u4").reshape(-1, len(_LIMBS)).astype(np.int64)


class MaskedPool(Pool):
    def __init__(self, me: Behaviour, board: Board) -> None:
        live = me.site.live
        self._key = (
            X25519PrivateKey.generate()
            if live
            else X25519PrivateKey.from_private_bytes(me.random.bytes(32))
        )
        self._secrets: dict[int, bytes] = {}
        self._keys = self._round = 0
        super().__init__(me, board)
        board.issue(KEY, self._key.public_key().public_bytes_raw())

    def changed(self) -> None:
        check_range(self._me.A, self._me.b, self._me.site.factor)
        self._is_behind = True
        self._board.stir()

    @property
    def stamp(self) -> Version:
        return self._keys, self._round + self._is_behind

    def _mask(self, other: int, size: int) -> bytes:
        site, pair = self._me.site, sorted((self._me.index, other))
        bound = ["sepleq mask", site.run, *(site.names[i] for i in pair), self._keys, self._round]
        key = HKDF(hashes.SHA256(), 32, None, json.dumps(bound).encode()).derive(
            self._secrets[other]
        )
        stream = ciphers.Cipher(ciphers.algorithms.ChaCha20(key, bytes(16)), None).encryptor()
        return stream.update(bytes(size))

    def _write(self) -> None:
        me = self._me
        numbers = np.array(_numbers(me.A, me.b, me.site.factor), dtype=object)
        masks = np.zeros((len(numbers), len(_LIMBS)), np.int64)
        for other in self._secrets:
            mask = _limbs(self._mask(other, NUMBER_BYTES * len(numbers)))
            masks += mask if me.index < other else -mask
        hidden = (numbers + masks.astype(object) @ _LIMBS) % _MODULUS
        body = b"".join(number.to_bytes(NUMBER_BYTES, "little") for number in hidden)
        self._board.issue(RECORD + self._round % 2, STAMP.pack(self._keys, self._round) + body)
        self._is_behind = False

    def _records(self, number: int) -> list[memoryview]:
        """Those held of that round."""
        slots = ((RECORD + number % 2, agent) for agent in range(self._me.n))
        bodies = (self._board.held[slot].body for slot in slots if slot in self._board.held)
        stamp = STAMP.pack(self._keys, number)
        return [body[STAMP.size :] for body in bodies if body[: STAMP.size] == stamp]

    def _follow_keys(self) -> bool:
        """Gives whether it holds everyone's."""
        me, held = self._me, self._board.held
        if any((KEY, agent) not in held for agent in range(me.n)):
            return False
        keys = [held[KEY, agent] for agent in range(me.n)]
        # With their versions, which only rise, so no set of keys comes twice.
        digest = int.from_bytes(hashlib.sha256(b"".join(key.packed for key in keys)).digest()[:8])
        if digest != self._keys:
            self._keys, self._round = digest, 0
            self._secrets = {
                other: self._key.exchange(X25519PublicKey.from_public_bytes(bytes(key.body)))
                for other, key in enumerate(keys)
                if other != me.index
            }
            self._write()
        return True

    def solve(self) -> bool:
        me = self._me
        if not self._follow_keys():
            return False
        if self.solved.get(me.index) != (stamp := (self._keys, self._round)):
            if len(records := self._records(self._round)) < me.n:
                return False
            total = np.sum([_limbs(record) for record in records], axis=0).astype(object) @ _LIMBS
            sums = ((total + _MODULUS // 2) % _MODULUS - _MODULUS // 2).tolist()
            self.solution = Solution.of([_record(sums, len(me.b), me.n)])
            self.solved = dict.fromkeys(range(me.n), stamp)
        if self._is_behind or self._records(self._round + 1):
            self._round += 1
            self._write()
            return False
        return True
