"""A law as one function of (operation, graph, cells), which every runtime calls."""

import ctypes
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from numba import types

from sepleq_actors.algorithms import ELEMENTWISE, LAWS
from sepleq_actors.algorithms.law import Agent, Law
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.runtime import jit
from sepleq_actors.runtime.memory import NEEDS_START, SEQ, SIZE, STATE_SIZE, WIDTH, view

# STEP | SEND ends one step and begins the next in a single call.
STEP, SEND, UPDATE, LEDGER = 1, 2, 4, 8

Operate = Callable[[int, int, Any], int]
"""Takes an operation, the graph in force and the cells. Gives 0 unless the law failed."""

# Up to this m, code compiled for one size unrolls its loops and runs over twice as fast.
_UNROLLED_SIZE = 16
_kernels: dict[object, Any] = {}


def _no_ledger(me: Agent, out: Floats) -> None:
    pass


def _hooks(law: Law) -> tuple[Any, ...]:
    return law.start, law.send, law.step, law.update, law.ledger or _no_ledger


def is_built_in(law: Law) -> bool:
    # Not by identity: a sweep's worker holds a copy.
    return law.name in LAWS and _hooks(law) == _hooks(LAWS[law.name])


def _operations(law: Law, size: int = 0) -> Any:
    """With a `size`, for that m alone."""
    start, send, step, update, ledger = _hooks(law)
    width, state_size = (law.message_size(size), law.state_size(size)) if size else (0, 0)

    def operate(operation: int, graph: int, cells: Any) -> int:
        me, exchange = view(
            cells,
            graph,
            size or int(cells[SIZE]),
            width or int(cells[WIDTH]),
            state_size if size else int(cells[STATE_SIZE]),
        )
        if cells[NEEDS_START]:
            cells[NEEDS_START] = 0.0
            start(me)
        if operation & STEP:
            step(me)
        if operation & SEND:
            cells[SEQ] += 1.0
            send(me)
        if operation == UPDATE:
            update(me, exchange)
        if operation == LEDGER:
            exchange.fill(0.0)
            ledger(me, exchange)
        return 0

    return operate


def _guarded(operate: Any) -> Any:
    def guarded(operation: int, graph: int, cells: Any) -> int:
        # An exception can't cross a C call; uncaught, it would be printed and lost.
        try:
            operate(operation, graph, cells)
        except Exception:
            return 1
        return 0

    return guarded


def machine_code(law: Law, size: int = 0) -> Any:
    """The law compiled, on first use. This can take seconds, so call it off the event loop.

    A `size` asks for code made for that m, where that is faster.
    """
    built_in = is_built_in(law)
    # elementwise spends its time in LAPACK, which can raise and gains nothing from unrolling.
    plain_arithmetic = built_in and law.name != ELEMENTWISE.name
    size = size if size <= _UNROLLED_SIZE and plain_arithmetic else 0
    key = (law.name if built_in else law.identity), size
    signature = types.intc(types.intc, types.intc, jit.CELLS)
    with jit.lock:
        if key in _kernels:
            return _kernels[key]
        kernel = _operations(law, size)
        if not plain_arithmetic:
            kernel = _guarded(kernel)
        if built_in:
            _kernels[key] = jit.compiled(kernel, f"{law.name}_{size}", signature)
            return _kernels[key]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                _kernels[key] = jit.compiled(kernel, None, signature)
        except Exception as error:  # Numba's failures share no base class.
            raise InputError(
                f"run.engine: Numba can't compile the law {law.name!r}. Set run.engine = "
                "\"actors\", which runs it as it is. This error's cause has Numba's report"
            ) from error
        return _kernels[key]


def loop_pointer(code: Any) -> Any:
    """The compiled law, in a form that the compiled engine's loop can call."""
    whole, cells = ctypes.c_int, ctypes.POINTER(ctypes.c_double)
    return ctypes.CFUNCTYPE(whole, whole, whole, cells)(code.address)


class Kernel(NamedTuple):
    """A law as Python calls it."""

    operate: Operate
    takes_address: bool

    @classmethod
    def compiled(cls, code: Any) -> Self:
        # Giving up the GIL, or checking declared arguments, would each cost more than the step.
        return cls(ctypes.PYFUNCTYPE(ctypes.c_int)(code.address), True)

    @classmethod
    def of(cls, law: Law) -> Self:
        """Ours compiled, and a user's as the plain Python that it is."""
        return cls.compiled(machine_code(law)) if is_built_in(law) else cls(_operations(law), False)
