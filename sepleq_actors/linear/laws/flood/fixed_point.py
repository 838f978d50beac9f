"""The exact arithmetic under the masks: whole numbers that stand for multiples of 2⁻²⁵⁶.

It takes seconds for a large fit. So each long job is a generator that yields the count of
operations that it has just done, and a live agent can spread it over many ticks.
"""

import hashlib
import math
import struct
from collections.abc import Generator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base.arrays import Floats, Ints

T = TypeVar("T")
Job = Generator[int, None, T]
Wholes = NDArray[np.object_]

NUMBER_BYTES = 48
MODULUS = 2 ** (8 * NUMBER_BYTES)
DITHER = 8
"""The most that an entry is moved, in units of its last place."""
_FRACTION_BITS = 256
ONE = 2**_FRACTION_BITS

_MANTISSA_BITS = 53
_ENTRY = struct.Struct("<IIdi")
_LIMBS = NUMBER_BYTES // 4
_AT_A_TIME = 2_000
# A column with less than this left of its square repeats the others, but for the dither.
_REPEATS = 10**27
_LARGEST_ROOT = ONE << 70


def _dithered(value: float, random: bytes, size: float) -> int:
    """Moved by a few units in the last place of `size`."""
    whole = round(math.ldexp(value, _FRACTION_BITS))
    lower_bits = _FRACTION_BITS + math.frexp(size)[1] - _MANTISSA_BITS
    if not size or lower_bits < 0:
        return whole
    reach = DITHER << lower_bits
    return whole + int.from_bytes(random) % (2 * reach) - reach


class Dither:
    """Moves each entry by a secret amount, with all the lower bits filled.

    Without it, the low bits of an exact sum are a sum of known rounding errors, from which each
    agent's counts and totals can be found. The amount depends only on the seed, the place and the
    value, or many rounds would average it away.
    """

    def __init__(self, seed: bytes) -> None:
        self._seed = seed

    def apply(self, values: Floats, zero_sizes: Floats) -> Job[Wholes]:
        """A zero is moved as a number of its entry in `zero_sizes` would be."""
        sizes = np.where(values == 0, zero_sizes, values)
        wholes = np.zeros(values.shape, object)
        for row in range(len(values)):
            columns = np.flatnonzero(sizes[row]).tolist()
            for column in columns:
                value = float(values[row, column]) + 0.0  # So that −0 is 0.
                size = float(sizes[row, column])
                entry = _ENTRY.pack(row, column, value, math.frexp(size)[1])
                random = hashlib.blake2b(entry, key=self._seed).digest()
                wholes[row, column] = _dithered(value, random, size)
            yield 40 * len(columns)
        return wholes


def products(table: Wholes) -> Job[Wholes]:
    """tableᵀ·table, so exactly that these normal equations lose nothing."""
    size = table.shape[1]
    result = np.zeros((size, size), object)
    for k in range(size):
        depth = 1 + int(np.flatnonzero(table[:, k]).max(initial=-1))
        row = table[:depth, k] @ table[:depth, k:] >> _FRACTION_BITS
        result[k, k:] = row
        result[k:, k] = row
        yield (depth + 1) * len(row)
    return result


def cholesky(matrix: Wholes) -> Job[Floats | None]:
    """The triangular factor, from the upper triangle. None if no rows have such products."""
    size = len(matrix)
    factor = np.zeros((size, size), object)
    rounded = np.zeros((size, size))
    for k in range(size):
        whole_row = matrix[k, k:] << _FRACTION_BITS
        rest = whole_row - factor[:k, k] @ factor[:k, k:]
        if rest[0] > max(whole_row[0] // _REPEATS, ONE << 12):
            factor[k, k:] = rest // math.isqrt(rest[0])
            if np.abs(factor[k, k:]).max() > _LARGEST_ROOT:
                return None
            rounded[k, k:] = factor[k, k:] / ONE
        yield (k + 10) * len(rest)
    return rounded


def limbs_of(data: bytes | memoryview) -> Ints:
    """Numbers in pieces of 32 bits, which NumPy can add and subtract many times without a carry."""
    return np.frombuffer(data, "<u4").reshape(-1, _LIMBS).astype(np.int64)


def carried(limbs: Ints) -> bytes:
    """The bytes of those numbers, modulo `MODULUS`."""
    for k in range(_LIMBS - 1):
        limbs[:, k + 1] += limbs[:, k] >> 32
    return limbs.astype("<u4").tobytes()


def to_bytes(numbers: list[int]) -> Job[bytes]:
    pieces = []
    for begin in range(0, len(numbers), _AT_A_TIME):
        some = numbers[begin : begin + _AT_A_TIME]
        pieces += [(number % MODULUS).to_bytes(NUMBER_BYTES, "little") for number in some]
        yield 3 * len(some)
    return b"".join(pieces)


def from_bytes(data: bytes) -> Job[list[int]]:
    numbers = []
    for begin in range(0, len(data), _AT_A_TIME * NUMBER_BYTES):
        places = range(begin, len(data), NUMBER_BYTES)[:_AT_A_TIME]
        numbers += [
            int.from_bytes(data[at : at + NUMBER_BYTES], "little", signed=True) for at in places
        ]
        yield 3 * len(places)
    return numbers
