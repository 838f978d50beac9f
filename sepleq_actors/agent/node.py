"""One agent, as every runtime drives it. It does no I/O."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from pydantic import BaseModel

from sepleq_actors.base.arrays import Flags, Floats
from sepleq_actors.base.errors import AgentError
from sepleq_actors.model.fields import Shapes
from sepleq_actors.model.law import Law, RowsBehind

Mail = list[tuple[int, Any, float]]
"""Each message that has arrived, between its listening link and the step of its sending."""
Outgoing = list[tuple[int, Any, int]]
"""Each message to send, between its link and its bits."""


NO_STEP = -1
"""In place of a mode, which is PAUSED or more."""


class Stamped(Protocol):
    """A message with its sender's stamp."""

    @property
    def boot(self) -> int: ...

    @property
    def epoch(self) -> int: ...

    @property
    def seq(self) -> int: ...

    @property
    def payload(self) -> Floats | BaseModel:
        """A law's numbers, or one of a `Behaviour`'s models."""

    @property
    def packed(self) -> bytes:
        """Those numbers, as bytes."""


def failure(name: str, step: int, cause: str, live: bool = False) -> AgentError:
    what = f": {cause}, at its step {step:,}" if live else f" at step {step:,}: {cause}"
    return AgentError(f"agent {name} failed{what}")


class Failed(Exception):
    """A law's fault, in words. Whoever knows the step reports it as an `AgentError`."""


class Node(ABC):
    """Takes an agent's mail, runs its law, and gives its messages."""

    name: str
    law: Law
    me: Any
    """What the law sees."""
    out: Outgoing
    """`turn` adds to it, and the network takes from it."""
    first_link = 0
    """The number by which the network knows its first sending link."""
    y: Floats
    sensed: Floats
    """The law's `senses` fields, end to end, for the runtime to write. They outlast a restart."""
    action: Floats

    @property
    @abstractmethod
    def x(self) -> Floats: ...

    @property
    @abstractmethod
    def stamp(self) -> tuple[int, int, int]:
        """Its boot, its epoch, and the ticks on which it has sent."""

    @property
    @abstractmethod
    def final(self) -> bool: ...

    @abstractmethod
    def receive(self, slot: int, message: Stamped, sent_at: float = 0.0) -> bool:
        """One message, ahead of the next turn. Gives False if it is stale."""

    @abstractmethod
    def set_sensed_age(self, seconds: float) -> None: ...

    @property
    @abstractmethod
    def has_read_age(self) -> bool:
        """Whether its law has ever asked how old a message is."""

    @abstractmethod
    def turn(self, mail: Mail, finish: int, begin: int, graph: int, b: bytes | None = None) -> None:
        """Take the mail and end a step; take the bytes of a new b; and begin the next step.

        `finish` and `begin` are its modes in the two steps. NO_STEP leaves that half out.
        """

    def begin_step(self, mode: int, graph: int) -> None:
        """Send, if it ticks in this step."""
        self.turn([], NO_STEP, mode, graph)

    def end_step(self, mail: Mail, mode: int, graph: int, b: bytes | None = None) -> None:
        """Take the mail, and step if it ticks."""
        self.turn(mail, mode, NO_STEP, graph, b)

    @abstractmethod
    def set_links(self, sending: Flags, listening: Flags) -> None:
        """Which of its links are up from now on, besides what the graph in force says."""

    @abstractmethod
    def watch_activity(self, is_wanted: bool) -> None:
        """Whether `ledger` should report what `agent/activity.py` describes."""

    @abstractmethod
    def set_clock(self, steps: float) -> None:
        """Live, so many steps' time has passed. In a simulation, a node counts its own turns."""

    @abstractmethod
    def ledger(self, graph: int = 0) -> Floats:
        """With the activity after it, until the next call. It also lets a law start, if it must."""

    @abstractmethod
    def update(self, A: Floats, b: Floats, graph: int = 0, factor: RowsBehind = None) -> None: ...

    @abstractmethod
    def wipe(self, boot: int, x: Floats, epoch: int = 0) -> None:
        """Lose all memory but the data. The law must `start` before any other call."""

    @abstractmethod
    def start(self, graph: int = 0) -> None: ...

    def boot(self, boot: int, x: Floats, graph: int = 0, epoch: int = 0) -> None:
        self.wipe(boot, x, epoch)
        self.start(graph)

    @abstractmethod
    def field(self, name: str) -> Floats | None:
        """One of the law's own, if it has that."""

    @abstractmethod
    def nudge(self, change: Floats) -> None:
        """Add that to x, and tell the law nothing."""

    def kept(self, shapes: Shapes) -> Floats:
        """y and those fields, end to end, with NaN for one that this agent lacks."""
        pieces = [self.y]
        for name, shape in shapes.items():
            if (value := self.field(name)) is not None and value.shape != shape:
                raise Failed(
                    f"run.record needs {name} to keep the shape {shape}, not {value.shape}"
                )
            pieces.append(np.full(shape, np.nan).ravel() if value is None else value.ravel())
        return np.concatenate(pieces)

    def apply(self, data: tuple[Floats, Floats] | None, start: Floats, graph: int) -> None:
        """A scripted update, or without data a restart."""
        if data is None:
            self.boot(self.stamp[0] + 1, start, graph)
        else:
            self.update(*data, graph)

    def blamed(self, step: Callable[[], int], live: bool = False) -> "_Blame":
        """Raise what goes wrong in the block as this agent's failure."""
        return _Blame(self.name, step, live)


@dataclass
class _Blame:
    """A class, since `contextmanager` would let a law's StopIteration pass."""

    name: str
    step: Callable[[], int]
    live: bool

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Exception) and not isinstance(error, AgentError):
            cause = str(error) if isinstance(error, Failed) else repr(error)
            raise failure(self.name, self.step(), cause, self.live) from error
