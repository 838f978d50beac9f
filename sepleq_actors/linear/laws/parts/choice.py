"""The law for a scenario that names none."""

from typing import NamedTuple

import numpy as np

from sepleq_actors.base.errors import InputError
from sepleq_actors.base.limits import USUAL_BUDGET
from sepleq_actors.linear.laws.krylov import KRYLOV, round_trip
from sepleq_actors.linear.laws.parts.gains import SMALLEST_UNIT
from sepleq_actors.linear.laws.robust import ROBUST
from sepleq_actors.model.law import Law, Situation
from sepleq_actors.model.values import Values

BUDGET = USUAL_BUDGET
USUAL = ROBUST
STURDY = KRYLOV
# On a large, uneven graph the true count is nearly twice the estimate.
_MARGIN = 1.9


class Choice(NamedTuple):
    """A law, the reason for it in words, and any parameters that it then needs."""

    law: Law
    why: str
    params: Values = {}


def usual(why: str) -> Choice:
    return Choice(USUAL, why)


def sturdy(s: Situation, why: str, someone_leaves: bool) -> Choice | None:
    """None where that law can't take the scenario."""
    try:
        STURDY.theory.admit(STURDY, s)
    except InputError:
        return None
    wait = float(f"{max(1.0, 20 * round_trip(s) * s.h):.2g}")
    return Choice(STURDY, why, {"forget_after": wait} if someone_leaves else {})


def best_for(s: Situation, last_event: int, someone_leaves: bool) -> Choice:
    if someone_leaves:
        why = f"an agent leaves for good, which {USUAL.name} can't bear"
    elif (dead := np.isinf(s.ages)).any():
        link = s.graphs.mean.link_name(int(dead.argmax()))
        why = f"the link {link} never delivers, which {USUAL.name} can't bear"
    elif not SMALLEST_UNIT < (np.abs(s.largest_A).max() or 1) < 1 / SMALLEST_UNIT:
        why = f"{USUAL.name} has no gains for data of this size"
    else:
        steps = USUAL.theory.rough_steps(USUAL, s, USUAL.theory.choose(USUAL, s, {})) or 0.0
        left = BUDGET - last_event if last_event < BUDGET else BUDGET
        if _MARGIN * steps <= left:
            return usual("it needs no leader, and should finish within the default budget")
        why = f"{USUAL.name} would need roughly {steps:.0e} steps"
    return sturdy(s, why, someone_leaves) or usual(f"{STURDY.name} can't take this size or network")


def by_default(
    s: Situation, given: Values, moves: bool, has_tolerance: bool, last_event: int, leaves: bool
) -> Choice:
    """`moves` says that the data does, at every step, and `leaves` that an agent does, for good."""
    if given and given.keys() <= set(STURDY.parameters):
        return Choice(STURDY, "its parameter is given")
    if given:
        return usual("gains are given")
    if moves:
        return usual("the data moves at every step")
    if not has_tolerance:
        return usual("run.tolerance = 0 asks for a fixed number of steps")
    return best_for(s, last_event, leaves)
