"""How stale a network's messages are, which gains, limits and the monitor allow for."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints, compacted
from sepleq_actors.base.errors import InputError, located, users_code
from sepleq_actors.base.units import NANOSECONDS
from sepleq_actors.network.faults import LinkFaults
from sepleq_actors.network.latency import Distribution, LinkModel
from sepleq_actors.network.steps import whole_steps

_PROBE_STEPS = 512
_PROBE_LINKS = 64


def call_model(
    model: LinkModel, key: str, rng: np.random.Generator, times: Floats, ends: Ints
) -> Floats:
    """A user's model's answer, checked."""
    with located(f"network.{key}"), users_code("your model"):
        answer = np.asarray(model(rng, times, ends))
    shape = (len(times), len(ends))
    if answer.shape != shape:
        raise InputError(f"network.{key}: your model gave shape {answer.shape}; give {shape}")
    if key == "drop" and answer.dtype != bool:
        raise InputError("network.drop: your model must give booleans, True where lost")
    if answer.dtype.kind not in "biuf" or not np.all(answer >= 0):
        raise InputError("network.latency: your model must give seconds, 0 or more and not NaN")
    return answer.astype(np.float64)


@dataclass(frozen=True)
class Lag:
    """For each link. Random models are probed with a fixed seed, so no run's seed changes these."""

    delay: Floats
    """A message's mean delay in steps."""
    age: Floats
    """The mean age in steps of the newest message that the receiver holds."""
    drop: Floats
    silence: Floats
    """The part of the age that is due to loss."""

    @classmethod
    def of(cls, faults: LinkFaults, step: int, max_steps: int) -> Self:
        rng = np.random.default_rng(0)
        times = np.arange(_PROBE_STEPS) * step / NANOSECONDS
        delay = whole_steps(faults.latency.copy(), step).astype(np.float64)
        age = delay.copy()
        drop = faults.drop.copy()
        for links, model in faults.latency_models:
            if isinstance(model, Distribution):
                draws = model.draw(rng, (_PROBE_STEPS, _PROBE_LINKS))
            else:
                draws = _probe(model, "latency", rng, times, faults.ends[links])
            steps = whole_steps(draws, step)
            delay[links] = np.minimum(steps, max_steps).mean()
            age[links] = np.where(faults.ordered[links], delay[links], _newest_age(steps.ravel()))
        for links, loss in faults.loss_models:
            drop[links] = _probe(loss, "drop", rng, times, faults.ends[links]).mean()
        silence = np.where(np.isnan(faults.burst), 1 / np.maximum(1 - drop, 1e-3), faults.burst)
        columns = np.minimum(delay, max_steps), age + drop * silence, drop, drop * silence
        return cls(*map(compacted, columns))


def _probe(
    model: LinkModel, key: str, rng: np.random.Generator, times: Floats, ends: Ints
) -> Floats:
    steps = max(1, _PROBE_STEPS * _PROBE_LINKS // len(ends))
    return call_model(copy.deepcopy(model), key, rng, times[:steps], ends)


def _newest_age(delays: Ints) -> float:
    """Where messages overtake each other, the age exceeds k only if the last k + 1 are all late."""
    least = delays.min()
    ages = np.arange(4096)
    still_out = 1 - np.searchsorted(np.sort(delays), least + ages, side="right") / len(delays)
    return float(least + np.cumprod(still_out).sum())
