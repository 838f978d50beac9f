"""What agents sense and act on: cars, robots, a grid, a moving target."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base.arrays import Floats, Ints, ordered_sum
from sepleq_actors.base.errors import located
from sepleq_actors.model.law import Named
from sepleq_actors.model.systems import UNWIRED, Plant, keys_of_system, root_of, sampled

Answer = Mapping[str, ArrayLike] | None
Wired = Mapping[Any, Mapping[str, int | Sequence[int]]]
"""By agent and field: a system's outputs or inputs, counted from 0."""
_NOISE_PAGE = 256


class World:
    """Subclass it, and give the class as a scenario's `world`. Every method is optional.

    Each run makes a new instance, which has the attributes below by the time of `start`. In each
    step it is asked for `links`, `data` and `sense`; then the agents talk and compute; and then
    `advance` gets their actions. If it has `positions`, as (n, 2) or (n, 3), a run records them.
    """

    name: ClassVar[str]
    defaults: ClassVar[Mapping[str, object]] = {}
    """Of its parameters. None makes the user give one."""

    n: int
    h: float
    """The step, in seconds."""
    time: float
    params: Named
    random: np.random.Generator
    _read_estimates: Callable[[], Floats]
    _end_run: Callable[[str | None], None]

    @property
    def estimates(self) -> Floats:
        """The agents' x, as (n, m), read-only."""
        return self._read_estimates()

    @staticmethod
    def from_system(
        system: object,
        *,
        senses: Wired | None = None,
        acts: Wired | None = None,
        start: ArrayLike = 0.0,
        noise: ArrayLike = 0.0,
        sensor_noise: ArrayLike = 0.0,
    ) -> "type[World]":
        """A linear plant: python-control's, SciPy's, or (A, B, C) in continuous time.

        `senses` and `acts` give each agent's fields as lists of outputs and inputs, as in
        {"cart": {"y": [0, 1]}}. `noise` is the intensity of white noise on the state, or for a
        discrete system its covariance in one step. `sensor_noise` is each reading's covariance.
        """
        with located("system"):
            keys = LinearPlant.defaults | keys_of_system(system)
        keys |= {"senses": senses or {}, "acts": acts or {}, "start": start}
        keys |= {"noise": noise, "sensor_noise": sensor_noise}
        sampled(keys | {"sample_time": True}, h=1.0)  # Refuse a wrong size now.
        own = {"defaults": copy.deepcopy(keys), "is_only_data": True}
        return type("LinearPlant", (LinearPlant,), own)

    def start(self) -> None:
        """Once, before the first step."""

    def links(self, sender: Ints, receiver: Ints) -> Answer:
        """Any of `up`, `drop` and `latency` in seconds: one value, or one for each link."""
        return None

    def data(self) -> Answer:
        """The agents' new `A`, `b` or both, or None for no change."""
        return None

    def sense(self) -> Answer:
        """Each field that a law senses, with a row for each agent."""
        return None

    def advance(self, action: Named) -> None:
        """Move on by one step. `action.NAME` has a row for each agent."""

    def measure(self) -> Answer:
        """Metrics to record, each a number or an array."""
        return None

    def close(self) -> None:
        """Once, however the run ends."""

    def finish(self) -> None:
        """Call it to end the run after this step."""
        self._end_run(None)

    def fail(self, reason: str) -> None:
        """Call it to end the run after this step, as `failed`."""
        self._end_run(str(reason))


class _Noise:
    """Gaussian rows by step. It draws whole pages, so that no run depends on who asks for what."""

    def __init__(self, covariance: Floats, source: np.random.Generator) -> None:
        self._root = root = root_of(covariance)
        self._rng = np.random.default_rng(source.integers(2**62)) if root.any() else None
        self._first = 0
        self._rows = np.empty((0, len(root)))

    def rows(self, first: int, steps: int) -> Floats:
        """It forgets those before `first`."""
        if self._rng is None:
            return np.zeros((steps, len(self._root)))
        while self._first + len(self._rows) < first + steps:
            page = self._rng.standard_normal((_NOISE_PAGE, len(self._root))) @ self._root.T
            past = min(first - self._first, len(self._rows))
            self._rows = np.vstack([self._rows[past:], page])
            self._first += past
        return self._rows[first - self._first :][:steps]


class LinearPlant(World):
    """What `World.from_system` gives, and what a scenario's file calls "linear"."""

    name = "linear"
    defaults: ClassVar[dict[str, Any]] = {
        **dict.fromkeys("ABC"),
        **dict.fromkeys(("D", "sample_time", "start", "noise", "sensor_noise"), 0.0),
        "senses": {},
        "acts": {},
    }
    plant: Plant

    def start(self) -> None:
        system = self.plant.system
        self.now = np.zeros(system.transition.shape[1])
        """The state, and then the input that is held."""
        self.state, self.input = np.split(self.now, [len(system.start)])
        self.state[:] = system.start
        wired = [np.empty(0, np.int64), *(own.ravel() for own in self.plant.readings.values())]
        self.read_outputs = np.concatenate(wired)
        """Which output each reading is of, field by field."""
        self.places = dict[str, Ints]()
        """Where each field's readings are among those."""
        for name, outputs in self.plant.readings.items():
            begin = sum(own.size for own in self.places.values())
            self.places[name] = begin + np.arange(outputs.size).reshape(outputs.shape)
        self._wired = np.flatnonzero(self.read_outputs != UNWIRED)
        self.disturbances = _Noise(system.disturbance, self.random)
        self.errors = _Noise(self._covariance_of_readings(), self.random)

    def _covariance_of_readings(self) -> Floats:
        """Two agents that read one output have a sensor each."""
        outputs = self.read_outputs[self._wired]
        sensor = np.triu(outputs[:, None] == outputs).sum(axis=0)
        covariance = self.plant.system.sensor_noise[np.ix_(outputs, outputs)]
        return np.asarray(covariance * (sensor[:, None] == sensor))

    def reading_errors(self, first: int, steps: int) -> Floats:
        errors = np.zeros((steps, len(self.read_outputs)))
        errors[:, self._wired] = self.errors.rows(first, steps)
        return errors

    @property
    def output(self) -> Floats:
        return ordered_sum(self.plant.system.outputs * self.now, 1)

    def sense(self) -> Answer:
        exact = np.append(self.output, 0.0)[self.read_outputs]
        noisy = exact + self.reading_errors(round(self.time / self.h), 1)[0]
        return {name: noisy[places] for name, places in self.places.items()}

    def advance(self, action: Named) -> None:
        for name, inputs in self.plant.inputs.items():
            self.input[inputs[inputs != UNWIRED]] = getattr(action, name)[inputs != UNWIRED]
        moved = ordered_sum(self.plant.system.transition * self.now, 1)
        self.state[:] = moved + self.disturbances.rows(round(self.time / self.h), 1)[0]

    def measure(self) -> Answer:
        size = math.sqrt(ordered_sum(self.state * self.state))
        return {"state": self.state, "output": self.output, "input": self.input, "size": size}


def is_world(value: object) -> TypeGuard[type[World]]:
    return isinstance(value, type) and issubclass(value, World)


def name_of(world: type[World]) -> str:
    return getattr(world, "name", world.__name__)
