"""The names under which a law sees its agent's cells. They run as Python and compiled alike."""

import math
from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from operator import itemgetter
from typing import Any, cast

import numpy as np

from sepleq_actors.agent import memory
from sepleq_actors.agent.memory import Sizes, layout, matrix, sizes_in, vector
from sepleq_actors.base.arrays import Cells, Floats, Ints
from sepleq_actors.base.errors import InputError
from sepleq_actors.model.data import Arrays, Schema
from sepleq_actors.model.fields import Shapes, count_of, shapes_of
from sepleq_actors.model.law import Agent, Law, Named

View = Callable[[Cells, int], Agent]
"""Takes the cells and the graph in force."""
Incoming = Callable[[Cells], tuple[Floats, Named]]
"""Gives the cell that holds the link of the message to receive, and that message's fields."""
Cutting = Callable[[Cells, int, int, int, int], Named]
"""Takes the cells, the first of them, their rows and width, and where the table of fields is."""
UNLISTED = -1
"""The index of a live agent whose share lists no members."""
UNCOUNTED = -2
"""That of one whose share doesn't even say how many there are."""
ENTRY = 3
"""The numbers that place a field: where it begins, and its two lengths."""


def _groups(law: Law, m: int, n: int) -> tuple[Shapes, ...]:
    """The fields of the state, the message, each link, what is sensed, the action, and any that
    it `hears`."""
    return *law.shapes(m, n), *law.ports(m, n), shapes_of(law.hears or {}, m, n)


def _entries(group: Shapes) -> list[int]:
    entries = list[int]()
    begin = 0
    for shape in group.values():
        entries += (begin, *shape, 1, 1)[:ENTRY]
        begin += math.prod(shape)
    return entries


def shape_of(law: Law, m: int, n: int) -> tuple[Sizes[int], tuple[int, ...]]:
    """With an entry for each field of each group, end to end."""
    groups = _groups(law, m, n)
    entries = tuple(entry for group in groups for entry in _entries(group))
    state, width, link, sensed, action, hears = map(count_of, groups)
    if law.hears is None:
        hears = width
    incoming = 1 + hears if law.receive else 0
    table = count_of(law.parameter_shapes) + len(entries)
    is_users = int(not law.is_built_in)
    return Sizes(m, width, state, link, table, incoming, sensed, action, hears, is_users), entries


@cache
def _plain(names: tuple[str, ...]) -> type:
    return namedtuple("Fields", names)


@cache
def _named(names: tuple[str, ...], numbers: tuple[bool, ...]) -> type:
    """A tuple of arrays, in which those of one number read and take that number."""

    def number(k: int) -> property:
        return property(lambda self: self[k][()], lambda self, value: self[k].fill(value))

    def array(k: int) -> property:
        # So that `me.state.v += …` works, which assigns the array to itself.
        return property(itemgetter(k), lambda self, value: np.copyto(self[k], value))

    own = {name: number(k) if numbers[k] else array(k) for k, name in enumerate(names)}
    return type("Fields", (_plain(names),), own)


@dataclass(frozen=True)
class Cutter:
    """Cuts cells into named fields. `compiled/fields.py` does the same in machine code."""

    names: tuple[str, ...]
    axes: tuple[int, ...]
    """Of each field: 0 for a number, 1 for a vector and 2 for a matrix."""
    by_link: bool
    first: int
    """Where its entries begin, among those of the agent's table."""
    fixed: tuple[int, ...] | None
    """All entries, where they are known beforehand."""
    dtypes: tuple[str, ...] = ()
    """Of each field, if not all are float64. Each begins at a cell, whatever its type."""

    def dtype(self, field: int) -> str:
        return self.dtypes[field] if self.dtypes else "float64"

    def entry(self, field: int) -> int:
        """Where that field's entry begins."""
        return self.first + sum(max(ENTRY, 1 + axes) for axes in self.axes[:field])

    def __call__(self, cells: Cells, begin: int, rows: int, width: int, table: int) -> Named:
        whole = matrix(cells, begin, rows, width)
        pieces = []
        entries = np.asarray(cells)[table:] if self.fixed is None else self.fixed
        for k, axes in enumerate(self.axes):
            start, *shape = map(int, entries[self.entry(k) :][: 1 + axes])
            rest = whole[:, start:].view(self.dtype(k))
            piece = rest[:, : math.prod(shape)].reshape(rows, *shape)
            pieces.append(piece if self.by_link else piece[0, ...])
        numbers = tuple(not (axes or self.by_link) for axes in self.axes)
        return _named(self.names, numbers)(*pieces)


