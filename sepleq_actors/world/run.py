"""One run's world. This asks it in the right order and checks its answers, for every runtime."""

import copy
import inspect
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import AgentError, InputError, suggestion
from sepleq_actors.base.units import NANOSECONDS
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.world import LinearPlant, World, name_of
from sepleq_actors.network.events import Change
from sepleq_actors.network.streams import Purpose, place_in_stream, stream
from sepleq_actors.world.overlay import LinkState
from sepleq_actors.world.plan import WorldPlan
from sepleq_actors.world.ports import Port
from sepleq_actors.world.wiring import Wiring

# An unstable loop is stopped here, before the world's own arithmetic overflows.
_BLOWN_UP = 1e100
# After values of this size, an infinity or a NaN comes from growth, and is no slip.
_HUGE = 1e12
_FLOAT = np.dtype(np.float64)

ForLaws = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""Gives A and b in the form that the laws run on."""


def _size(values: Floats) -> float:
    """Their norm, which is the quickest way to see a NaN or a value past all bounds."""
    size = math.sqrt(np.vdot(values, values))
    return size if size < _BLOWN_UP else float(np.abs(values).max())


class Stage(NamedTuple):
    """What a world is set in."""

    graph: Graph
    step: int
    """In nanoseconds."""
    A: Floats
    """The agents' data at the start, as the user gave it."""
    b: Floats
    start: Floats
    """Their first x."""


class Tape(Protocol):
    """An `intercept` that only records and kicks, so that compiled code can do its work."""

    rows: Floats
    """By step: the readings, the actions as they reach the world, and x."""
    kicks: Mapping[int, Floats]
    """By step, what is then added to those actions."""
    steps: int


