"""Where a live agent's law meets its host: the readings that come in, and the actions."""

import asyncio
import math
from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

from sepleq_actors.agent.node import Failed, Node
from sepleq_actors.agent.views import named_fields
from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.errors import InputError, in_a_sentence, located, suggestion
from sepleq_actors.live.shares.share import Share
from sepleq_actors.model.fields import count_of


class Ports:
    """Holds copies, so that neither the host nor the law can change what the other has."""

    def __init__(self, share: Share) -> None:
        self._share = share
        self.senses, self.acts = share.law.ports(len(share.start), share.agents)
        self._readings = np.zeros(count_of(self.senses))
        self._fields = dict(
            zip(self.senses, named_fields(self.senses, self._readings), strict=True)
        )
        self._now = asyncio.get_running_loop().time
        self._taken_at = dict.fromkeys(self.senses, -math.inf)
        self._shown_reading_at = -math.inf
        self._timeout = share.law.timeout * (1 + 1e-6)  # Past the rounding of a step.
        self._safe = share.law.safe_action(len(share.start), share.agents)
        self._latest = self._safe, math.inf
        """An action, and the time of the oldest reading behind it. Set as one, so that reading it
        needs no lock, which a law that hangs would hold."""
        self.unread = [*self.senses]
        """The fields that have had no reading yet."""

    def take_readings(self, given: Mapping[str, object]) -> None:
        """All of them, or none if any is bad."""
        checked = {}
        with located("sense"):
            if not self.senses:
                raise InputError(f"the law {self._share.law.name} senses nothing; give it `senses`")
            if not given:
                raise InputError(f"give a reading by name, as in {next(iter(self.senses))}=…")
            for name, value in given.items():
                if (shape := self.senses.get(name)) is None:
                    raise InputError(f"{name!r} is not sensed; {suggestion(name, self.senses)}")
                reading = real_array(value, name)
                is_one_number = reading.size == self._fields[name].size == 1
                if reading.shape != shape and not is_one_number:
                    raise InputError(f"{name} has shape {reading.shape}; give {shape}")
                checked[name] = reading.reshape(shape)
        for name, reading in checked.items():
            self._fields[name][...] = reading
            self._taken_at[name] = self._now()
        self.unread = [name for name in self.unread if name not in checked]

    def take_packed(self, readings: Floats, taken_at: float) -> None:
        """Every field, end to end, from a world that has checked them."""
        self._readings[:] = readings
        self._taken_at = dict.fromkeys(self.senses, taken_at)
        self.unread = []

    def lack(self) -> str:
        """What the agent still waits for, as a sentence; or nothing."""
        if not self.unread:
            return ""
        return (
            f"Agent {self._share.name} has had no reading of {in_a_sentence(self.unread)}, and "
            "waits for its first. Call sense() on it."
        )

    def show(self, node: Node) -> None:
        node.sensed[:] = self._readings
        self._shown_reading_at = min(self._taken_at.values(), default=math.inf)
        node.set_sensed_age(self.sensed_age)

    @property
    def sensed_age(self) -> float:
        return max(self._now() - min(self._taken_at.values(), default=math.inf), 0.0)

    def stale(self) -> list[str]:
        """The fields whose readings are past the law's timeout."""
        oldest = self._now() - self._timeout
        return [name for name, taken_at in self._taken_at.items() if taken_at < oldest]

    def take_action(self, node: Node) -> None:
        """A host must never drive anything with a NaN."""
        if not np.isfinite(node.action).all():
            raise Failed(f"its action is {node.action[~np.isfinite(node.action)][0]}")
        self._latest = node.action.copy(), self._shown_reading_at

    def fall_safe(self) -> None:
        self._latest = self._safe, math.inf

    def packed_action(self, at: float | None = None) -> Floats:
        """Worked out as it is read, so that it falls safe even if no tick runs."""
        action, reading_at = self._latest
        now = self._now() if at is None else at
        return self._safe if now - reading_at > self._timeout else action

    def action(self) -> SimpleNamespace:
        fields = named_fields(self.acts, self.packed_action().copy())
        return SimpleNamespace(**{name: getattr(fields, name) for name in self.acts})
