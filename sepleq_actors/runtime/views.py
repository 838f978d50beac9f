"""The names under which a law sees its agent's cells. They run as Python and compiled alike."""

from collections import namedtuple
from collections.abc import Callable
from functools import cache
from itertools import accumulate
from typing import Any

from sepleq_actors.algorithms.law import Agent, Law
from sepleq_actors.runtime import memory
from sepleq_actors.runtime.memory import Sizes, layout, matrix, sizes_in, vector

View = Callable[[Any, int], Agent]
"""Takes the cells and the graph in force."""


def shape_of(law: Law, m: int, n: int) -> tuple[Sizes, tuple[int, ...]]:
    """With the edges of the fields of the state, the message and each link, end to end."""
    groups = law.sizes(m, n)
    edges = tuple(edge for group in groups for edge in accumulate(group.values(), initial=0))
    state, width, link = (sum(group.values()) for group in groups)
    return Sizes(m, width, state, link, len(law.parameters) + len(edges)), edges


def _number(whole: Any, edges: Any, k: int) -> Any:
    return whole[k]


def _piece(whole: Any, edges: Any, k: int) -> Any:
    return whole[int(edges[k]) : int(edges[k + 1])]


def _columns(whole: Any, edges: Any, k: int) -> Any:
    return whole[:, int(edges[k]) : int(edges[k + 1])]


def _unnamed(whole: Any, edges: Any) -> Any:
    return whole


@cache
def _namer(names: tuple[str, ...], first: int, take: Any) -> Any:
    """A function that cuts an array into named fields, by the edges from `first` on."""
    if not names:
        return _unnamed
    # Numba builds a tuple only from arguments that are written out, so they are written here.
    arguments = ", ".join(f"take(whole, edges, {first + k})" for k in range(len(names)))
    scope = {"Fields": namedtuple("Fields", names), "take": take, "__name__": __name__}
    return eval(f"lambda whole, edges: Fields({arguments})", scope)


def _stored_shape(parameters: int) -> Any:
    def shape(cells: Any) -> tuple[Sizes, Any]:
        sizes = sizes_in(cells)
        return sizes, vector(
            cells, layout(sizes, 0, 0, 0).table + parameters, sizes.table - parameters
        )

    return shape


def _fixed_shape(law: Law, m: int) -> Any:
    sizes, edges = shape_of(law, m, 0)
    return lambda cells: (sizes, edges)


def view_of(law: Law, m: int = 0) -> View:
    """With an m, for that size alone, which lets a compiler unroll the law's loops."""
    count = len(law.parameters)
    shape = _fixed_shape(law, m) if m else _stored_shape(count)
    first_message = max(len(law.state), 1) + 1
    first_link = first_message + max(len(law.message), 1) + 1
    params, state = _namer(law.parameters, 0, _number), _namer(tuple(law.state), 0, _piece)
    message = _namer(tuple(law.message), first_message, _columns)
    link = _namer(tuple(law.per_link), first_link, _columns)

    def view(cells: Any, graph: int) -> Agent:
        sizes, edges = shape(cells)
        m, outs, ins = sizes.m, int(cells[memory.OUTS]), int(cells[memory.INS])
        at = layout(sizes, outs, ins, int(cells[memory.GRAPHS]))
        return Agent(
            matrix(cells, at.A, m, m),
            vector(cells, at.b, m),
            vector(cells, memory.X, m),
            vector(cells, at.y, m),
            state(vector(cells, at.state, sizes.state), edges),
            vector(cells, at.work, m),
            vector(cells, at.out_weight + graph * outs, outs),
            message(matrix(cells, at.outbox, outs, sizes.width), edges),
            vector(cells, at.in_weight + graph * ins, ins),
            message(matrix(cells, at.inbox, ins, sizes.width), edges),
            vector(cells, at.heard, ins),
            vector(cells, at.part, m),
            vector(cells, at.total, m),
            cells[memory.N],
            cells[memory.H],
            cells[memory.ALPHA],
            cells[memory.BETA],
            cells[memory.GAMMA],
            cells[memory.TICK_RATE],
            cells[at.v_bar + graph],
            params(vector(cells, at.table, count), edges),
            link(matrix(cells, at.link, ins, sizes.link), edges),
            vector(cells, at.fresh, ins),
            vector(cells, memory.FINAL, 1),
            int(cells[memory.INDEX]),
            int(cells[memory.TICK]),
            cells[memory.BOOT],
        )

    return view


class _Lasting(Agent):
    """A view that stays true from tick to tick. Its arrays do so by themselves."""

    cells: Any

    @property
    def tick(self) -> int:
        return int(self.cells[memory.TICK])

    @property
    def boot(self) -> float:
        return float(self.cells[memory.BOOT])


def lasting(view: View, cells: Any) -> View:
    """The views of one agent, each made once. Making one takes longer than a small law's step."""
    made: dict[int, Agent] = {}

    def kept(_: Any, graph: int) -> Agent:
        if graph not in made:
            made[graph] = me = _Lasting(*view(cells, graph))
            me.cells = cells.data
        return made[graph]

    return kept
