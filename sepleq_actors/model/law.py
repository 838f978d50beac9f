"""What an update law is, all that it may see, and what is known of it beyond its arithmetic."""

import keyword
import math
import pickle
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import timedelta
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base.arrays import Floats, Ints, real_array
from sepleq_actors.base.errors import InputError, located, refuse_async, suggestion
from sepleq_actors.base.fingerprint import Depth, Opaque, fingerprint
from sepleq_actors.base.units import HEADER_BYTES, seconds
from sepleq_actors.model.fields import Fields, Shapes, count_of, shapes_of
from sepleq_actors.model.reference import Reference
from sepleq_actors.model.switching import GraphSequence
from sepleq_actors.model.values import Values, is_parameter

Named = Any
"""Arrays or numbers as attributes, under the names that a law declares, so no one type fits."""

RowsBehind = Any
"""The measurements behind an agent's A and b, or None. Only the laws that pool them look inside."""
_UNSET: Any = None
"""The default of a field that is always filled in before a law or a runtime reads it."""


@dataclass(frozen=True)
class Situation:
    """All of a scenario that a theory may weigh. No agent sees it."""

    A: Floats
    """As the laws run on it, at the start."""
    b: Floats
    start: Floats
    largest_A: Floats
    """Each agent's largest matrix, over all the script's updates."""
    last_A: Floats
    reference: Reference
    saddle: float | None
    graphs: GraphSequence
    h: float
    ages: Floats
    """For each link, the usual age in steps of its newest message; infinite where it is dead."""
    usual_lag: float
    worst_lag: float
    worst_delay: float
    """The longest mean delay of a link, in steps, whatever it loses."""
    distorted: bool
    """Whether noise or quantisation changes the numbers sent."""
    tolerance: float
    sample_every: int
    delays: Floats | None = None
    """Each link's, in steps, where a constant latency is the network's only fault."""


class Prediction(NamedTuple):
    """Of a run on a perfect network."""

    rate: float
    """Of the slowest mode, per second. Negative if the iteration is unstable."""
    largest_step: float
    """At the same gains. Infinite where no step is too large, and 0 where none is stable."""
    steps: float


class Verdict(NamedTuple):
    """What a group has found out about an x, as one of its agents knows it."""

    x: Floats
    verified: bool
    residual: float
    error: float
    tickets: Floats
    """For each agent, its boot plus its tick shortly before its data was taken; 0 if absent."""
    factor: RowsBehind = None
    """The members' measurements, pooled, where the law knows them."""


