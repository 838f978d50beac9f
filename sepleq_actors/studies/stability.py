"""Whether a small kick fades, in a typical run and in the mean square."""

import math
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from sepleq_actors.actors.simulate import require_scenario
from sepleq_actors.base.notebook import progress_line
from sepleq_actors.base.records import Record, strict
from sepleq_actors.base.units import require_count
from sepleq_actors.compiled.memo import code_unchanged
from sepleq_actors.model.reference import EPSILON
from sepleq_actors.network.streams import Purpose, stream
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.settings import Engine
from sepleq_actors.studies.kicks.chance import Chance, SeedMap, chance_of
from sepleq_actors.studies.kicks.trying import SIZES, Outlook, Trial, Trying
from sepleq_actors.studies.seed_pool import SeedPool
from sepleq_actors.studies.trials import Engines

# In e-folds over a whole run. Under chance, less than this is no sign of fading or of growth.
_LEVEL = 0.05
_LOCAL = "The test is local: it says nothing of large faults, which `stress` tries."


class Stability(Record):
    """What a small kick did. Print it for the words."""

    verdict: Outlook
    """By the worse of the two rates."""
    rate: float
    """Per second, in a typical run; below 0 if the kick fades. NaN where it can't be told."""
    mean_square_rate: float
    """The same for the root mean square over all runs."""
    uncertainty: float
    """Of both rates, per second."""
    runs: int
    """The seeds that were played."""
    reason: str
    """What was seen, in words."""

    def __str__(self) -> str:
        return f"{self.verdict.capitalize()}: {self.reason}\n{_LOCAL}"

    def __bool__(self) -> bool:
        return self.verdict == "stable"

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
        return dict(strict(self._asdict()))


def _pace(rate: float, uncertainty: float) -> str:
    if rate == -math.inf:
        return "vanishes within a finite count of steps"
    figure = f"{abs(rate):.3g} ± {uncertainty:.1g} a second"
    if abs(rate) <= uncertainty:
        return f"changes at {rate:+.3g} ± {uncertainty:.1g} a second, which may be 0"
    verb, twofold = ("fades", "halves") if rate < 0 else ("grows", "doubles")
    return f"{verb} at {figure}, and so {twofold} every {math.log(2) / abs(rate):.3g} s"


def _unclear(reason: str, runs: int = 1) -> Stability:
    return Stability("unclear", math.nan, math.nan, math.nan, runs, reason)


def _subject(trial: Trial, h: float) -> str:
    kick = trial.kick
    target = "the actions" if trial.calm.kicks_actions else "x"
    size = "a small kick" if kick.size == SIZES[0] else "a larger kick"
    return f"{size} to {target}" + (f" at {kick.step * h:.3g} s" if kick.step * h > 10 else "")


def _remarks(trial: Trial) -> str:
    words = ""
    if trial.kick.size > SIZES[0]:
        words += " Smaller kicks were hidden, by rounding, a quantiser or a trigger."
    if not trial.is_answered:
        words += " No law answered it."
    return words


def _without_trust(trial: Trial) -> Stability:
    if not trial.effect.size.any():
        return _unclear(
            "the kick reaches no reading, action or x. Check that the world moves by the actions, "
            "and that some agent senses that."
        )
    return _unclear(
        "the effect of a kick is not in proportion to it at any size that was tried. A coarse "
        "quantiser, a switch or chaos does that. Judge this loop by its runs, with `holds`."
    )


def _of_one_run(trial: Trial, h: float) -> Stability:
    if (fading := trial.fading) is None:
        return _without_trust(trial)
    rate = fading.rate / h
    uncertainty = fading.uncertainty / h
    seen = f"{_subject(trial, h)} {_pace(rate, uncertainty)}."
    if trial.verdict == "marginal":
        seen = (
            f"{_subject(trial, h)} neither fades nor grows in {fading.steps * h:.3g} s: its rate "
            f"is {rate:+.1g} ± {uncertainty:.1g} a second. A limit cycle does that, or a loop at "
            "its edge."
        )
    elif trial.verdict == "unclear":
        seen += f" It had settled to no one rate in {fading.steps * h:.3g} s; raise run.duration."
    elif trial.verdict == "stable" and trial.leaves_offset:
        seen += " It leaves an offset that nothing corrects, such as a shifted consensus."
    return Stability(trial.verdict, rate, rate, uncertainty, 1, seen + _remarks(trial))