class WorldRun:
    """Call `begin` and `advance` for each step in turn. It has begun step 0 already."""

    def __init__(
        self,
        plan: WorldPlan,
        stage: Stage,
        seed: int,
        senses: Port,
        acts: Port,
        safe: Floats | None = None,
    ) -> None:
        """`safe` has each agent's safe action, end to end."""
        self.wiring = Wiring(senses, acts, np.empty(0) if safe is None else safe)
        self._name = name_of(plan.kind)
        self._graph = stage.graph
        self._step_length = stage.step
        self.senses = senses
        self.acts = acts
        self._has = {method: plan.has(method) for method in ("links", "data", "sense", "measure")}
        self.gives_data = self._has["data"]
        self.sets_links = self._has["links"]
        self._sensed = np.zeros(senses.size)
        self._sensed_fields = senses.fields(self._sensed)
        self._sensed_views = {
            name: {shape: field.reshape(shape) for shape in _alike(field.shape)}
            for name, field in self._sensed_fields.items()
        }
        """Each field in every shape that a world may give it."""
        self.readings = senses.packed(self._sensed)
        """What each agent senses in this step, end to end."""
        self.links = LinkState()
        self.A = stage.A
        self.b = stage.b
        self.has_new_data = False
        """Whether this step brought any."""
        self.read_states: Callable[[], Floats] = lambda: stage.start
        """Gives the agents' x. The runtime sets it once they have started."""
        self.intercept: Callable[[int, Floats], Floats] | None = None
        """Gets the step and the actions, and gives those that reach the world."""
        self.tape: Tape | None = None
        self.after_step: Callable[[int], object] | None = None
        """Gets the count of steps, each time that the world has moved."""
        self.has_ended = False
        """Whether the world has asked for the run to end."""
        self.failure: str | None = None
        self._is_closed = False
        self.has_blown_up = False
        self.longest_latency = 0.0
        self.has_given_drop = False
        self._largest = 0.0
        self._random = stream(seed, Purpose.WORLD)
        self._undrawn = place_in_stream(self._random)
        self._begun = -1
        self.time = 0.0
        self._world = self._called(plan.kind, "__init__")
        params = SimpleNamespace(**copy.deepcopy(plan.params))
        given = {"n": stage.graph.agents, "h": stage.step / NANOSECONDS, "time": 0.0}
        vars(self._world).update(
            given,
            params=params,
            random=self._random,
            _read_estimates=self._estimates,
            _end_run=self.end,
        )
        if isinstance(self._world, LinearPlant):
            assert plan.plant is not None
            self._world.plant = plan.plant
        self.linear = self._world if plan.kind is LinearPlant else None
        """The world, if it is only data, which compiled code can then step."""
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._called(self._world.start, "start")
            self.begin(0)
            on_failure.pop_all()

    @property
    def has_drawn(self) -> bool:
        """Whether another seed would give another run."""
        return self.has_given_drop or place_in_stream(self._random) != self._undrawn

    def begin(self, step: int) -> None:
        """Ask for the links, the data and the readings of that step, once."""
        if step == self._begun:
            return
        self._begun = step
        self.has_new_data = False
        if self.has_blown_up:
            return
        self._set_time(step)
        if self._has["links"]:
            self._ask_links()
        if self._has["data"]:
            self._ask_data()
        if self._has["sense"] or self._sensed_fields:
            self._ask_readings()
        self.readings = self.wiring.shown(step, self.readings)

    def advance(self, actions: Floats) -> None:
        """`actions` are each agent's, end to end."""
        actions = self.wiring.applied(self._begun, actions)
        if self.intercept is not None:
            actions = self.intercept(self._begun, actions)
        size = _size(actions)
        if not size < _BLOWN_UP and not self._is_growth(size):
            agent = self._graph.name(self.acts.agent_at(int(np.isfinite(actions).argmin())))
            raise AgentError(f"agent {agent} failed at step {self._begun:,}: its action is {size}")
        if not self.has_blown_up:
            self._largest = max(self._largest, size)
            action = SimpleNamespace(**self.acts.unpacked(actions))
            self._called(self._world.advance, "advance", action)
        if self.after_step is not None:
            self.after_step(self._begun + 1)

    def resume_at(self, step: int, readings: Floats, commanded: Floats) -> None:
        """Compiled code has begun that step, and played all before it."""
        self._begun = step
        self._set_time(step)
        self.readings = readings
        self.wiring.commanded = commanded
        self._largest = max(self._largest, _size(readings))

    def measure(self, step: int) -> dict[str, Floats | float]:
        """The arrays may be the world's own, so copy any that must last."""
        if self.has_blown_up or not self._has["measure"]:
            return {}
        self._set_time(step)
        metrics: dict[str, Floats | float] = {}
        for name, value in self._answer("measure").items():
            if isinstance(value, float) and abs(value) <= _HUGE:
                metrics[str(name)] = value
            else:
                metrics[str(name)] = array = self._array("measure", name, value)
                self._check_size("measure", name, array)
        return metrics

    def end(self, failure: str | None) -> None:
        self.has_ended = True
        if self.failure is None:
            self.failure = failure

    def close(self) -> None:
        own = type(self._world).close
        is_method = inspect.isfunction(own) and own is not World.close
        close = self._world.close if is_method else None
        is_open = not self._is_closed
        self._is_closed = True
        # An older world may use the name for something of its own.
        if is_open and inspect.ismethod(close) and not _needs_arguments(close):
            self._called(close, "close")

    def positions(self) -> Floats | None:
        given = self._called(lambda: getattr(self._world, "positions", None), "positions")
        if given is None:
            return None
        places = self._array("positions", "it", given).copy()
        if places.shape not in ((self._graph.agents, 2), (self._graph.agents, 3)):
            return None  # A world may use the name for something else, such as places on a road.
        self._check_size("positions", "it", places)
        return places

    def changes(self, for_laws: ForLaws, scripted: Sequence[Change]) -> list[Change]:
        """What this step does to the agents' data: the world's first, and then the script's."""
        own = []
        if self.has_new_data and self._begun:  # Agents start with the data of step 0.
            own = [
                Change(i, data)
                for i, data in enumerate(zip(*for_laws(self.A, self.b), strict=True))
            ]
        for change in scripted:
            if change.as_given is not None:
                self._take_update(change.agent, *change.as_given)
        return [*own, *scripted]

    def _take_update(self, agent: int, A: Floats, b: Floats) -> None:
        """An event has given that agent other data, which holds until the world gives its own."""
        self.A = self.A.copy()
        self.b = self.b.copy()
        self.A[agent] = A
        self.b[agent] = b

    def _set_time(self, step: int) -> None:
        self._world.time = self.time = step * self._step_length / NANOSECONDS

    def _estimates(self) -> Floats:
        estimates = self.read_states().view()
        estimates.flags.writeable = False
        return estimates

    def _refusal(self, method: str, fault: str) -> InputError:
        return InputError(f"world {self._name}: {method} at {self.time:g} s: {fault}")

    def _called(self, function: Callable[..., Any], method: str, *arguments: object) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise self._refusal(method, f"it raised {error!r:.200}") from error

    def _answer(
        self, method: str, *arguments: object, known: Collection[str] = ()
    ) -> Mapping[str, object]:
        answer = self._called(getattr(self._world, method), method, *arguments)
        if answer is None:
            return {}
        if type(answer) is not dict and not isinstance(answer, Mapping):
            raise self._refusal(method, f"it gave {answer!r:.60}; give a dict of arrays by name")
        for name in answer if known else ():
            if name not in known:
                raise self._refusal(method, f"{name!r} is unknown; {suggestion(str(name), known)}")
        return answer

    def _array(
        self, method: str, name: str, values: object, shapes: Sequence[tuple[int, ...]] = ()
    ) -> Floats:
        """Of one of those shapes, of which the first is the usual one; or without any, of any."""
        try:
            array = np.asarray(values)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "fiub":
            raise self._refusal(method, f"{name} must hold real numbers, in rows of equal length")
        if shapes and array.shape not in shapes:
            raise self._refusal(method, f"{name} has shape {array.shape}; give {shapes[0]}")
        return array.astype(np.float64, copy=False)

    def _is_growth(self, size: float) -> bool:
        """For a size past all bounds: whether the loop has blown up, which it then notes."""
        self.has_blown_up |= bool(np.isfinite(size) or self._largest > _HUGE)
        return self.has_blown_up

    def _check_size(self, method: str, name: str, values: Floats) -> None:
        size = _size(values)
        if not size < _BLOWN_UP and not self._is_growth(size):
            where = np.argwhere(~np.isfinite(values))[0].tolist() or ""
            raise self._refusal(
                method, f"{name}{where} is {str(size).replace('nan', 'NaN')}; give finite numbers"
            )
        self._largest = max(self._largest, size)

    def _ask_links(self) -> None:
        graph = self._graph
        answer = self._answer("links", graph.sender, graph.receiver, known=LinkState._fields)
        given: dict[str, Any] = {}
        for name, values in answer.items():
            if (
                name == "up"
                and type(values) is np.ndarray
                and (values.dtype, values.shape) == (bool, (graph.links,))
            ):
                given[name] = values.copy()
                continue
            array = self._array("links", name, values, [(graph.links,), ()])
            most = _BLOWN_UP if name == "latency" else 1
            if not 0 <= array.min(initial=0) <= array.max(initial=0) <= most:
                self._check_size("links", name, array)
                if self.has_blown_up:
                    return
                mend = "seconds, 0 or more" if name == "latency" else "values from 0 to 1"
                raise self._refusal(
                    "links", f"{name} runs from {array.min():g} to {array.max():g}; give {mend}"
                )
            given[name] = array if array.ndim else np.full(graph.links, array)
        up = given.get("up")
        self.links = LinkState(
            None if up is None else up.astype(bool, copy=False),
            given.get("drop"),
            given.get("latency"),
        )
        self.has_given_drop |= "drop" in given
        if "latency" in given:
            self.longest_latency = max(self.longest_latency, given["latency"].max(initial=0))

    def _ask_data(self) -> None:
        data = {"A": self.A, "b": self.b}
        for name, values in self._answer("data", known=data).items():
            if values is not None:
                shape = data[name].shape
                array = self._array("data", name, values, _alike(shape))
                self._check_size("data", name, array)
                data[name] = array.reshape(shape).copy()
                self.has_new_data = True
        if self.has_blown_up:
            self.has_new_data = False
        else:
            self.A, self.b = data.values()

    def _ask_readings(self) -> None:
        answer = self._answer("sense")
        for name, views in self._sensed_views.items():
            values: Any = answer.get(name)
            is_usual = type(values) is np.ndarray and values.dtype is _FLOAT
            if is_usual and (view := views.get(values.shape)) is not None:
                view[...] = values
            elif values is None:
                raise self._refusal("sense", f"it gives no {name!r}, which the law senses; add it")
            else:
                reading = self._array("sense", name, values, [*views])
                views[reading.shape][...] = reading
        size = _size(self._sensed)
        if size < _BLOWN_UP:
            self._largest = max(self._largest, size)
            self.readings = self.senses.packed(self._sensed)
            return
        for name, field in self._sensed_fields.items():
            self._check_size("sense", name, field)


def _alike(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Where each agent has one number, it may stand alone or in a row."""
    return [shape, shape[:1], (shape[0], 1)] if set(shape[1:]) <= {1} else [shape]


def _needs_arguments(method: Callable[..., object]) -> bool:
    try:
        inspect.signature(method).bind()
    except TypeError:
        return True
    return False
