"""Finds a kick, and a length of run, that show what one seed's loop does with it."""

import math
from typing import Literal, NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.model.reference import EPSILON
from sepleq_actors.network.steps import step_at
from sepleq_actors.network.streams import Purpose, stream
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.studies.kicks.fading import SMALLER, Effect, Fading, fading_of
from sepleq_actors.studies.kicks.playing import Bench, Recording

Outlook = Literal["stable", "unstable", "marginal", "unclear"]

# Against the size of what is kicked. The larger ones get past a quantiser, a trigger or rounding.
SIZES = (1e-4, 1e-2, 1.0, 1e2, 1e4)
_ENOUGH_HEADROOM = 3e3
_FIRST_STEPS = 200, 2_000
_LEAST_FULL_STEPS = 4_000
_MOST_STEPS = 200_000
_MOST_NUMBERS = 4_000_000
_SHRUNK = 1e-5
_PRECISE = 0.02
_LARGE = 1e6
# As shares of the run, spread so that no period can hide them all.
_LATER_KICKS = (0.31, 0.12, 0.5, 0.19, 0.43, 0.07, 0.26)
# In e-folds over the whole stretch: less than the first is no change, and the second is little.
_NO_CHANGE = 2e-3
_LITTLE_CHANGE = 0.5


class Kick(NamedTuple):
    """When, and how hard."""

    step: int
    size: float
    scales: Floats
    """Of each number that is kicked."""

    def drawn(self, rng: np.random.Generator) -> Floats:
        return np.asarray(self.size * self.scales * rng.standard_normal(len(self.scales)))


class Trial(NamedTuple):
    """One kick on one seed."""

    kick: Kick
    calm: Recording
    effect: Effect
    fading: Fading | None
    is_answered: bool
    """Whether the laws did anything about it, in proportion."""
    leaves_offset: bool
    """Whether the effect's change has died down, and the effect itself stays."""
    is_linear: bool = False
    """Whether a large motion was seen to have the same rate. Round a limit cycle it has not."""

    @property
    def is_clear(self) -> bool:
        """Whether the laws answered the kick, far above any noise."""
        return bool(self.is_answered and self.fading and self.fading.headroom > _ENOUGH_HEADROOM)

    @property
    def verdict(self) -> Outlook:
        if (fading := self.fading) is None:
            return "unclear"
        if fading.ending == "faded":
            return "stable"
        lowest, highest = (
            (fading.rate + sign * fading.uncertainty) * fading.steps for sign in (-1, 1)
        )
        if fading.ending == "bent":
            return "unstable" if fading.growth > 10 and fading.rate > 0 else "unclear"
        least = _NO_CHANGE if self.is_linear else _LITTLE_CHANGE
        if highest < -least:
            return "stable"
        if lowest > least:
            return "unstable"
        return "marginal" if max(-lowest, highest) < 2 * _LITTLE_CHANGE else "unclear"


def _is_flat(fading: Fading | None) -> bool:
    return bool(fading and fading.ending == "open" and abs(fading.rate) * fading.steps < 1e-3)


def _has_shrunk(fading: Fading | None) -> bool:
    return bool(fading and (fading.ending == "faded" or fading.left < _SHRUNK))


def _is_level(itself: Fading, change: Fading | None) -> bool:
    if change is None or itself.left < 1e-3:
        return False
    return change.ending == "faded" or change.left < 1e-4 * itself.left


def try_kick(bench: Bench, seed: int, kick: Kick, calm: Recording | None = None) -> Trial:
    calm = calm or bench.play(seed, {})
    push = kick.drawn(stream(seed, Purpose.KICK))
    runs = [calm, *(bench.play(seed, {kick.step: share * push}) for share in (1.0, SMALLER))]
    effect = Effect.of(*(run.rows[kick.step + 1 :] for run in runs))
    change = effect.change()
    answers = effect.trusted()[:, calm.kicked] if calm.kicks_actions else change.trusted()
    itself = fading_of(effect)
    if not answers.any():
        # A loop that ignores a kick is stable only if the kick fades by itself.
        return Trial(kick, calm, effect, itself, False, False)
    fading = fading_of(change)
    # A flock keeps a common velocity, so its change is constant.
    if _is_flat(fading) and _has_shrunk(twice := fading_of(change.change())):
        fading = twice
    elif fading is None or (_has_shrunk(itself) and fading.rate == -math.inf):
        fading = itself
    leaves_offset = itself is not None and itself.ending == "open" and _is_level(itself, fading)
    return Trial(kick, calm, effect, fading, True, leaves_offset)


def _scales(calm: Recording, step: int) -> Floats:
    """One that is zero in the calm run has no known units, and takes those of the others."""
    sizes = np.abs(calm.rows[max(step - 100, 0) : step + 100, calm.kicked]).max(axis=0, initial=0.0)
    if not sizes.any():
        return np.ones(len(sizes))
    return np.asarray(np.where(sizes > 1e-9 * sizes.max(), sizes, np.median(sizes[sizes > 0])))


