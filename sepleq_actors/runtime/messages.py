"""What agents say. Numbers travel as bytes, so no one can change them after sending."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from sepleq_actors.base.arrays import Floats


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True)


class Message(Frozen):
    """From one agent to a neighbour."""

    sender: int
    boot: int
    epoch: int
    seq: int
    data: bytes

    @property
    def payload(self) -> Floats:
        return np.frombuffer(self.data)
