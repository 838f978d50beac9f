"""Search seeded faults for those that break a law, and shrink each to the least that does."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from itertools import count
from numbers import Integral
from typing import cast

from sepleq_actors.actors.simulate import require_scenario
from sepleq_actors.base.errors import InputError, has_package, located
from sepleq_actors.base.logs import log
from sepleq_actors.base.notebook import progress_line
from sepleq_actors.base.section import choice
from sepleq_actors.base.units import duration_text, seconds
from sepleq_actors.compiled.memo import code_unchanged
from sepleq_actors.network.streams import Purpose, stream
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.studies.fault_search import FaultSearch, run_try
from sepleq_actors.studies.findings import Finding, StressReport
from sepleq_actors.studies.margin import obstacle
from sepleq_actors.studies.scripts import KINDS, FaultKind
from sepleq_actors.studies.trials import Holds, check_holds, require_judge
from sepleq_actors.studies.workers import local_workers

TRIES = 20
LASTING = {"lasting_loss": "drop", "lasting_delay": "latency"}
# Starting processes takes seconds, which a small search doesn't win back.
_WORTH_PROCESSES = 8.0


def stress(
    scenario: Scenario,
    faults: Iterable[FaultKind] | None = None,
    *,
    tries: int = TRIES,
    seed: int = 0,
    holds: Holds | None = None,
    workers: int | None = None,
    on_progress: Callable[[int, int], object] | None = None,
    lasting: bool = False,
    longest: float | str | None = None,
) -> StressReport:
    """Try so many random scripts of each kind of fault, on top of the scenario's own network.

    `holds` judges each run. By default it must pass; and where the calm run keeps an error, it
    must get back near that. The law keeps the parameters of the calm run. `longest` is the longest
    outage or delay to try, by default a quarter of the calm run. `lasting` also finds the least
    steady loss and delay that break it.
    The same seed gives the same report. `on_progress` gets the tries done, and all of them.
    """
    require_scenario(scenario, "stress")
    with located("faults"):
        has_sensors = any(role.law.senses for role in scenario.roles)
        usual = [kind for kind in KINDS if kind != "blind" or has_sensors]
        named: Iterable[str] = usual if faults is None else faults
        named = [named] if isinstance(named, str) else named
        kinds = [cast(FaultKind, choice(kind, KINDS)) for kind in named]
    if not (kinds and isinstance(tries, Integral) and tries > 0):
        raise InputError("give one or more kinds of fault, and tries of 1 or more")
    scenario.with_seed(seed)  # Refuses a bad one.
    require_judge(scenario, holds)
    check_holds(holds, may_be_stable=False)
    with located("longest"):
        limit = None if longest is None else seconds(longest)
        if limit is not None and limit < scenario.h:
            raise InputError(f"is shorter than the step of {duration_text(scenario.h)}; give more")
    search = FaultSearch(scenario, holds, limit)
    name = scenario.law.name
    if calm := search.calm(tries * len(kinds)):
        return _logged(StressReport(name, {"calm": calm}, {}, {}, search.runs))
    untried = {str(kind): why for kind in kinds if (why := search.faults.obstacle(kind))}
    kinds = [kind for kind in KINDS if kind in kinds and kind not in untried]
    findings = dict[str, Finding]()
    tried = dict[str, int]()
    total = tries * len(kinds)
    with ExitStack() as stack:
        stack.enter_context(code_unchanged())
        show = stack.enter_context(progress_line("starting"))
        pool = None
        report = on_progress or (lambda done, total: show(f"{done:,} of {total:,} tries"))
        began = time.perf_counter()
        search.outcome([])
        if (
            total
            and (workers or 2) > 1
            and has_package("loky")
            and (workers or (time.perf_counter() - began) * total > _WORTH_PROCESSES)
        ):
            pool = stack.enter_context(local_workers(run_try, workers, total))
        for number, kind in enumerate(kinds):
            rng = stream(seed, Purpose.STRESS, KINDS.index(kind))
            done = count(number * tries + 1)
            scripts = search.faults.scripts(kind, tries, rng)
            tried[kind], found = search.search(scripts, pool, lambda: report(next(done), total))  # noqa: B023
            if found:
                findings[kind] = found
        report(total, total)
    steady = {}
    asked = LASTING if lasting else {}
    for label, key in asked.items():
        if why := obstacle(scenario, key):
            untried[label] = why
        elif isinstance(least := search.lasting(key), Finding):
            findings[label] = least
        else:
            steady[label] = least
    return _logged(
        StressReport(
            name, findings, tried, untried, search.runs, steady, search.calm_error, search.longest
        )
    )


def _logged(report: StressReport) -> StressReport:
    # pytest shows a failed test's warnings in full.
    for kind, found in report.findings.items():
        log("stress_finding", logging.WARNING, kind=kind, words=found.words, events=found.events)
    return report