def _of_many_runs(trial: Trial, chance: Chance, h: float) -> Stability:
    typical = chance.typical
    pace = _pace(typical.value / h, typical.uncertainty / h)
    seen = f"in a typical run, {_subject(trial, h)} {pace}."
    verdict: Outlook = "unstable" if typical.value > typical.uncertainty else "unclear"
    if (mean_square := chance.mean_square) is None:
        seen += " Its mean square over all runs could not be fitted, so its variance may yet grow."
        figures = typical.value / h, math.nan, typical.uncertainty / h
        return Stability(verdict, *figures, chance.seeds, seen + _remarks(trial))
    rate = max(mean_square.value, typical.value - typical.uncertainty)
    if mean_square.is_plain and verdict != "unstable":
        verdict = "stable" if rate < 0 else "unstable"
    is_level = max(abs(typical.value) + typical.uncertainty, abs(rate)) < _LEVEL / len(
        trial.calm.rows
    )
    verdict = "marginal" if is_level else verdict
    seen += f" Its root mean square over all runs {_pace(rate / h, mean_square.uncertainty / h)}."
    if verdict == "unstable" and typical.value < 0:
        seen += (
            " So most runs look calm, but rare ones are so large that the variance is unbounded."
        )
    uncertainty = max(typical.uncertainty, mean_square.uncertainty) / h
    figures = typical.value / h, rate / h, uncertainty
    return Stability(verdict, *figures, chance.seeds, seen + _remarks(trial))


def _repeats(trying: Trying, seed: int) -> bool:
    calm = trying.trial.calm.rows
    return np.array_equal(trying.bench.play(seed, {}).rows, calm)


def _depends_on_seed(scenario: Scenario, trying: Trying) -> bool:
    """Noise that only adds to a linear loop cancels in the effect, and so doesn't count."""
    trial = trying.trial
    lasts = (change for change in scenario.script.link_changes if change.end > trial.kick.step)
    if scenario.network.has_random_timing or any(change.is_random for change in lasts):
        return True
    if not (trial.calm.drew or scenario.is_random):
        return False
    seed = scenario.settings.seed
    kick = {trial.kick.step: trial.kick.drawn(stream(seed, Purpose.KICK))}
    calm, kicked = (trying.bench.play(seed + 1, own).rows for own in ({}, kick))
    after = slice(trial.kick.step + 1, min(len(calm), len(kicked)))
    other = (kicked[after] - calm[after])[: len(trial.effect.size)]
    own = trial.effect.size[: len(other)]
    noise = trial.effect.noise()[: len(other)]
    trusted = trial.effect.trusted()[: len(other)]
    rounding = EPSILON * np.abs(calm[after])[: len(other)]
    differs = np.abs(other - own) > 30 * (noise + rounding) + 1e-3 * np.abs(own)
    return bool(differs[trusted].mean() > 0.02) if trusted.any() else False


def measure_stability(scenario: Scenario, runs: int | None, each: SeedMap) -> Stability:
    """Of a scenario whose engine is chosen."""
    h = scenario.h
    trying = Trying(scenario)
    if not trying.trial.is_clear and not _repeats(trying, scenario.settings.seed):
        return _unclear(
            "two runs on one seed differ, so a kick's effect can't be told from chance. Draw "
            "random numbers only from self.random or me.random, and keep no state outside."
        )
    is_random = _depends_on_seed(scenario, trying)
    if not trying.trial.calm.mishap:
        trying.lengthen(is_random)
    trial = trying.trial
    mishap = trial.calm.mishap
    if is_random and not mishap and (chance := chance_of(scenario, trying, runs, each)):
        found = _of_many_runs(trial, chance, h)
        mishap = chance.mishap
    elif is_random and not mishap:
        found = _without_trust(trial)
    else:
        found = _of_one_run(trial, h)
    if mishap:
        return found._replace(verdict="unstable", reason=f"with no kick at all, a run {mishap}.")
    return found


def stability(
    scenario: Scenario,
    *,
    runs: int | None = None,
    engine: Engine | None = None,
    workers: int | None = None,
    on_progress: Callable[[int, int], object] | None = None,
) -> Stability:
    """Kick the loop, and measure whether the kick fades. It needs no model and no goal.

    Where the seed matters, `runs` is the count of seeds. By default it plays 60 to 600, until the
    sign is plain. `on_progress` gets the seeds that are done, and all that are planned so far.
    """
    require_scenario(scenario, "stability")
    for name, count in (("runs", runs), ("workers", workers)):
        if count is not None:
            require_count(count, name)
    with progress_line("kicking") as show:
        report = on_progress or (lambda done, total: show(f"{done:,} of {total:,} seeds"))
        with closing(SeedPool(workers, report)) as pool, code_unchanged():
            return measure_stability(Engines(engine).ready(scenario), runs, pool.map)
