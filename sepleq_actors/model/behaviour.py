"""An agent as an ordinary class, with any state and messages of any size."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, PlainSerializer, PlainValidator, WithJsonSchema

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, located, refuse_async
from sepleq_actors.base.fingerprint import Depth, fingerprint
from sepleq_actors.base.units import seconds
from sepleq_actors.model.data import Arrays
from sepleq_actors.model.fields import Fields
from sepleq_actors.model.law import BUILT_IN, Agent, Law, Named, RowsBehind, Situation, Theory


def _as_vector(values: object) -> NDArray[np.generic]:
    if (array := np.asarray(values)).dtype.kind not in "biuf":
        raise ValueError("must be an array of real numbers")
    # Whole numbers stay whole only in an array, where they may be meant as indices.
    return array if array is values else array.astype(np.float64)


Vector = Annotated[
    Floats,
    PlainValidator(_as_vector),
    PlainSerializer(np.ndarray.tolist, when_used="json"),
    WithJsonSchema({"type": "array"}),
]
"""A NumPy array, as a field of a pydantic model."""


class Site(NamedTuple):
    """Where an agent runs."""

    run: str
    names: Sequence[str]
    """Of all agents, by index."""
    live: bool
    """Whether its peers are real, so that secrets must not come from the seed."""
    factor: RowsBehind = None
    """The measurements behind A and b, where there are any."""
    arrays: Arrays | None = None
    dither_seed: bytes | None = None
    """A masked site's secret, where it keeps one from run to run."""
    may_meet_earlier_releases: bool = False


class Timer:
    """A call that `Behaviour.after` has put off."""

    def __init__(self, call: Callable[[], object]) -> None:
        self._call: Callable[[], object] | None = call

    @property
    def is_pending(self) -> bool:
        return self._call is not None

    def cancel(self) -> None:
        """Does nothing once the call was made."""
        self._call = None

    def fire(self) -> None:
        if (call := self._call) is not None:
            self._call = None
            call()


class _RunTime:
    """Reads the run's clock. Unlike a property, it gives way to an instance's own attribute."""

    def __get__(self, me: "Behaviour | None", kind: type) -> float:
        return 0.0 if me is None else me._read_time()


class Behaviour:
    """Subclass it, and give the class as a scenario's algorithm.

    Each start and restart makes a new instance, which has the attributes below by the time of
    `start`. Neighbours are indices.
    """

    name: ClassVar[str]
    messages: ClassVar[Sequence[type[BaseModel]]] = ()
    """The pydantic models that it sends."""
    defaults: ClassVar[Mapping[str, float | None]] = {}
    """Of its parameters. None makes the user give one."""
    theory: ClassVar[Theory] = Theory()
    in_rounds: ClassVar[bool] = False
    """x may stand still for long, so standing still is never taken for bias."""
    senses: ClassVar[Fields] = {}
    """What it reads from a world, or live from its host, as `self.sensed.NAME`."""
    acts: ClassVar[Fields] = {}
    """What it gives them, as `self.action.NAME`."""
    A: Floats
    b: Floats
    x: Floats
    """The estimate, which the monitor and the host read."""
    final = False
    """Set it while there is no better x to give."""
    index: int
    n: int
    h: float
    tick_rate: float
    """The fraction of steps on which it ticks."""
    boot: int
    """Differs each time that it starts."""
    sends_to: list[int]
    listens_to: list[int]
    params: Named
    random: np.random.Generator
    site: Site
    data: Named
    """This agent's own arrays by name, for a problem from `Problem.from_data`."""
    sensed: Named
    action: Named
    time = _RunTime()
    """Seconds since the run began, which a restart doesn't reset. Live, since the agent opened."""
    _post: Callable[[int, BaseModel], None]
    _read_time: Callable[[], float]
    _set_timer: Callable[[float, Timer], None]

    def send(self, to: int, message: BaseModel) -> None:
        """Hand a copy of the message to the link. Nothing tells of its fate."""
        self._post(to, message)

    def after(self, delay: float | str, function: Callable[..., object], *args: object) -> Timer:
        """Call the function at the first tick at or after that delay, just before `tick`.

        The delay is in seconds, or text such as "50ms". A restart cancels all timers.
        """
        with located("after"):
            refuse_async(function, "the function")
            timer = Timer(partial(function, *args))
            self._set_timer(seconds(delay), timer)
        return timer

    def start(self) -> None:
        """At each start and restart."""

    def tick(self) -> None:
        """At each of its ticks."""

    def receive(self, sender: int, message: Any) -> None:
        """For each message, in the order of arrival."""

    def changed(self) -> None:
        """After A or b was updated."""


