"""Where a live agent's law meets its host: the readings that come in, and the actions."""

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
        self.packed_action = np.zeros(count_of(self.acts))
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
        self.unread = [name for name in self.unread if name not in checked]

    def take_packed(self, readings: Floats) -> None:
        """Every field, end to end, from a world that has checked them."""
        self._readings[:] = readings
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

    def take_action(self, node: Node) -> None:
        """A host must never drive anything with a NaN."""
        if not np.isfinite(node.action).all():
            raise Failed(f"its action is {node.action[~np.isfinite(node.action)][0]}")
        self.packed_action[:] = node.action

    def action(self) -> SimpleNamespace:
        fields = named_fields(self.acts, self.packed_action.copy())
        return SimpleNamespace(**{name: getattr(fields, name) for name in self.acts})
