"""When built-in laws move from plain Python to machine code. Importing this leaves Numba alone."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from importlib import import_module

from sepleq_actors.agent.law_node import Kernel, LawNode
from sepleq_actors.agent.node import Node
from sepleq_actors.base.errors import require_package
from sepleq_actors.compiled import background
from sepleq_actors.model.data import Schema
from sepleq_actors.model.law import Law
from sepleq_actors.monitor import gauges
from sepleq_actors.scenario.registry import find_law

# In seconds of this process's time. Loading compiled code takes about one.
_WORTH_IT = 3.0
_ENOUGH_TO_JUDGE = 0.2

_kernels: dict[str, Kernel] = {}
_observers: list[Callable[[gauges.Watch, int, gauges.Seen], int]] = []
_asked: set[tuple[str, bool]] = set()
_loading: set[str] = set()
_spent: defaultdict[str, float] = defaultdict(float)


def _compiled(law: Law, schema: Schema = ()) -> Kernel:
    require_package("numba", "run.compile")
    laws = import_module("sepleq_actors.compiled.laws")
    kernel: Kernel = laws.as_kernel(laws.machine_code(law, schema=schema))
    if law.is_built_in and law.name not in _kernels:
        jit = import_module("sepleq_actors.compiled.jit")
        _observers[:] = [jit.function_for(gauges.observe, "the monitor", *gauges.examples())]
        _kernels[law.name] = kernel
    return kernel


def observer() -> Callable[[gauges.Watch, int, gauges.Seen], int]:
    """The monitor's look. It is compiled once any built-in law is."""
    return _observers[0] if _observers else gauges.observe


def load(name: str) -> None:
    _compiled(find_law(name))


def _load_cached(name: str) -> bool:
    _loading.add(name)
    try:
        with suppress(Exception):
            import_module("sepleq_actors.compiled.jit").cached_only.set(True)
            load(name)
    finally:
        _loading.discard(name)
    return name in _kernels


class Upgrade:
    """For some nodes. With `at_once` it compiles their laws here, and so may take long.

    A simulation may start a compiler. Nodes that are `live` take only code that is cached.
    """

    def __init__(
        self, nodes: Iterable[Node], at_once: bool = False, schema: Schema = (), live: bool = False
    ) -> None:
        self._live = live
        self._waiting: dict[str, list[LawNode]] = {}
        kernels: dict[int, Kernel] = {}
        for node in nodes:
            if isinstance(node, LawNode) and at_once:
                if id(node.law) not in kernels:
                    kernels[id(node.law)] = _compiled(node.law, schema)
                node.use(kernels[id(node.law)])
            elif isinstance(node, LawNode) and node.law.is_built_in and background.is_allowed():
                self._waiting.setdefault(node.law.name, []).append(node)
        self.spend(0.0)

    @property
    def is_pending(self) -> bool:
        return bool(self._waiting)

    @property
    def is_loading(self) -> bool:
        """A caller that computes should wait meanwhile, or loading takes ten times as long."""
        return not _loading.isdisjoint(self._waiting)

    def spend(self, seconds: float, to_come: Callable[[], float] = float) -> None:
        """Between steps: note the time that they took, and move if the code is ready."""
        for name in list(self._waiting):
            _spent[name] += seconds
            if name in _kernels:
                for node in self._waiting.pop(name):
                    node.use(_kernels[name])
            elif (
                (name, self._live) not in _asked
                and _spent[name] > _ENOUGH_TO_JUDGE
                and _spent[name] + to_come() > _WORTH_IT
            ):
                self._fetch(name)

    def _fetch(self, name: str) -> None:
        _asked.add((name, self._live))
        work = partial(background.fetch, name, partial(_load_cached, name), not self._live)
        threading.Thread(target=work, daemon=True, name="compile").start()
