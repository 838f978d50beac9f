"""What agents say. Numbers travel as bytes, so no one can change them after sending."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from pydantic import StrictBytes, TypeAdapter
from pydantic.dataclasses import dataclass

from sepleq_actors.base.arrays import Floats

T = TypeVar("T")


# With slots a message is one object for the garbage collector to visit, where a model is three.
@dataclass(frozen=True, slots=True)
class Message:
    """From one agent to a neighbour."""

    sender: int
    boot: int
    epoch: int
    seq: int
    data: StrictBytes

    @property
    def payload(self) -> Floats:
        return np.frombuffer(self.data)


def from_fields(kind: type[T]) -> Callable[[dict[str, object]], T]:
    """The same validation as calling the class, without its Python frames."""
    return TypeAdapter(kind).validator.validate_python
