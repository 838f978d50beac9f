"""What agents say. Numbers travel as bytes, so no one can change them after sending."""

from collections.abc import Callable

import numpy as np
from pydantic import StrictBytes, TypeAdapter
from pydantic.dataclasses import dataclass

from sepleq_actors.base.arrays import Floats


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


# The same validation as calling the class, without its Python frames.
message_from: Callable[[dict[str, object]], Message] = TypeAdapter(
    Message
).validator.validate_python
