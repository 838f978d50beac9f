"""A `Behaviour`, as a node."""

import heapq
import math
from collections import deque
from itertools import compress
from types import SimpleNamespace
from typing import NamedTuple, cast

import numpy as np
from pydantic import BaseModel

from sepleq_actors.agent import memory
from sepleq_actors.agent.activity import Watcher
from sepleq_actors.agent.messages import copy_and_bits
from sepleq_actors.agent.node import NO_STEP, Failed, Mail, Node, Outgoing, Stamped
from sepleq_actors.agent.views import named_fields
from sepleq_actors.base.arrays import Cells, Flags, Floats
from sepleq_actors.model.behaviour import BehaviourLaw, Site, Timer
from sepleq_actors.model.fields import count_of
from sepleq_actors.model.law import RowsBehind
from sepleq_actors.model.values import Value, Values
from sepleq_actors.network.schedule import PAUSED, TICKING

# What waits for a paused agent, as in a socket's buffer.
_MOST_HELD = 4_096
# A step such as 1/60 s is rounded to nanoseconds, which must not make a timer a tick late.
_ROUNDING_OF_STEPS = 1e-3


class Neighbours(NamedTuple):
    """The agent at the other end of each link, and by graph and link whether that is up."""

    agents: list[int]
    up: Flags

    def in_graph(self, graph: int) -> list[int]:
        return list(compress(self.agents, self.up[graph]))


def _as_declared(value: Value, default: object) -> Value:
    if isinstance(value, list):
        return np.array(value)
    if isinstance(default, bool):
        return bool(value)
    return int(value) if isinstance(default, int) and value.is_integer() else value


