"""MATLAB files up to version 7."""

import io
import warnings
from typing import Any

import numpy as np

from sepleq_actors.base.errors import InputError
from sepleq_actors.readers.matlab_layout import check_layout


def read_matlab(content: bytes) -> dict[str, Any]:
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


def _variables(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    found: dict[str, Any] = {}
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
