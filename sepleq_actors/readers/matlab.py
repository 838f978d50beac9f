"""MATLAB files up to version 7. Their layout is checked before SciPy reads them.

SciPy's compiled reader trusts a file's tags, and one damaged byte can crash the whole process.
From version 5 on, a file is a header and a list of elements, each a kind, a size and that many
bytes. A variable is an element that holds more: flags, shape, name, and then its numbers or its
inner variables.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError

_HEADER = 128
_TAG = 8
_VARIABLE = 14
_COMPRESSED = 15
_NUMBERS_AND_TEXT = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_TEXT = 4
_SPARSE = 5
_FUNCTION = 16
_OPAQUE = 17
# How many plain elements come before the inner variables.
_CONTAINERS = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _FUNCTION: 3, _OPAQUE: 4}
_COMPLEX = 0x800


def check_layout(content: bytes) -> None:
    """Raises `InputError` past a limit, and another exception if the file is damaged."""
    if 0 in content[:4]:  # Version 4, which SciPy reads in plain Python.
        from scipy.io import whosmat

        for _, shape, form in whosmat(io.BytesIO(content)):
            _check_size(shape, sparse=form == "sparse")
        return
    order = "<" if content[126:128] == b"IM" else ">"
    variables = list(_elements(memoryview(content)[_HEADER:], order, aligned=False))
    sizes = [_unpacked_size(kind, data, order) for kind, data in variables]
    limits.ARRAY_BYTES.check(sum(sizes))
    for (kind, data), size in zip(variables, sizes, strict=True):
        if kind == _COMPRESSED:
            unpacked = memoryview(zlib.decompressobj().decompress(data, _TAG + size))
            ((kind, data),) = _elements(unpacked, order)
        _check_variable(kind, data, order, depth=1)


def _check_size(shape: Sequence[int], sparse: bool) -> None:
    limits.ARRAY_BYTES.check(8 * (max(shape) if sparse else math.prod(shape)))


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError("the file's elements don't fit together")


def _elements(
    data: memoryview, order: str, aligned: bool = True
) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        begin = position + _TAG
        if kind >> 16:  # Up to four bytes share the tag with their kind and size.
            size, kind = divmod(kind, 1 << 16)
            _require(size <= 4 and kind in _NUMBERS_AND_TEXT)
            position = begin
            begin -= 4
        else:
            padding = -size % _TAG if aligned else 0
            position = begin + size + padding
        _require(begin + size <= len(data))
        yield kind, data[begin : begin + size]


def _unpacked_size(kind: int, data: memoryview, order: str) -> int:
    if kind != _COMPRESSED:
        return len(data)
    tag = zlib.decompressobj().decompress(data[:1024], _TAG)
    return int(struct.unpack(order + "II", tag)[1])


def _check_variable(kind: int, data: memoryview, order: str, depth: int) -> None:
    limits.NESTING.check(depth)
    _require(kind == _VARIABLE)
    if not data:
        return
    elements = _elements(data, order)
    flags, _ = struct.unpack(order + "II", next(elements)[1])
    form = flags & 0xFF
    is_complex = bool(flags & _COMPLEX)
    plain = _CONTAINERS.get(form) or (6 if form == _SPARSE else 4) + (is_complex and form != _TEXT)
    parts = [next(elements) for _ in range(plain - 1)]
    _require(all(part in _NUMBERS_AND_TEXT for part, _ in parts))
    if form != _OPAQUE:
        shape = struct.unpack(f"{order}{len(parts[0][1]) // 4}i", parts[0][1])
        _require(len(shape) >= 2 and min(shape) >= 0)
        _check_size(shape, sparse=form == _SPARSE)
    inner = 0
    for variable in elements:
        _require(form in _CONTAINERS)
        _check_variable(*variable, order, depth + 1)
        inner += 1
    if form in (_CELL, _STRUCT, _OBJECT):
        _require(inner == math.prod(shape) * (1 if form == _CELL else _fields(parts, order)))
    elif form in _CONTAINERS:
        _require(inner == 1)


def _fields(parts: list[tuple[int, memoryview]], order: str) -> int:
    (_, name_length), (_, names) = parts[-2:]
    return len(names) // max(1, int(struct.unpack(order + "i", name_length)[0]))


def read_matlab(content: bytes) -> dict[str, object]:
    """The variables. A cell array becomes a list, and a struct's fields become `name.field`."""
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")) or content[512:516] == b"\x89HDF":
        raise InputError("is in MATLAB's v7.3 (HDF5) format; save it again with -v7")
    if content.startswith(b"# Created by Octave"):
        raise InputError("is in Octave's text format; save it again with -v7")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            check_layout(content)
            return _variables(content)
    except InputError:
        raise
    except Exception:  # SciPy has no one error for a damaged file.
        raise InputError("is not a readable MATLAB file; save it again with -v7") from None


def _variables(content: bytes) -> dict[str, object]:
    from scipy.io import loadmat

    found: dict[str, object] = {}
    for name, value in loadmat(io.BytesIO(content)).items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            found |= {f"{name}.{key}": _listed(value[key].item()) for key in value.dtype.names}
        elif not name.startswith("__"):
            found[name] = _listed(value)
    return found


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return [_listed(item) for item in value.ravel(order="F")]
    if hasattr(value, "check_format"):
        # An index out of range would be written past the end of the dense array.
        value.check_format(full_check=True)
        if (np.diff(value.indptr) < 0).any():
            raise ValueError("its columns overlap")
    return value