def _fixed_cutter(shapes: Shapes) -> Cutter:
    return Cutter(tuple(shapes), tuple(map(len, shapes.values())), False, 0, (*_entries(shapes),))


def named_fields(shapes: Shapes, numbers: Floats) -> Named:
    """Views of those numbers, as a law has them."""
    return _fixed_cutter(shapes)(numbers, 0, 1, len(numbers), 0)


def _no_fields(cells: Cells, begin: int, rows: int, width: int, table: int) -> None:
    return None


def _flat(cells: Cells, begin: int, rows: int, width: int, table: int) -> Floats:
    return vector(cells, begin, width)


def _flat_rows(cells: Cells, begin: int, rows: int, width: int, table: int) -> Floats:
    return matrix(cells, begin, rows, width)


def generator(cells: Cells, begin: int) -> Any:
    """Compiled, the generator whose addresses are there. Python has the object itself."""
    return None


def exchange_of(cells: Cells) -> Floats:
    m = int(cells[memory.SIZE])
    return vector(cells, memory.X + 2 * m, m)


def _no_generator(cells: Cells, begin: int) -> None:
    return None


def _no_vector(cells: Cells, begin: int, size: int) -> None:
    return None


def _integers(cells: Cells, begin: int, size: int) -> Ints:
    return vector(cells, begin, size).view(np.int64)


def _cutter(law: Law, group: int, by_link: bool, fixed: tuple[int, ...] | None) -> Cutting:
    plain = _flat_rows if by_link else _flat
    declared = law.state, law.message, law.per_link, law.senses, law.acts, law.hears
    if not declared[group]:
        return plain if group < 3 else _no_fields
    groups = _groups(law, 2, 2)
    axes = tuple(map(len, groups[group].values()))
    first = ENTRY * sum(map(len, groups[:group]))
    return Cutter(tuple(groups[group]), axes, by_link, first, fixed)


def packed_data(arrays: Arrays, begin: int) -> Floats:
    """The entries of these arrays, and then their contents, for that place in an agent's table."""
    entries: list[int] = []
    contents = []
    place = begin + sum(max(ENTRY, 1 + array.ndim) for array in arrays.values())
    for array in arrays.values():
        entries += (place, *array.shape, 1, 1)[: max(ENTRY, 1 + array.ndim)]
        contents.append(np.frombuffer(array.tobytes() + bytes(-array.nbytes % 8)))
        place += len(contents[-1])
    return np.concatenate([np.array(entries, dtype=float), *contents])


def views_of(law: Law, m: int = 0, schema: Schema = ()) -> tuple[View, Incoming]:
    """Of the agent, and of the message that it is to receive.

    With an m, for that size alone, which lets a compiler unroll the law's loops.
    """
    count = count_of(law.parameter_shapes)
    known, fixed = shape_of(law, m, 0) if m else (None, None)
    sizes_of = sizes_in if known is None else lambda cells: known
    params = _fixed_cutter(law.parameter_shapes)
    heard = 1 if law.hears is None else 5
    state, letter = (_cutter(law, group, False, fixed) for group in (0, heard))
    message, link, inbox = (_cutter(law, group, True, fixed) for group in (1, 2, heard))
    sensed, action = (_cutter(law, group, False, fixed) for group in (3, 4))
    first_of_data = shape_of(law, 2, 2)[0].table - count
    names, axes, dtypes = zip(*schema, strict=True) if schema else ((), (), ())
    data = Cutter(names, axes, False, first_of_data, None, dtypes)
    random: Callable[[Cells, int], Named] = _no_generator if law.is_built_in else generator
    indices: Callable[[Cells, int, int], Named] = _no_vector if law.is_built_in else _integers
    ages: Callable[[Cells, int, int], Named] = _no_vector if law.is_built_in else vector

    def view(cells: Cells, graph: int) -> Agent:
        sizes = sizes_of(cells)
        m = sizes.m
        outs = int(cells[memory.OUTS])
        ins = int(cells[memory.INS])
        at = layout(sizes, outs, ins, int(cells[memory.GRAPHS]))
        table = at.table + count
        return Agent(
            matrix(cells, at.A, m, m),
            vector(cells, at.b, m),
            vector(cells, memory.X, m),
            vector(cells, at.y, m),
            state(cells, at.state, 1, sizes.state, table),
            vector(cells, at.work, m),
            vector(cells, at.out_weight + graph * outs, outs),
            message(cells, at.outbox, outs, sizes.width, table),
            vector(cells, at.in_weight + graph * ins, ins),
            inbox(cells, at.inbox, ins, sizes.hears, table),
            vector(cells, at.heard, ins),
            vector(cells, at.part, m),
            vector(cells, at.total, m),
            int(cells[memory.N]),
            cells[memory.H],
            cells[memory.ALPHA],
            cells[memory.BETA],
            cells[memory.GAMMA],
            cells[memory.TICK_RATE],
            cells[at.v_bar + graph],
            params(cells, at.table, 1, count, table),
            link(cells, at.link, ins, sizes.link, table),
            vector(cells, at.fresh, ins),
            vector(cells, memory.FINAL, 1),
            int(cells[memory.INDEX]),
            int(cells[memory.TICK]),
            cells[memory.BOOT],
            vector(cells, at.sending, outs),
            vector(cells, at.bits, outs),
            random(cells, at.random),
            cells[memory.NOW] * cells[memory.H],
            data(cells, at.table, 1, sizes.table, table),
            sensed(cells, at.sensed, 1, sizes.sensed, table),
            action(cells, at.action, 1, sizes.action, table),
            indices(cells, at.sends_to, outs),
            indices(cells, at.listens_to, ins),
            ages(cells, at.age, ins),
            cells[memory.SENSED_AGE],
        )

    def incoming(cells: Cells) -> tuple[Floats, Named]:
        sizes = sizes_of(cells)
        at = layout(sizes, 0, 0, 0)
        fields = letter(cells, at.incoming + 1, 1, sizes.hears, at.table + count)
        return vector(cells, at.incoming, 1), fields

    return view, incoming


