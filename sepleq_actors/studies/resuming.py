"""Whether a sweep's stored rows are of the code that the user has now.

Runs are deterministic, so this plays some rows again and compares them.
"""

import math

from sepleq_actors.base.errors import SepleqError, listing
from sepleq_actors.monitor.measures import MEASURES
from sepleq_actors.reports.storage.formats import FIRST_SWEEP_WITH
from sepleq_actors.reports.storage.sweeps import Cell, Outcome, Sweep
from sepleq_actors.studies.jobs import runs_of
from sepleq_actors.studies.plan import Plan, another_sweep
from sepleq_actors.studies.trials import Engines

# Another machine, or the other engine, may round differently.
_RELATIVE = 1e-6
_ABSOLUTE = 1e-12


def _rows_to_play(plan: Plan, stored: Sweep, has_changed: bool) -> list[tuple[Cell, Outcome]]:
    """The first row and the last of each combination.

    Where no text has changed, only of each piece of code, for what it reads from elsewhere.
    """
    groups: dict[tuple[str, ...], list[tuple[Cell, Outcome]]] = {}
    for cell, run in stored.runs:
        if run.status != "refused" and plan.code.get(cell):
            groups.setdefault(cell if has_changed else plan.code[cell], []).append((cell, run))
    return [row for rows in groups.values() for row in (rows[:1] + rows[1:][-1:])]


def _difference(stored: Sweep, old: Outcome, new: Outcome) -> str:
    if old.status != new.status:
        return f"it ends as {new.status}, and not as {old.status}"
    added = [name for name in new.others if name.endswith(".peak") and name not in old.others]
    if added and stored.format >= FIRST_SWEEP_WITH["settling_time"]:
        return f"it has the new metric {added[0].removesuffix('.peak')}"
    for name in stored.header[len(stored.keys) :]:
        if name in MEASURES or name in stored.others:
            was = old.measure(name)
            now = new.measure(name)
            is_close = math.isclose(was, now, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)
            if not (is_close or (math.isnan(was) and math.isnan(now))):
                return f"its {name} is {now:.8g}, and not {was:.8g}"
    return ""


def require_same_code(plan: Plan, stored: Sweep, engines: Engines, code_digest: object) -> None:
    """`code_digest` is the stored one."""
    for cell, old in _rows_to_play(plan, stored, code_digest != plan.code_digest):
        scenario = plan.build(cell)
        try:
            if plan.tune:
                values = {name.removeprefix("params."): v for name, v in old.values.items()}
                scenario = scenario.replace(scenario.overrides_for(values))
            (new,) = runs_of(plan.work(engines.ready(scenario)), [old.seed])
            difference = new.outcome.note or _difference(stored, old, new.outcome)
        except SepleqError as error:
            difference = f"it fails: {error}"
        if difference:
            raise another_sweep(
                f"the code of {listing(plan.code[cell])} has changed since, or draws random "
                f"numbers that the seed doesn't fix. A stored row was played again, and "
                f"{difference}"
            )
