"""Plain functions, with all that they call, copied into a form that Numba compiles.

Numba freezes a function's globals when it first compiles it. Working on fresh copies means that a
later change is seen, and that users' functions need no decorator and are never touched.
"""

from collections.abc import Callable
from types import CellType, FunctionType, ModuleType

import numba
from numba.core.dispatcher import Dispatcher
from numba.extending import register_jitable
from numba.np.ufunc.dufunc import DUFunc
from scipy import special

from sepleq_actors.agent import activity as plain_activity
from sepleq_actors.agent import memory, views
from sepleq_actors.base.fingerprint import is_library, names_in
from sepleq_actors.compiled import activity, fields, gauges, pointers, vectors
from sepleq_actors.linear.laws.parts import vectors as plain_vectors
from sepleq_actors.monitor import gauges as plain_gauges

Options = Callable[[FunctionType], dict[str, object]]
"""Numba's options for each function."""


def _twins(plain: ModuleType, ours: ModuleType) -> dict[FunctionType, FunctionType]:
    return {
        vars(plain)[name]: twin
        for name, twin in vars(ours).items()
        if getattr(twin, "__module__", "") == ours.__name__
        and name[0] != "_"
        and name in vars(plain)
    }


_TWINS = {
    **_twins(memory, pointers),
    **_twins(plain_vectors, vectors),
    **_twins(plain_gauges, gauges),
    **_twins(plain_activity, activity),
}


class Copier:
    """Copies one function and all that it reaches, each of them once."""

    def __init__(self, tag: str, options: Options) -> None:
        self._tag = tag
        self._options = options
        self._done: dict[FunctionType, object] = {}

    def copy(self, function: FunctionType, name: str, **given: object) -> FunctionType:
        """With copies of its callees, and with `given` as further globals."""
        names = tuple(names_in(function.__code__))
        known = function.__globals__ | given
        scope = {key: self._taken(known[key], names) for key in names if key in known}
        cells = (CellType(self._taken(c.cell_contents, names)) for c in function.__closure__ or ())
        # Under our module's name, so that loading it from the cache imports nothing of a user's.
        copy = FunctionType(
            function.__code__,
            scope | {"__name__": __name__},
            name,
            function.__defaults__,
            (*cells,),
        )
        # Code from different caches is linked by name, so no two versions may share one.
        copy.__qualname__ = f"{name}_{self._tag}"
        return copy

    def _taken(self, value: object, names: tuple[str, ...]) -> object:
        if isinstance(value, ModuleType) and not is_library(value):
            module = ModuleType(value.__name__)
            inner = {*names} & {*vars(value)}
            rest = tuple(name for name in names if name not in inner)
            vars(module).update({name: self._taken(vars(value)[name], rest) for name in inner})
            return module
        if isinstance(value, views.Cutter):
            return fields.cutting(value)
        if value is special.expit:
            value = vectors.expit
        if value is views.generator:
            return fields.generator
        if isinstance(value, DUFunc):
            # The user's own would be linked by a name that only this process knows.
            plain = self.copy(value.__wrapped__, f"{value.__name__}{len(self._done)}")
            return self._done.setdefault(value.__wrapped__, numba.vectorize(plain))
        value = value.py_func if isinstance(value, Dispatcher) else value
        if not isinstance(value, FunctionType) or is_library(value):
            return value
        value = _TWINS.get(value, value)
        if value not in self._done:
            self._done[value] = value  # One that calls itself then fails to compile, and says so.
            copy = self.copy(value, f"{value.__name__.strip('<>')}{len(self._done)}")
            options = self._options(value)
            if options.get("inline"):
                self._done[value] = numba.njit(**options)(copy)
            else:
                self._done[value] = register_jitable(**options)(copy)
        return self._done[value]