class BehaviourNode(Node):
    """Holds an instance of the user's class, which each boot makes anew."""

    def __init__(
        self,
        name: str,
        law: BehaviourLaw,
        values: Values,
        *,
        data: tuple[Floats, Floats],
        site: Site,
        receivers: Neighbours,
        senders: Neighbours,
        index: int,
        n: int,
        h: float,
        tick_rate: float,
        random: np.random.Generator,
    ) -> None:
        self.name = name
        self.law = law
        self._kind = law.kind
        self._site = site
        self._data = data
        self._receivers = receivers
        self._senders = senders
        self._all_up = receivers.up, senders.up
        self._h = h
        self._sensed_age = 0.0
        params = {key: _as_declared(values[key], default) for key, default in law.params.items()}
        self._given = {
            "index": index,
            "n": n,
            "h": h,
            "tick_rate": tick_rate,
            "random": random,
            "params": SimpleNamespace(**params),
            "_post": self._post,
            "_read_time": self._read_time,
            "_read_ages": self._read_ages,
            "_read_sensed_age": lambda: self._sensed_age,
            "_set_timer": self._set_timer,
        }
        """The attributes that every boot's instance begins with."""
        senses, acts = law.ports(len(data[1]), n)
        self.sensed = np.zeros(count_of(senses))
        self.action = np.zeros(count_of(acts))
        if senses:
            self._given["sensed"] = named_fields(senses, self.sensed)
        if acts:
            self._given["action"] = named_fields(acts, self.action)
        self._watcher = None if law.is_built_in else Watcher(random, len(data[1]))
        self._slots = {agent: slot for slot, agent in enumerate(self._receivers.agents)}
        self._kinds = frozenset(law.kind.messages)
        self._written = Outgoing()
        self._timers = list[tuple[float, int, Timer]]()
        """A heap, by the step at which each is due and then by the order of setting."""
        self._timers_set = 0
        self._held = deque[tuple[int, BaseModel, float]](maxlen=_MOST_HELD)
        self._heard_names = frozenset(law.heard(len(data[1]), n))
        self._sent_at = [-math.inf] * len(senders.agents)
        self._has_read_age = False
        self._newest: dict[int, tuple[int, int]] = {}
        """For each listening link, the boot and the seq of its newest message."""
        self.y = np.zeros(len(data[1]))
        self._activity = np.zeros(len(data[1]) + memory.ACTIVITY_CELLS)
        self._activity_after_ledger = cast(Cells, self._activity.data[-memory.ACTIVITY_CELLS :])
        self._now = 0.0
        self._boot = 0
        self._epoch = 0
        self._ticks = 0
        self._graph = 0

    def _read_time(self) -> float:
        if self._watcher is not None:
            self._watcher.has_read_clock = True
        return self._now * self._h

    def _read_ages(self) -> Floats:
        self._has_read_age = True
        sent_at = np.array(self._sent_at)[self._senders.up[self._graph]]
        return np.asarray(np.maximum(self._read_time() - sent_at * self._h, 0.0))

    def set_sensed_age(self, seconds: float) -> None:
        self._sensed_age = seconds

    @property
    def has_read_age(self) -> bool:
        return self._has_read_age

    def _set_timer(self, delay: float, timer: Timer) -> None:
        self._timers_set += 1
        heapq.heappush(self._timers, (self._now + delay / self._h, self._timers_set, timer))

    def _fire_timers(self) -> None:
        """One that is set meanwhile waits for the next tick, so that no tick is endless."""
        due = []
        while self._timers and self._timers[0][0] <= self._now + _ROUNDING_OF_STEPS:
            due.append(heapq.heappop(self._timers))
        for _, _, timer in due:
            timer.fire()

    def _post(self, to: int, message: BaseModel) -> None:
        if type(message) not in self._kinds:
            raise Failed(f"it sends a {type(message).__name__}; add that model to its `messages`")
        if (slot := self._slots.get(to)) is None:
            raise Failed(f"it has no link to {to!r:.40}; send to an index in `sends_to`")
        message, bits = copy_and_bits(message)
        if not 0 <= bits <= memory.MOST_BITS:
            raise Failed("a message's bits must be a finite number, 0 or more")
        self._written.append((self.first_link + slot, message, math.ceil(bits)))
        if self._watcher is not None and self._watcher.is_still:
            self._watcher.last_sent[to] = message

    @property
    def x(self) -> Floats:
        x = self.me.x
        if type(x) is np.ndarray and x.dtype is self.y.dtype and x.shape == self.y.shape:
            return x
        try:
            return np.asarray(x, dtype=np.float64).reshape(self.y.shape)
        except (TypeError, ValueError):
            raise Failed(f"its x must be {len(self.y)} numbers, not {x!r:.60}") from None

    @property
    def stamp(self) -> tuple[int, int, int]:
        return self._boot, self._epoch, self._ticks

    @property
    def final(self) -> bool:
        return self.me.final is True

    def _follow(self, graph: int) -> None:
        self._graph = graph
        self.me.sends_to = self._receivers.in_graph(graph)
        self.me.listens_to = self._senders.in_graph(graph)

    def set_links(self, sending: Flags, listening: Flags) -> None:
        self._receivers = self._receivers._replace(up=self._all_up[0] & sending)
        self._senders = self._senders._replace(up=self._all_up[1] & listening)
        if hasattr(self, "me"):
            self._follow(self._graph)

    def receive(self, slot: int, message: Stamped, sent_at: float = 0.0) -> bool:
        """A Behaviour gets stale messages too, and judges them itself."""
        self._held.append((slot, cast(BaseModel, message.payload), sent_at))
        boot, seq = self._newest.get(slot, (None, 0))
        if message.boot == boot and message.seq <= seq:
            return False
        self._newest[slot] = message.boot, message.seq
        return True

    def turn(self, mail: Mail, finish: int, begin: int, graph: int, b: bytes | None = None) -> None:
        me = self.me
        senders = self._senders.agents
        if graph != self._graph:
            self._follow(graph)
        if finish != NO_STEP:
            self._now += 1.0
        if finish <= PAUSED:
            self._held += mail
        elif mail or self._held:
            if self._held:
                mail = [*self._held, *mail]
                self._held.clear()
            newest = self._sent_at
            for slot, message, sent_at in mail:
                if sent_at > newest[slot]:
                    newest[slot] = sent_at
                if type(message).__name__ in self._heard_names:
                    me.receive(senders[slot], message)
        if b is not None:
            self.update(self._data[0], np.frombuffer(b), graph)
        if begin == TICKING:
            self._ticks += 1
            if self._timers:
                self._fire_timers()
            me.tick()
            if self._watcher is not None and self._watcher.is_still:
                self._watcher.note_swing(self.x)
        if self._written and begin > PAUSED:
            self.out += self._written
            self._written.clear()

    def set_clock(self, steps: float) -> None:
        self._now = steps

    def ledger(self, graph: int = 0) -> Floats:
        self._activity_after_ledger[memory.IS_FINAL] = self.final
        if (watcher := self._watcher) is not None:
            is_waiting = watcher.is_watched and any(timer.is_pending for *_, timer in self._timers)
            watcher.has_read_clock |= is_waiting
            watcher.write_activity(self._activity_after_ledger, self.x, self._own_state)
            if is_waiting:  # No one knows how far the timer will move x.
                self._activity_after_ledger[memory.SWING] = math.inf
        return self._activity

    def watch_activity(self, is_wanted: bool) -> None:
        if self._watcher is not None:
            self._watcher.is_watched = is_wanted

    def _own_state(self) -> dict[str, object]:
        return {key: value for key, value in vars(self.me).items() if key not in self._unwatched}

    def update(self, A: Floats, b: Floats, graph: int = 0, factor: RowsBehind = None) -> None:
        self._data = A, b
        self._site = self._site._replace(factor=factor)
        self.me.A = A.copy()
        self.me.b = b.copy()
        self.me.site = self._site
        self.me.changed()

    def wipe(self, boot: int, x: Floats, epoch: int = 0) -> None:
        self._boot = boot
        self._epoch = epoch
        self._ticks = 0
        self._held.clear()
        self._sent_at = [-math.inf] * len(self._sent_at)
        self._written.clear()
        self._timers.clear()
        self.action[:] = 0.0
        self.me = self._kind()
        A, b = self._data
        own = {"A": A.copy(), "b": b.copy(), "x": x.copy(), "boot": boot, "site": self._site}
        if self._site.arrays is not None and not hasattr(self._kind, "data"):
            copies = {name: array.copy()[()] for name, array in self._site.arrays.items()}
            own["data"] = SimpleNamespace(**copies)
        vars(self.me).update(self._given | own)
        self._unwatched = {*self._given, *own}

    def start(self, graph: int = 0) -> None:
        self._follow(graph)
        self.me.start()

    def nudge(self, change: Floats) -> None:
        self.me.x = self.x + change

    def field(self, name: str) -> Floats | None:
        value = getattr(self.me, name, None)
        return None if value is None else np.asarray(value, dtype=np.float64)