def first_kick_step(scenario: Scenario) -> int:
    """Once the first messages are in, and the events that the run reaches are over."""
    steps = (
        step_at(time, scenario.h) for mark in scenario.script.marks for time in mark[1:] if time
    )
    last_event = max((step for step in steps if step < scenario.max_steps), default=0)
    return last_event + 1 + math.ceil(scenario.network.longest_lateness)


def _first_trial(bench: Bench, seed: int, calm: Recording, step: int) -> Trial:
    """The smallest kick that the loop answers. Failing that, the smallest that shows at all."""
    trials: list[Trial] = []

    def is_enough(when: int, size: float) -> bool:
        trials.append(trial := try_kick(bench, seed, Kick(when, size, _scales(calm, when)), calm))
        return trial.is_clear

    # An actuator that is at its limit swallows a kick, so one that shows nowhere is tried later.
    for share in (0, *_LATER_KICKS):
        when = step + int(share * (len(calm.rows) - step))
        if is_enough(when, SIZES[0]):
            return trials[-1]
        if trials[-1].effect.size.any():
            step = when
            break
    for size in SIZES[1:]:
        if is_enough(step, size):
            return trials[-1]
    if answered := [trial for trial in trials if trial.is_answered]:
        return answered[0]
    if any(trial.effect.size[:, calm.kicked].any() for trial in trials) and calm.kicks_actions:
        return trials[0]._replace(fading=None)  # They answer, but never in proportion.
    return next((trial for trial in trials if trial.fading), trials[0])


def _is_plain(trial: Trial) -> bool:
    """Whether a longer run could show nothing more."""
    if (fading := trial.fading) is None or fading.ending != "open":
        return True
    return fading.left < _SHRUNK and fading.uncertainty < -_PRECISE * fading.rate


def _needs_longer(trial: Trial) -> bool:
    """An effect may grow down a line of cars for a long time, and then fade."""
    if (fading := trial.fading) is None:
        return False
    if trial.verdict == "unstable":
        return fading.uncertainty > _PRECISE * fading.rate
    return trial.verdict != "stable" and abs(fading.rate) * fading.steps > _NO_CHANGE


class Trying:
    """One seed's trial, at growing lengths of run."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._seed = scenario.settings.seed
        self._step = first_kick_step(scenario)
        delay = math.ceil(scenario.network.longest_lateness)
        self._steps = max(int(np.clip(scenario.max_steps, *_FIRST_STEPS)), 8 * delay)
        self.bench = Bench(scenario, self._step + self._steps)
        calm = self.bench.play(self._seed, {})
        self._most = max(min(_MOST_STEPS, _MOST_NUMBERS // calm.rows.shape[1]), self._steps)
        self.trial = _first_trial(self.bench, self._seed, calm, self._step)

    def _play_for(self, steps: int) -> bool:
        """Gives whether the run did go on for longer."""
        steps = min(steps, self._most)
        kick = self.trial.kick
        has_ended = len(self.trial.calm.rows) < self.bench.scenario.max_steps
        if steps <= self._steps or has_ended:
            return False
        self._steps = steps
        self.bench = Bench(self._scenario, kick.step + steps)
        self.trial = try_kick(self.bench, self._seed, kick)
        return True

    def lengthen(self, is_random: bool) -> None:
        """Under chance many seeds follow, so each must be short."""
        full = max(4 * self._scenario.max_steps, _LEAST_FULL_STEPS)
        if is_random:
            full = min(full, _LEAST_FULL_STEPS if self._scenario.is_loop else 8 * _LEAST_FULL_STEPS)
        while not _is_plain(self.trial) and self._play_for(min(4 * self._steps, full)):
            if is_random and _has_shrunk(self.trial.fading):
                return
        if is_random or _is_plain(self.trial):
            return
        self._look_for_linearity()
        if _needs_longer(self.trial) and self._play_for(4 * self._steps):
            self._look_for_linearity()

    def _look_for_linearity(self) -> None:
        """Where the effect has hardly changed: in the calm run's motion, or after a large kick."""
        trial = self.trial
        fading = trial.fading
        if fading is None or trial.verdict != "marginal" or abs(fading.rate) <= fading.uncertainty:
            return

        def is_alike(other: Fading | None) -> bool:
            return other is not None and abs(other.rate / fading.rate - 1) < 0.1

        rows = trial.calm.rows
        motion = Effect(rows, np.zeros_like(rows), EPSILON * np.abs(rows)).change()
        large = trial.kick._replace(size=_LARGE * trial.kick.size)
        if is_alike(fading_of(motion)) or is_alike(
            try_kick(self.bench, self._seed, large, trial.calm).fading
        ):
            self.trial = trial._replace(is_linear=True)
