"""What agents sense and act on: cars, robots, a grid, a moving target."""

from collections.abc import Callable, Mapping
from typing import ClassVar, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.model.law import Named

Answer = Mapping[str, ArrayLike] | None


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


def is_world(value: object) -> TypeGuard[type[World]]:
    return isinstance(value, type) and issubclass(value, World)


def name_of(world: type[World]) -> str:
    return getattr(world, "name", world.__name__)
