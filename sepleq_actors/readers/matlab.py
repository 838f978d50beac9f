"""MATLAB files up to version 7."""

import io
import math
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError

_HEADER = 128
_COMPRESSED = 15


def read_matlab(content: bytes) -> dict[str, Any]:
    """The variables. A cell array becomes a list, and a struct's fields become `name.field`."""
    from scipy.io import loadmat, whosmat

    if content.startswith((b"MATLAB 7.3", b"\x89HDF")) or content[512:516] == b"\x89HDF":
        raise InputError("is in MATLAB's v7.3 (HDF5) format; save it again with -v7")
    if content.startswith(b"# Created by Octave"):
        raise InputError("is in Octave's text format; save it again with -v7")
    try:
        _check_unpacked_size(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for _, shape, kind in whosmat(io.BytesIO(content)):
                if kind != "sparse":
                    limits.ARRAY_BYTES.check(8 * math.prod(shape))
            variables = loadmat(io.BytesIO(content))
    except InputError:
        raise
    except Exception:  # SciPy has no one error for a damaged file.
        raise InputError("is not a readable MATLAB file; save it again with -v7") from None
    found: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            found |= {f"{name}.{key}": _listed(value[key].item()) for key in value.dtype.names}
        elif not name.startswith("__"):
            found[name] = _listed(value)
    return found


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return list(value.ravel(order="F"))
    return value


def _check_unpacked_size(content: bytes) -> None:
    """Add up the sizes that the variables declare, inflating only each one's first tag."""
    if 0 in content[:4]:  # Version 4, which is never compressed.
        return
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    position, total = _HEADER, 0
    while position + tag.size <= len(content):
        kind, size = tag.unpack_from(content, position)
        position += tag.size
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(content[position : position + 1024], tag.size)
            total += tag.unpack(start)[1]
        position += size
        limits.ARRAY_BYTES.check(total)
