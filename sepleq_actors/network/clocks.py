"""Each agent's own timing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.units import NANOSECONDS, duration_text, nanoseconds
from sepleq_actors.network.settings import ClockSettings
from sepleq_actors.network.steps import snapped


@dataclass(frozen=True)
class Clocks:
    """Times are in nanoseconds."""

    step: int
    periods: Ints
    phases: Ints
    jitter: Ints
    awake: Floats

    @classmethod
    def of(cls, settings: ClockSettings, agents: int) -> Self:
        def each(key: str) -> Floats:
            values = getattr(settings, key)
            values = [settings.step] if values is None else values
            if len(values) not in (1, agents):
                raise InputError(
                    f"clock.{key}: has {len(values)} entries; give one for all agents, "
                    f"or one for each of the {agents}"
                )
            return np.broadcast_to(np.array(values), agents)

        periods, phases, jitter = (
            np.rint(each(key) * NANOSECONDS).astype(np.int64)
            for key in ("periods", "phases", "jitter")
        )
        periods = snapped(periods, nanoseconds(settings.step))
        phases = snapped(phases, nanoseconds(settings.step))
        if periods.min() < nanoseconds(settings.step):
            raise InputError(
                f"clock.periods: {duration_text(periods.min() / NANOSECONDS)} is shorter than the "
                f"step of {duration_text(settings.step)}; lower clock.step to the shortest period"
            )
        return cls(nanoseconds(settings.step), periods, phases, jitter, each("awake"))

    def time_of(self, step: int) -> float:
        """In seconds."""
        return step * self.step / NANOSECONDS

    @property
    def tick_rate(self) -> Floats:
        return self.awake * self.step / self.periods

    @property
    def tick_every_step(self) -> bool:
        """Before `awake` and pauses take any ticks away."""
        latest = self.phases + np.maximum(self.jitter - 1, 0)
        return bool(np.all(self.periods == self.step) and np.all(latest < self.step))