def _by_its_class(me: Agent) -> None:
    raise TypeError("a Behaviour has no arrays to work on")


def _no_fields(m: int) -> int:
    return 0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BehaviourLaw(Law):
    """A `Behaviour`, with all that scenarios, studies and reports ask of a law."""

    kind: type[Behaviour]

    def _code(self) -> list[tuple[str, object]]:
        classes = (self.kind, *self.kind.messages)
        own = [c for each in classes for c in each.__mro__ if c not in _BASES]
        return [
            (name, value)
            for c in own
            for name, value in sorted(vars(c).items())  # Pickling a class reorders them.
            if inspect.isroutine(value)
            or isinstance(value, property)
            or not name.startswith(("_", "model_"))
        ]

    @property
    def compilable(self) -> bool:
        return False

    @property
    def needs_members(self) -> bool:
        return True

    @property
    def reads_rows(self) -> bool:
        return True

    @property
    def chooses(self) -> bool:
        return True

    def message_form(self, m: int, n: int) -> object:
        return {*self.kind.messages}

    def may_have(self, field: str) -> bool:
        return True  # Only its start shows which attributes it has.

    def admit(self, situation: Situation) -> None:
        if situation.distorted:
            raise InputError(
                f"network: noise and a quantum act on a Law's numbers, and {self.name} is a "
                "Behaviour. Remove those, or have it add its own"
            )
        super().admit(situation)

    def fingerprint(self, depth: Depth = "content") -> str:
        fields = [list(kind.model_fields) for kind in self.kind.messages]
        return fingerprint(self._code(), fields, depth=depth)


_BASES = {*Behaviour.__mro__, *BaseModel.__mro__}
Algorithm = Law | type[Behaviour]


def is_algorithm(value: object) -> TypeGuard[Algorithm]:
    return isinstance(value, Law) or (isinstance(value, type) and issubclass(value, Behaviour))


def _declared(fields: object) -> Fields:
    """A class may use such a name for something of its own."""
    return fields if isinstance(fields, Mapping) else {}


def as_law(algorithm: Algorithm) -> Law:
    if isinstance(algorithm, Law):
        return algorithm
    name = getattr(algorithm, "name", algorithm.__name__)
    kinds = algorithm.messages
    if isinstance(ours := BUILT_IN.get(name), BehaviourLaw) and ours.kind is algorithm:
        return ours
    has_purpose = kinds or algorithm.senses or algorithm.acts
    if not (has_purpose and isinstance(kinds, Sequence)) or not all(
        isinstance(kind, type) and issubclass(kind, BaseModel) for kind in kinds
    ):
        raise InputError(
            f"the law {name!r}: declare the pydantic models that it sends, as in messages = (Part,)"
        )
    with located(f"the law {name!r}"):
        for method, function in inspect.getmembers(algorithm, inspect.iscoroutinefunction):
            refuse_async(function, method)
        for method in ("start", "tick", "receive", "changed"):
            refuse_async(getattr(algorithm, method), method)
    return BehaviourLaw(
        name=name,
        kind=algorithm,
        params=dict(algorithm.defaults),
        theory=algorithm.theory,
        in_rounds=algorithm.in_rounds,
        senses=_declared(algorithm.senses),
        acts=_declared(algorithm.acts),
        gains=(),
        send=_by_its_class,
        step=_by_its_class,
        message_size=_no_fields,
    )
