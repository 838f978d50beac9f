"""A law as one function of (operation, graph, cells), which every runtime calls."""

import ctypes
import hashlib
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from numba import types

from sepleq_actors.algorithms.law import Agent, Law
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.runtime import jit
from sepleq_actors.runtime.memory import NEEDS_START, SEQ, SIZE, STATE_SIZE, WIDTH, view

SEND, STEP, UPDATE, LEDGER = range(4)

Operate = Callable[[int, int], int]
"""Takes an operation and the graph in force. Anything but 0 means that the law failed."""

_C_ARGUMENTS = (ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
_kernels: dict[object, Any] = {}


def _no_ledger(me: Agent, out: Floats) -> None:
    pass


def _hooks(law: Law) -> tuple[Any, ...]:
    return law.start, law.send, law.step, law.update, law.ledger or _no_ledger


def is_built_in(law: Law) -> bool:
    return all(map(jit.is_ours, _hooks(law)))


def _operations(start: Any, send: Any, step: Any, update: Any, ledger: Any, sizes=None) -> Any:
    M, W, S = sizes or (0,0,0)
    def operate(operation: int, graph: int, cells: Any) -> int:
        if M:
            me, exchange = view(cells, graph, M, W, S)
        else:
            me, exchange = view(cells, graph, int(cells[SIZE]), int(cells[WIDTH]), int(cells[STATE_SIZE]))
        if cells[NEEDS_START]:
            cells[NEEDS_START] = 0.0
            start(me)
        if operation == SEND:
            cells[SEQ] += 1.0
            send(me)
        elif operation == STEP:
            step(me)
        elif operation == UPDATE:
            update(me, exchange)
        else:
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


def machine_code(law: Law) -> Any:
    """The law compiled, on first use. This can take seconds, so call it off the event loop."""
    hooks, built_in = _hooks(law), is_built_in(law)
    key = hooks if built_in else law.identity
    signature = types.int64(types.int64, types.int64, jit.CELLS)
    import os
    with jit.lock:
        if key in _kernels:
            return _kernels[key]
        kernel = _guarded(_operations(*hooks, (5, law.message_size(5), law.state_size(5)) if os.environ.get("SPEC") else None))
        if built_in:
            parts = " ".join(f"{hook.__module__}.{hook.__name__}" for hook in hooks)
            name = "law_" + hashlib.sha256(parts.encode()).hexdigest()[:8]
            _kernels[key] = jit.compiled(kernel, name, signature)
        else:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    _kernels[key] = jit.compiled(kernel, None, signature)
            except Exception as error:  # Numba's failures share no base class.
                raise InputError(
                    f"run.engine: Numba can't compile the law {law.name!r}. Set run.engine = "
                    '"actors", which runs it as it is. This error\'s cause has Numba\'s report'
                ) from error
        return _kernels[key]


def loop_pointer(code: Any) -> Any:
    """The compiled law, in a form that the compiled engine's loop can call."""
    return ctypes.CFUNCTYPE(*_C_ARGUMENTS, ctypes.POINTER(ctypes.c_double))(code.address)


def binder(law: Law, compile_users_law: bool = False) -> Callable[[Floats], Operate]:
    """Binds the law to an agent's cells. A user's law runs as plain Python unless asked."""
    if not (compile_users_law or is_built_in(law)):
        operate = _operations(*_hooks(law))
        return lambda cells: partial(operate, cells=cells)
    # This prototype keeps the GIL: giving it up would cost more than the whole step.
    call = ctypes.PYFUNCTYPE(*_C_ARGUMENTS, ctypes.c_void_p)(machine_code(law).address)

    def bind(cells: Floats) -> Operate:
        address = cells.ctypes.data
        return lambda operation, graph: call(operation, graph, address)

    return bind