class Theory:
    """Knows nothing. A law overrides what it has to say."""

    fragile = False
    """It assumes a perfect network, and can settle on a wrong answer elsewhere."""
    averages = False
    """It gives the mean of the bᵢ, and ignores the Aᵢ."""
    cannot_diverge = False
    needs_every_link = False
    """What is sent on a link that never delivers is lost to the sum for good."""
    y_vanishes = False
    """y tracks the residual, so an agent whose y is not tiny has no solution yet."""
    verifies = False
    """It gives a `verdict`."""
    discreet = False
    """Its live agents send no data to a monitor, unless asked to."""

    masks_version = 1
    """Of the masks under which it can hide their data."""
    pulls_by_v_bar = False
    anonymous = False
    """It uses no `me.index`, and no field's size depends on n."""
    in_place = False
    """It allocates nothing and can't raise, so it compiles to leaner code."""
    ignores_time = False
    """It reads none of `me.tick`, `me.time` and `me.fresh`, so they need not be kept up."""
    unrolled = False
    """Its steps are many and small, so it is worth compiling for each small m."""
    untuned: tuple[str, ...] = ()
    """Parameters that `tune` leaves alone."""
    fallbacks: Values = {}
    """For parameters that a live agent's share leaves out."""

    def check(self, values: Values) -> None:
        """Raise `InputError` for parameters that make no sense."""

    def admit_size(self, given: Values, n: int, m: int) -> None:
        """Raise `InputError` for too many agents or unknowns, before their data is made."""

    def admit(self, law: "Law", situation: Situation) -> None:
        """Raise `InputError` for data or a graph that the law can't take."""

    def admit_agent(self, law: "Law", A: Floats, sends_to: set[str], listens_to: set[str]) -> None:
        """The same, as far as one live agent can tell."""

    def admit_data(self, values: Values, n: int, A: Floats, b: Floats, factor: RowsBehind) -> None:
        """The same, for one agent's data under these parameters."""

    def choose(self, law: "Law", situation: Situation, given: Values) -> Values:
        """Values for the parameters without a default. Those `given` override them."""
        return {}

    def warnings(self, situation: Situation, values: Values) -> Iterable[str]:
        return ()

    def rough_steps(self, law: "Law", situation: Situation, values: Values) -> float | None:
        """A cheap estimate of the steps to the tolerance, on the scenario's own network."""
        return None

    def predict(self, situation: Situation, values: Values) -> Prediction | None:
        """From the law's linear model. It may take dense matrices of the whole system."""
        return None

    def resting_point(self, situation: Situation, values: Values) -> Floats | None:
        """The x at which it settles, if it does, under `situation.delays`."""
        return None

    def rough_bytes(self, law: "Law", situation: Situation, values: Values, steps: float) -> float:
        """Sent in that many steps, with the usual header."""
        n, m = situation.b.shape
        return steps * situation.graphs.mean.links * (HEADER_BYTES + 8 * law.width(m, n))

    def update_warning(self, me: Any, first_A: Floats) -> str | None:
        """Why the data that a live agent now holds may not suit its parameters."""
        return None

    def ask(self, me: Any, ticket: float) -> None:
        """A host wants a verdict with this ticket, or a later one."""

    def verdict(self, me: Any) -> Verdict | None:
        return None

    def trouble(self, me: Any) -> str:
        """What keeps a live agent from a verdict, where only its law can know that."""
        return ""

    def is_sending_data(self, me: Any) -> bool:
        """Whether the agent's data may be in its messages by now."""
        return True


GAINS = ("alpha", "beta", "gamma")


if TYPE_CHECKING:

    class _AssignableTuple(tuple[Any, ...]):
        """Type checkers forbid `me.x += …` on a named tuple, and every runtime allows it."""

        _fields: ClassVar[tuple[str, ...]]

        def __new__(cls, *fields: object, **named: object) -> Self: ...

        def _replace(self, **changes: object) -> Self: ...

else:
    _AssignableTuple = NamedTuple


class Agent(_AssignableTuple):
    """One agent's memory. A law changes the arrays in place, and they last between ticks."""

    A: Floats
    b: Floats
    x: Floats
    """The estimate, which the monitor and the host read."""
    y: Floats
    """m numbers for the law's own use, recorded beside x."""
    state: Named
    """Each of the law's `state` fields."""
    work: Floats
    """m numbers of scratch space, which don't last."""
    out_weight: Floats
    """The weight of each sending link; 0 while the graph in force lacks the link."""
    outbox: Named
    """Each `message` field, with a row for each sending link. It is sent after `send` returns."""
    in_weight: Floats
    inbox: Named
    """The same, of the newest message on each listening link; zeros before the first."""
    heard: Floats
    """1 for each listening link that has brought a message, else 0."""
    part: Floats
    """A centralised law's term of the sum over all agents."""
    total: Floats
    """That sum, which arrives without faults."""
    n: int
    h: float
    alpha: float
    beta: float
    gamma: float
    tick_rate: float
    """The fraction of steps on which this agent is awake."""
    v_bar: float
    """This agent's entry of the paper's v̄, for a law that `knows_v_bar`."""
    params: Named = None
    """A number, a vector or a matrix for each of the law's parameters."""
    link: Named = None
    """Each `per_link` field, with a row for each listening link."""
    fresh: Floats = _UNSET
    """1 for each listening link with news since the last step, else 0."""
    final: Floats = _UNSET
    """One number, which a law sets to 1 while it has no better x to give."""
    index: int = 0  # type: ignore[assignment]
    """This agent's position among the n, from 0."""
    tick: int = 0
    """The steps that it has taken since it started."""
    boot: float = 0.0
    """Differs each time that it starts."""
    sending: Floats = _UNSET
    """For each sending link, 1 as `send` begins. Set it to 0, and nothing goes out there."""
    bits: Floats = _UNSET
    """For each sending link, the size of its payload: 64 a number as `send` begins."""
    random: np.random.Generator = _UNSET
    """This agent's own `numpy.random.Generator`, which the scenario's seed fixes."""
    time: float = 0.0
    """Seconds since the run began, which a restart doesn't reset. Live, since the agent opened."""
    data: Named = None
    """Each of this agent's own arrays, for a problem from `Problem.from_data`."""
    sensed: Named = None
    """Each of the law's `senses` fields, as the world or the host last gave it."""
    action: Named = None
    """Each of its `acts` fields. It is zero at first, and holds until it is written again."""
    sends_to: Ints = _UNSET
    """The index of the agent behind each row of the outbox, rising."""
    listens_to: Ints = _UNSET
    """The same, for the inbox."""
    age: Floats = _UNSET
    """For each listening link, the seconds since its newest message was sent; inf before one."""
    sensed_age: float = 0.0
    """The seconds since its oldest reading was taken."""