class _Lasting(Agent):
    """A view that stays true from tick to tick. Its arrays do so by themselves."""

    cells: Cells
    source: Callable[[], np.random.Generator]

    @property
    def tick(self) -> int:  # type: ignore[override]
        return memory.read_tick(self.cells)

    @property
    def time(self) -> float:  # type: ignore[override]
        return memory.read_time(self.cells)

    @property
    def age(self) -> Floats:  # type: ignore[override]
        memory.work_out_ages(self.cells)
        return super().age

    @property
    def sensed_age(self) -> float:  # type: ignore[override]
        return memory.read_sensed_age(self.cells)

    @property
    def boot(self) -> float:  # type: ignore[override]
        return float(self.cells[memory.BOOT])

    @property
    def random(self) -> np.random.Generator:  # type: ignore[override]
        memory.note_draw(self.cells)
        return self.source()

    def __setattr__(self, name: str, value: object) -> None:
        """`me.x += …` ends by assigning the array to itself, which is all that may be assigned."""
        if name not in Agent._fields:
            return super().__setattr__(name, value)
        if not isinstance(array := getattr(self, name), np.ndarray):
            raise AttributeError(f"me.{name} can't be set; keep your own values in me.state")
        if value is not array:
            raise AttributeError(f"me.{name} can't be replaced; write me.{name}[:] = …")


def _needs_members(name: str) -> property:
    def refuse(me: Agent) -> None:
        raise InputError(
            f"members: is missing. A law that reads me.{name} needs the names of all agents, "
            "in the same order in every share"
        )

    return property(refuse)


class _Unlisted(_Lasting):
    """Of a live agent that doesn't know the agents' order."""

    index = _needs_members("index")
    sends_to = _needs_members("sends_to")
    listens_to = _needs_members("listens_to")


class _Uncounted(_Unlisted):
    """Of one that knows only its neighbours."""

    @property
    def n(self) -> int:  # type: ignore[override]
        raise InputError("agents: is missing. A law that reads me.n needs the number of agents")


_KINDS: dict[int, type[_Lasting]] = {UNLISTED: _Unlisted, UNCOUNTED: _Uncounted}


def lasting(view: View, cells: Floats, source: Callable[[], np.random.Generator]) -> View:
    """The views of one agent, each made once. Making one takes longer than a small law's step."""
    made: dict[int, Agent] = {}

    def kept(_: Cells, graph: int) -> Agent:
        if graph not in made:
            kind = _KINDS.get(int(cells[memory.INDEX]), _Lasting)
            me = kind(*view(cells, graph))
            # Parameters never change, and a plain attribute is read faster than a field.
            own = _plain(me.params._fields)(*(value[()] for value in me.params))
            made[graph] = me = me._replace(params=own)
            me.cells = cast(Cells, cells.data)
            me.source = source
        return made[graph]

    return kept
