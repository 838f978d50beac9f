"""The values of a law's parameters."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

Value = Any
"""A number, or a vector or a matrix as lists. Only its law knows which."""
Values = Mapping[str, Value]


def values_text(values: Values) -> str:
    return ", ".join(
        f"{name} = {np.array2string(np.array(value), precision=4, threshold=24, separator=', ')}"
        if isinstance(value, list)
        else f"{name} = {value:.4g}"
        for name, value in values.items()
    ).replace("\n", "")


def is_parameter(value: object) -> bool:
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    if isinstance(value, numbers.Real):
        return math.isfinite(value)
    return array.dtype.kind in "biuf" and array.ndim <= 2 and bool(np.isfinite(array).all())
