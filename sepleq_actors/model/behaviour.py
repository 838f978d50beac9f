"""An agent as an ordinary class, with any state and messages of any size."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, TypeGuard, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, PlainSerializer, PlainValidator, WithJsonSchema

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, located, refuse_async
from sepleq_actors.base.fingerprint import Depth, fingerprint
from sepleq_actors.base.units import seconds
from sepleq_actors.model.data import Arrays
from sepleq_actors.model.fields import Fields, Shapes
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


T = TypeVar("T")


class _FromRuntime(Generic[T]):
    """Asks the runtime. Unlike a property, it gives way to an instance's own attribute."""

    def __init__(self, reader: str) -> None:
        self._reader = reader

    def __get__(self, me: "Behaviour | None", kind: type) -> T:
        return cast(T, 0.0 if me is None else getattr(me, self._reader)())


class Behaviour:
    """Subclass it, and give the class as a scenario's algorithm.

    Each start and restart makes a new instance, which has the attributes below by the time of
    `start`. Neighbours are indices.
    """

    name: ClassVar[str]
    messages: ClassVar[Sequence[type[BaseModel]]] = ()
    """The pydantic models that it sends."""
    hears: ClassVar[Sequence[type[BaseModel]] | None] = None
    """The models that it receives, matched by their names. By default those that it sends."""
    defaults: ClassVar[Mapping[str, ArrayLike | None]] = {}
    """Of its parameters. None makes the user give one."""
    theory: ClassVar[Theory] = Theory()
    in_rounds: ClassVar[bool] = False
    """x may stand still for long, so standing still is never taken for bias."""
    senses: ClassVar[Fields] = {}
    """What it reads from a world, or live from its host, as `self.sensed.NAME`."""
    acts: ClassVar[Fields] = {}
    """What it gives them, as `self.action.NAME`."""
    safe: ClassVar[Mapping[str, ArrayLike] | None] = None
    """Its action once it has crashed or left, and while its readings are too old. By default 0."""
    reading_timeout: ClassVar[float | str | None] = None
    """How old is too old. By default there is no limit."""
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
    age = _FromRuntime[Floats]("_read_ages")
    """For each of `listens_to`, the seconds since its newest message was sent; inf before one."""
    sensed_age = _FromRuntime[float]("_read_sensed_age")
    """The seconds since its oldest reading was taken."""
    time = _FromRuntime[float]("_read_time")
    """Seconds since the run began, which a restart doesn't reset. Live, since the agent opened."""
    _post: Callable[[int, BaseModel], None]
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

    @property
    def heard_models(self) -> Sequence[type[BaseModel]]:
        return self.kind.hears if _are_models(self.kind.hears) else self.kind.messages

    def _code(self) -> list[tuple[str, object]]:
        classes = dict.fromkeys((self.kind, *self.kind.messages, *self.heard_models))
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

    def sent(self, m: int, n: int) -> Shapes:
        """A model goes by its name, and has no shape."""
        return {model.__name__: () for model in self.kind.messages}

    def heard(self, m: int, n: int) -> Shapes:
        return {model.__name__: () for model in self.heard_models}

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


def _are_models(kinds: object) -> TypeGuard[Sequence[type[BaseModel]]]:
    return isinstance(kinds, Sequence) and all(
        isinstance(kind, type) and issubclass(kind, BaseModel) for kind in kinds
    )


def as_law(algorithm: Algorithm) -> Law:
    if isinstance(algorithm, Law):
        return algorithm
    name = getattr(algorithm, "name", algorithm.__name__)
    kinds = algorithm.messages
    timeout = algorithm.reading_timeout
    if isinstance(ours := BUILT_IN.get(name), BehaviourLaw) and ours.kind is algorithm:
        return ours
    has_purpose = kinds or algorithm.senses or algorithm.acts or algorithm.hears
    if not (has_purpose and _are_models(kinds)):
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
        safe=algorithm.safe if algorithm.acts and isinstance(algorithm.safe, Mapping) else None,
        reading_timeout=timeout if algorithm.senses and not callable(timeout) else None,
        gains=(),
        send=_by_its_class,
        step=_by_its_class,
        message_size=_no_fields,
    )
