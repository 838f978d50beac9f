"""A law as machine code, for the compiled loop and for Python to call."""

import ctypes
import warnings
from types import FunctionType
from typing import cast

from numba import types
from numba.core.ccallback import CFunc

from sepleq_actors.agent import activity, memory, views
from sepleq_actors.agent.kernel import Operate, operations
from sepleq_actors.agent.law_node import Kernel
from sepleq_actors.base.arrays import Cells
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.users_modules import text_digest
from sepleq_actors.compiled import activity as twin_activity
from sepleq_actors.compiled import jit, memo, pointers
from sepleq_actors.compiled.references import by_reference
from sepleq_actors.model.data import Schema
from sepleq_actors.model.law import Agent, Law

# Up to this m, code compiled for one size unrolls its loops and runs over twice as fast.
_UNROLLED_SIZE = 16
_MANY_FIELDS = 16
_SIGNATURE = types.intc(types.intc, types.intc, pointers.CELLS)
_built_in: dict[tuple[str, int], CFunc] = {}

operate: Operate
"""Given anew to each copy of the two functions below."""


def _direct(operation: int, graph: int, cells: Cells) -> int:
    return operate(operation, graph, cells)  # noqa: F821


def _guarded(operation: int, graph: int, cells: Cells) -> int:
    # An exception can't cross a C call; uncaught, it would be printed and lost.
    try:
        operate(operation, graph, cells)  # noqa: F821
    except Exception:
        return 1
    return 0


def _referring(view: views.View) -> views.View:
    def referred(cells: Cells, graph: int) -> Agent:
        me: Agent = by_reference(view(cells, graph))
        return me

    return referred


def _compile(law: Law, size: int, schema: Schema = ()) -> CFunc:
    ours = law.is_built_in
    bare = ours and law.theory.in_place
    large = len(law.state) + 2 * len(law.message) > _MANY_FIELDS

    def options(function: FunctionType) -> dict[str, object]:
        chosen: dict[str, object] = dict(jit.BARE) if bare else {"error_model": "numpy"}
        # A slip in a user's indexing must not write over other memory. Checked loops are also
        # not vectorised, which more than halves the time to compile a large law.
        chosen["boundscheck"] = large or not ours
        if function.__module__ in (views.__name__, pointers.__name__):
            return {"forceinline": True, "_nrt": True}  # Only then may a function give an array.
        if function is referred:
            return {"inline": "always"}  # What it refers to lives in its caller's frame.
        if function.__module__ == __name__:
            return chosen
        if function.__module__ in (memory.__name__, activity.__name__, twin_activity.__name__):
            return chosen | {"forceinline": True}
        # Inlined before it is optimised, so that its loops have constant lengths by then.
        return chosen | ({"inline": "always"} if size or (function is kernel and bare) else {})

    entry = _direct if bare else _guarded
    view, incoming = views.views_of(law, size, schema)
    referred = _referring(view)
    kernel = operations(law, referred if large or not ours else view, incoming)
    # A fingerprint can miss what a law refers to, and a needless compile costs only time.
    version = "" if ours else text_digest()
    return jit.callback(entry, f"the law {law.name}", _SIGNATURE, options, version, operate=kernel)


def machine_code(law: Law, size: int = 0, schema: Schema = ()) -> CFunc:
    """The law compiled, on first use. This can take seconds, so call it off the event loop.

    A `size` asks for code made for that m, where that is faster.
    """
    if law.is_built_in:
        key = law.name, size if size <= _UNROLLED_SIZE and law.theory.unrolled else 0
        if key not in _built_in:
            _built_in[key] = _compile(law, key[1])
        return _built_in[key]
    if (known := memo.remembered.get()) is None:
        return _users_code(law, schema)
    if (id(law), schema) not in known:
        known[id(law), schema] = law, _users_code(law, schema)
    return cast(CFunc, known[id(law), schema][1])


def _users_code(law: Law, schema: Schema) -> CFunc:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _compile(law, 0, schema)
    except Exception as error:  # Numba's failures share no base class.
        lines = [line.strip() for line in str(error).splitlines()]
        places = [
            line for line in lines if line.startswith('File "') and "sepleq_actors" not in line
        ]
        raise InputError(
            f"run.engine: Numba can't compile the law {law.name!r}"
            + (f" ({places[0].rstrip(':')})" if places else "")
            + '. Set run.engine = "actors" without run.compile, which runs it as it is. '
            "This error's cause has Numba's report"
        ) from error


def address_of(code: CFunc) -> int:
    assert code.address is not None, "it has been compiled"
    return code.address


def as_kernel(code: CFunc) -> Kernel:
    # Giving up the GIL, or checking declared arguments, would each cost more than the step.
    call = ctypes.PYFUNCTYPE(ctypes.c_int)(address_of(code))
    return lambda cells: (call, cast(Cells, ctypes.c_void_p(cells.ctypes.data)))
