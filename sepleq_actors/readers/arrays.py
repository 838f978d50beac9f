"""Named arrays from .npz, JSON and MATLAB files, and single matrices from any file."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError, listing
from sepleq_actors.readers.files import Files, suffix
from sepleq_actors.readers.market import read_market
from sepleq_actors.readers.matlab import read_matlab
from sepleq_actors.readers.matrices import number_matrix
from sepleq_actors.readers.text import check_nesting

ARRAY_FILES = (".npz", ".npy", ".json", ".mat")


def read_arrays(files: Files, name: str) -> dict[str, Any]:
    match suffix(name):
        case ".json":
            return parse_json(files.text(name))
        case ".mat":
            return read_matlab(files.binary(name))
        case ".npz" | ".npy":
            return read_numpy(files.binary(name))
    raise InputError(f"has no named variables; use {listing(ARRAY_FILES)}")


def read_matrix(files: Files, name: str) -> tuple[object, list[str] | None]:
    """A file's only matrix, dense or sparse, and its columns' names if it has any."""
    if suffix(name) == ".mtx":
        return read_market(files.text(name)), None
    if suffix(name) not in ARRAY_FILES:
        return number_matrix(files, name)
    arrays = read_arrays(files, name)
    if len(arrays) != 1:
        raise InputError(f"holds {listing(arrays) or 'nothing'}; save one array alone, or name it")
    return next(iter(arrays.values())), None


def pick(arrays: Mapping[str, object], name: str, key: str) -> object:
    """The variable `name`, in another letter case if need be."""
    found = [name] if name in arrays else [k for k in arrays if k.strip().lower() == name.lower()]
    if len(found) != 1:
        raise InputError(
            f"has no variable {name!r}; it holds {listing(arrays) or 'nothing'}. "
            f"Save it under that name, or set {key}"
        )
    return arrays[found[0]]


def _distinct_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(table := dict(pairs)) < len(pairs):
        raise InputError("an object gives one key twice; keep one")
    return table


def parse_json(text: str) -> dict[str, Any]:
    check_nesting(text)
    try:
        document = json.loads(text, object_pairs_hook=_distinct_keys)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: is not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not usable JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError('must hold one JSON object, as in {"A": [...], "b": [...]}')
    return document


def read_numpy(content: bytes) -> dict[str, Any]:
    try:
        if content.startswith(b"\x93NUMPY"):
            return {"A": _read_npy(io.BytesIO(content), "its array")}
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.ARRAY_BYTES.check(sum(entry.file_size for entry in archive.infolist()))
            return {
                entry.removesuffix(".npy"): _read_npy(archive.open(entry), entry)
                for entry in archive.namelist()
            }
    except InputError:
        raise
    except Exception:  # zipfile, zlib and NumPy each have their own ways to fail.
        raise InputError("is not a readable NumPy file; write it with numpy.savez") from None


def _read_npy(file: IO[bytes], name: str) -> NDArray[np.generic]:
    old = np.lib.format.read_magic(file) == (1, 0)
    read_header = (
        np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled objects, which are never loaded; save plain arrays, "
            "joined with numpy.stack"
        )
    limits.ARRAY_BYTES.check(math.prod(shape) * max(dtype.itemsize, 8))
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
