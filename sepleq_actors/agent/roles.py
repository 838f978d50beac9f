"""Which law some agents run, and with which values."""

from typing import NamedTuple

from sepleq_actors.base.arrays import Ints
from sepleq_actors.model.law import GAINS, Law
from sepleq_actors.model.values import Values


class Gains(NamedTuple):
    """The paper's three; 1 for those that a law doesn't use."""

    alpha: float
    beta: float
    gamma: float

    @classmethod
    def of(cls, values: Values) -> "Gains":
        return cls(*(float(values.get(gain, 1.0)) for gain in GAINS))


class Role(NamedTuple):
    """Agents that run one law with the same values."""

    law: Law
    values: Values
    """With all three gains."""
    agents: Ints
