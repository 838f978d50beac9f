"""Linear systems: taken from python-control, SciPy or plain matrices, and sampled exactly."""

import math
from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints, real_array
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.units import seconds

_SERIES_TERMS = 18
_KINDS = "give python-control's or SciPy's state space or transfer function, or (A, B, C)"


def _realised(system: Any) -> tuple[Floats, ...]:
    """python-control needs Slycot for several inputs or outputs, so each entry gets own states."""
    control = import_module("control")
    places = list(np.ndindex(system.noutputs, system.ninputs))
    parts = [control.ss(system[place]) for place in places]
    size = sum(part.nstates for part in parts)
    A = np.zeros((size, size))
    B = np.zeros((size, system.ninputs))
    C = np.zeros((system.noutputs, size))
    D = np.zeros((system.noutputs, system.ninputs))
    end = 0
    for (row, column), part in zip(places, parts, strict=True):
        own = slice(end, end := end + part.nstates)
        A[own, own] = part.A
        B[own, column] = np.ravel(part.B)
        C[row, own] = np.ravel(part.C)
        D[row, column] = part.D.item()
    return A, B, C, D


def keys_of_system(system: Any) -> dict[str, object]:
    """Its matrices, and its `sample_time`: 0 in continuous time, and True for any step."""
    sample_time = getattr(system, "dt", None) or 0.0
    try:
        is_controls_transfer = hasattr(system, "num") and hasattr(system, "noutputs")
        if hasattr(system, "to_ss") and not is_controls_transfer:
            system = system.to_ss()
        if isinstance(system, tuple | list) and len(system) in (3, 4):
            matrices = tuple(system)
        elif all(hasattr(system, name) for name in "ABCD"):
            matrices = system.A, system.B, system.C, system.D
        elif is_controls_transfer:
            matrices = _realised(system)
        elif callable(system):
            raise InputError(
                "is not linear. Linearise it, or subclass World and step it in `advance`"
            )
        else:
            raise InputError(f"is {system!r:.60}; {_KINDS}")
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"has no state-space form ({error}); give a proper system") from None
    arrays = {name: real_array(each, name) for name, each in zip("ABCD", matrices, strict=False)}
    return {**arrays, "sample_time": sample_time}


class Sampled(NamedTuple):
    """x⁺ = [Φ Γ]·(x, u) + w, and y = [C D]·(x, u)."""

    transition: Floats
    outputs: Floats
    start: Floats
    disturbance: Floats
    """The covariance of w."""
    sensor_noise: Floats
    """That of the outputs' readings."""


def _matrices(params: Mapping[str, object]) -> tuple[Floats, ...]:
    A, B, C, D = (real_array(params[name], name) for name in "ABCD")
    A = np.atleast_2d(A)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.size:
        raise InputError(f"A: has shape {A.shape}; give a square matrix, with one state or more")
    B = B.reshape(-1, 1) if B.ndim < 2 else B
    C = np.atleast_2d(C)
    if B.ndim != 2 or len(B) != len(A):
        raise InputError(f"B: has shape {B.shape}; give a row for each of the {len(A)} states")
    if C.ndim != 2 or C.shape[1] != len(A):
        raise InputError(f"C: has shape {C.shape}; give a column for each of the {len(A)} states")
    shape = len(C), B.shape[1]
    if D.shape != shape and (D.size != 1 or (D.any() and shape != (1, 1))):
        raise InputError(f"D: has shape {D.shape}; give {shape}")
    return A, B, C, np.resize(D, shape)


def _covariance(given: object, size: int) -> Floats:
    matrix = real_array(given, "it")
    if matrix.shape in ((), (size,)):
        matrix = matrix * np.eye(size)
    if matrix.shape != (size, size):
        raise InputError(f"has shape {matrix.shape}; give a number, or {(size, size)}")
    rounding = 1e-9 * np.abs(matrix).max(initial=0)
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise InputError("is no covariance; give a symmetric matrix, with no negative eigenvalue")
    return matrix


def root_of(covariance: Floats) -> Floats:
    """R with R·Rᵀ = covariance, which may be singular, and in very unequal units."""
    if not covariance.any():
        return covariance
    scales = np.sqrt(np.maximum(np.diag(covariance), 0))
    safe = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    return np.asarray(scales[:, None] * vectors * np.sqrt(np.maximum(values, 0)))


def _exponential_less_one(small: Floats) -> Floats:
    total = term = small
    for k in range(2, _SERIES_TERMS):
        term = term @ small / k
        total = total + term
    return total


def _held_for(h: float, A: Floats, B: Floats, intensity: Floats) -> tuple[Floats, Floats]:
    """[Φ Γ], and the covariance that white noise adds, by Van Loan's method.

    That takes e^(−Ah), which overflows for a stiff plant. So it is used for a short time, and the
    time is then doubled until it is h.
    """
    states, inputs = B.shape
    doublings = max(0, math.ceil(math.log2(2 * h * np.abs(A).sum(axis=1).max() + 1e-300)))
    short = h / 2**doublings
    driven = np.block([[A, B], [np.zeros((inputs, states + inputs))]])
    # Less the identity, beside which the slow modes of a stiff plant would be lost.
    change = _exponential_less_one(short * driven)
    loan = _exponential_less_one(short * np.block([[-A, intensity], [np.zeros_like(A), A.T]]))
    covariance = (np.eye(states) + change[:states, :states]) @ loan[:states, states:]
    for _ in range(doublings):
        transition = np.eye(states) + change[:states, :states]
        covariance = covariance + transition @ covariance @ transition.T
        change = 2 * change + change @ change
    return (np.eye(states + inputs) + change)[:states], (covariance + covariance.T) / 2


def sampled(params: Mapping[str, Any], h: float) -> Sampled:
    """From a linear plant's parameters, with its input held over each step."""
    A, B, C, D = _matrices(params)
    with located("noise"):
        noise = _covariance(params["noise"], len(A))
    with located("sensor_noise"):
        sensor_noise = _covariance(params["sensor_noise"], len(C))
    start = real_array(params["start"], "start")
    if start.size not in (1, len(A)):
        raise InputError(f"start: has {start.size} numbers; give {len(A)}, one for each state")
    with located("sample_time"):
        own_step = h if params["sample_time"] is True else seconds(params["sample_time"])
    transition = np.hstack([A, B])
    if not own_step:
        with np.errstate(all="ignore"):
            transition, noise = _held_for(h, A, B, noise)
        if not (np.isfinite(transition).all() and np.isfinite(noise).all()):
            raise InputError("A: grows past all bounds within one step; lower clock.step")
    elif abs(own_step - h) > 1e-9 + 1e-9 * h:
        raise InputError(
            f"sample_time: the system is sampled every {own_step:g} s, and clock.step is {h:g} s; "
            "make them the same, or give the continuous system"
        )
    return Sampled(transition, np.hstack([C, D]), np.resize(start, len(A)), noise, sensor_noise)


class Plant(NamedTuple):
    """A sampled system, wired to a scenario's agents."""

    system: Sampled
    readings: dict[str, Ints]
    """For each field, by agent and place: the output that is read there, or UNWIRED."""
    inputs: dict[str, Ints]
    """The same, of the input that an action drives."""


UNWIRED = -1
