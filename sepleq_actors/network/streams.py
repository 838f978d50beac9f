"""A random stream for each purpose, so that changing one setting leaves the other draws alone."""

import copy
from enum import IntEnum

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.units import NANOSECONDS
from sepleq_actors.network.lag import call_model
from sepleq_actors.network.latency import LinkModel

_PAGE_CELLS = 16_384


class Purpose(IntEnum):
    """What a stream is drawn for."""

    # These numbers are part of what a seed means; never reuse or reorder them.
    LOSS = 0
    LATENCY = 1
    DUPLICATE = 2
    DUPLICATE_LATENCY = 3
    NOISE = 4
    GRAPH = 5
    JITTER = 6
    AWAKE = 7
    OWN_LOSS = 8
    SCRIPTED_LOSS = 9
    SCRIPTED_LATENCY = 10
    SCRIPTED_DUPLICATE = 11
    AGENT = 12
    SIGNAL = 13
    STRESS = 14
    FURTHER_MESSAGES = 15
    WORLD = 16
    WORLD_LOSS = 17
    KICK = 18
    SENSOR = 19
    ACTUATOR = 20


def stream(seed: int, purpose: Purpose, part: int = 0) -> np.random.Generator:
    entropy = np.random.SeedSequence(seed, spawn_key=(purpose, part))
    return np.random.Generator(np.random.SFC64(entropy))


class Streams(dict[Purpose, np.random.Generator]):
    """Each is made at its first use, since that takes as long as many steps of a small run."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def __missing__(self, purpose: Purpose) -> np.random.Generator:
        return self.setdefault(purpose, stream(self._seed, purpose))


def place_in_stream(generator: np.random.Generator) -> tuple[int, bytes]:
    """Of a generator from `stream`. It changes with every draw."""
    state = generator.bit_generator.state
    return state["has_uint32"], state["state"]["state"].tobytes()


class Paged:
    """A user's model, called on pages of a fixed size whatever the size of the blocks drawn."""

    def __init__(
        self, model: LinkModel, key: str, rng: np.random.Generator, ends: Ints, step: int
    ) -> None:
        self._model = copy.deepcopy(model)
        self._key = key
        self._rng = rng
        self._ends = ends
        self._step = step
        self._next_step = 0
        self._unused = np.empty((0, len(ends)))

    def draw(self, steps: int, at: int | None = None) -> Floats:
        """A row for each of the next steps; or with `at`, that many rows for that one step."""
        if at is not None:
            times = np.full(steps, at * self._step / NANOSECONDS)
            return call_model(self._model, self._key, self._rng, times, self._ends)
        pages = [self._unused]
        size = max(1, _PAGE_CELLS // len(self._ends))
        for _ in range(len(self._unused), steps, size):
            times = (self._next_step + np.arange(size)) * self._step / NANOSECONDS
            pages.append(call_model(self._model, self._key, self._rng, times, self._ends))
            self._next_step += size
        drawn = np.concatenate(pages)
        self._unused = drawn[steps:]
        return drawn[:steps]