def _nothing(me: Agent) -> None:
    pass


def _ignore(me: Agent, change: Floats) -> None:
    pass


@dataclass(frozen=True)
class _Total:
    """The count of numbers in some named fields, as a function of m and n."""

    declared: Fields

    def __call__(self, m: int, n: int = 0) -> int:
        return count_of(shapes_of(self.declared, m, n))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Law:
    """One agent's arithmetic, on arrays of fixed shapes, with no await, clock or channel."""

    name: str
    send: Callable[[Agent], None] = _nothing
    """Fill the outbox from the state at step k."""
    step: Callable[[Agent], None] = _nothing
    """Compute step k + 1 from the inbox."""
    start: Callable[[Agent], None] = _nothing
    """Set up from x, A and b. All other memory is zero."""
    update: Callable[[Agent, Floats], None] = _ignore
    """React to new A or b, given the change of Ax − b."""
    ledger: Callable[[Agent, Floats], None] | None = None
    """Write this agent's term of a sum that should stay zero. The monitor records its drift."""
    params: Mapping[str, ArrayLike | None] = field(default_factory=dict)
    """Each parameter's default. None leaves it to the theory's rule, or else to the user."""
    state: Fields = field(default_factory=dict)
    message: Fields = field(default_factory=dict)
    per_link: Fields = field(default_factory=dict)
    message_size: Callable[..., int] = _UNSET
    """In place of `message`: a function of m. The inbox and the outbox are then plain matrices."""
    state_size: Callable[..., int] = _UNSET
    """In place of `state`: a function of m. The state is then a plain vector."""
    gains: Collection[str] = _UNSET
    """Which of the paper's gains it uses: by default none, or with `message_size` all three."""
    needs_balance: bool = False
    knows_v_bar: bool = False
    centralised: bool = False
    running_totals: bool = False
    """Messages are running totals: after any restart every agent starts again, keeping its x."""
    in_rounds: bool = False
    """x may stand still for long between rounds, so standing still is never taken for bias."""
    theory: Theory = field(default_factory=Theory)
    receive: Callable[[Agent, int, Named], None] | None = None
    """Gets the link and the fields of every message that arrives, late and repeated ones too."""
    senses: Fields = field(default_factory=dict)
    """What it reads from a world, or live from its host."""
    acts: Fields = field(default_factory=dict)
    """What it gives them."""
    hears: Fields | None = None
    """The fields of its inbox, matched by name. By default those of its own `message`."""
    safe: Mapping[str, ArrayLike] | None = None
    """Its action once it has crashed or left, and while its readings are too old. By default 0."""
    reading_timeout: float | str | timedelta | None = None
    """How old is too old. By default there is no limit."""

    def __post_init__(self) -> None:
        with located(f"the law {self.name!r}"):
            self._check()
        flat = self.message_size is not None and not (self.message or self.params)
        filled = {
            "gains": tuple((GAINS if flat else ()) if self.gains is None else self.gains),
            "message_size": self._total(self.message, self.message_size),
            "state_size": self._total(self.state, self.state_size),
        }
        for key, value in filled.items():
            object.__setattr__(self, key, value)

    @staticmethod
    def _total(declared: Fields, flat: Callable[..., int] | None) -> Callable[..., int]:
        return _Total(declared) if declared or flat is None else flat

    def _check(self) -> None:
        optional = (key for key in ("hears", "safe") if getattr(self, key) is not None)
        for key in ("params", "state", "message", "per_link", "senses", "acts", *optional):
            if not isinstance(getattr(self, key), Mapping):
                raise InputError(f'{key} takes a dict, as in {key}={{"name": 1}}')
        has_fields = self.message or callable(self.message_size) or self.senses or self.acts
        if self.send is not _nothing and not has_fields:
            raise InputError('declare what it sends, as in message={"x": "m"}')
        for hook in ("start", "send", "step", "update", "ledger", "receive"):
            refuse_async(getattr(self, hook), hook)
        if not set(self.gains or ()) <= set(GAINS):
            raise InputError("gains are alpha, beta and gamma; declare others in params")
        for name in (
            *self.params,
            *self.state,
            *self.message,
            *self.per_link,
            *self.senses,
            *self.acts,
            *(self.hears or ()),
        ):
            if not str(name).isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
                raise InputError(f"{name!r} can't follow a dot in Python; rename it")
        for name, value in self.params.items():
            if value is not None and not is_parameter(value):
                raise InputError(
                    f"the parameter {name} must be a finite number, or a vector or a matrix of "
                    f"them, not {value!r:.40}"
                )
        for declared in (self.state, self.message, self.per_link, self.senses, self.acts):
            shapes_of(declared, 2, 2)
        shapes_of(self.hears or {}, 2, 2)
        self._check_failing_safe()

    def _check_failing_safe(self) -> None:
        for name, value in (self.safe or {}).items():
            if name not in self.acts:
                mend = suggestion(name, self.acts) if self.acts else "declare it in `acts`"
                raise InputError(f"safe: {name!r} is not an action; {mend}")
            real_array(value, f"safe: {name}")
        if self.timeout < math.inf and not self.senses:
            raise InputError("reading_timeout: it senses nothing; use me.age for its messages")

    @property
    def timeout(self) -> float:
        """`reading_timeout` in seconds."""
        with located("reading_timeout"):
            return math.inf if self.reading_timeout is None else seconds(self.reading_timeout)

    def safe_action(self, m: int, n: int) -> Floats:
        """Its `acts` fields, end to end."""
        fields = [np.empty(0)]
        for name, shape in shapes_of(self.acts, m, n).items():
            value = np.asarray((self.safe or {}).get(name, 0.0), np.float64)
            if value.shape != shape and value.size != 1:
                raise InputError(
                    f"the law {self.name!r}: safe: {name} has shape {value.shape}; give {shape}"
                )
            fields.append(np.resize(value, math.prod(shape)))
        return np.concatenate(fields)

    @property
    def parameter_shapes(self) -> Shapes:
        return {name: np.shape(self.params.get(name, 0)) for name in self.parameters}  # type: ignore[arg-type]

    def shaped_by(self, values: Values) -> Self:
        """With the shapes of these values, for parameters that have no default to give one."""
        shapes = self.parameter_shapes
        arrays = {k: values[k] for k in self.params if np.shape(values[k]) != shapes[k]}
        return replace(self, params={**self.params, **arrays}) if arrays else self

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its gains, and then of its other parameters."""
        return tuple(dict.fromkeys((*self.gains, *self.params)))

    @property
    def hooks(self) -> tuple[Callable[..., None], ...]:
        """Its start, send, step, update and ledger."""
        return self.start, self.send, self.step, self.update, self.ledger or _ignore

    @property
    def is_built_in(self) -> bool:
        return BUILT_IN.get(self.name) is self

    @property
    def sends(self) -> bool:
        """Whether it has a message."""
        return bool(self.message) or not isinstance(self.message_size, _Total)

    @property
    def depends_on_n(self) -> bool:
        """Whether the size of any of its fields does."""
        few, more = ((self.shapes(2, n), self.ports(2, n), self.heard(2, n)) for n in (2, 3))
        return few != more

    @property
    def compilable(self) -> bool:
        return True

    @property
    def needs_members(self) -> bool:
        """Whether a live agent must be told all agents' names.

        A user's Law needs them only if it reads `me.index`, which then says so.
        """
        return self.is_built_in and not self.theory.anonymous

    @property
    def reads_rows(self) -> bool:
        """Whether its agents see the measurements behind their A and b."""
        return False

    @property
    def chooses(self) -> bool:
        """Whether it may decide what to send. Ours give each link a full message at each tick."""
        return not self.is_built_in

    def shapes(self, m: int, n: int) -> tuple[Shapes, ...]:
        """Of the fields of the state, the message and each link. A flat one is one field."""
        return (
            shapes_of(self.state, m, n) or {"": (self.state_size(m),)},
            shapes_of(self.message, m, n) or {"payload": (self.message_size(m),)},
            shapes_of(self.per_link, m, n),
        )

    def ports(self, m: int, n: int) -> tuple[Shapes, Shapes]:
        """The shapes of what it senses, and of its action."""
        return shapes_of(self.senses, m, n), shapes_of(self.acts, m, n)

    def sizes(self, m: int, n: int) -> tuple[dict[str, int], ...]:
        """How many numbers each of those holds."""
        return tuple({k: math.prod(v) for k, v in group.items()} for group in self.shapes(m, n))

    def width(self, m: int, n: int) -> int:
        """How many numbers a message holds."""
        return sum(self.sizes(m, n)[1].values())

    def sent(self, m: int, n: int) -> Shapes:
        """The layout of its messages."""
        return self.shapes(m, n)[1] if self.sends else {}

    def heard(self, m: int, n: int) -> Shapes:
        """The layout that it reads others' messages in."""
        return self.sent(m, n) if self.hears is None else shapes_of(self.hears, m, n)

    def may_have(self, field: str) -> bool:
        """Whether its agents can have numbers of that name, for a run to record."""
        return field in self.state

    def admit(self, situation: Situation) -> None:
        """Raise `InputError` for a scenario that it can't run."""
        self.theory.admit(self, situation)

    def _declared(self) -> dict[str, object]:
        """Without the later keys that are unset, so that stored fingerprints still match."""
        unset = [key for key in ("hears", "safe", "reading_timeout") if getattr(self, key) is None]
        return {key.name: getattr(self, key.name) for key in fields(self) if key.name not in unset}

    def fingerprint(self, depth: Depth = "content") -> str:
        """Changes with its code, and with any value that the code refers to."""
        own = self._declared()
        return fingerprint(*(v for v in own.values() if not isinstance(v, _Total)), depth=depth)

    def __eq__(self, other: object) -> bool:
        if self is other or not isinstance(other, Law):
            return self is other
        try:
            return self.fingerprint() == other.fingerprint()
        except Opaque:
            return False

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"<Law {self.name}>"

    def __reduce__(self) -> tuple[object, ...]:
        import cloudpickle

        if self.is_built_in:
            return _built_in, (_HOMES[self.name], self.name)
        # Plain pickle can't carry a lambda, or a function from a file that was loaded by path.
        return _unpacked, (type(self), cloudpickle.dumps(self._declared()))


BUILT_IN: dict[str, Law] = {}
"""By name. Importing a law's module adds it."""
_HOMES: dict[str, str] = {}


def built_in(module: str, law: Law) -> Law:
    _HOMES[law.name] = module
    return BUILT_IN.setdefault(law.name, law)


def _built_in(module: str, name: str) -> Law:
    import_module(module)
    return BUILT_IN[name]


def _unpacked(kind: type[Law], packed: bytes) -> Law:
    return kind(**pickle.loads(packed))
