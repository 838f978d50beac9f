"""A cycle: one solve, as the root's questions. Each takes a finished sum and names the next.

    residual → scales → products → residual → (products → residual) … → verdict

The system is scaled on both sides, as diag(left)·A·diag(right), so that units don't matter.
"""

import math

from sepleq_actors.algorithms.krylov import fields as f
from sepleq_actors.algorithms.krylov import gmres
from sepleq_actors.algorithms.krylov.gmres import EPSILON, norm
from sepleq_actors.algorithms.law import Agent
from sepleq_actors.algorithms.parts.vectors import copy
from sepleq_actors.base.arrays import Floats

OVER = -1
# Up to this m, a cycle takes all m products, so its estimate of the condition misses no direction.
WHOLE_SPACE = 32
_MOST_BALANCINGS = 12
_MOST_PASSES = 20


def _multiply(out: Floats, u: Floats, v: Floats) -> None:
    for i in range(len(out)):
        out[i] = u[i] * v[i]


def _invert(out: Floats, sizes: Floats, power: float) -> float:
    """out = sizes^−power, or 1 for a size of 0. Gives how unevenly that changed the entries."""
    least, most = math.inf, 0.0
    for i in range(len(out)):
        scale = 1.0
        if sizes[i] > 0:
            scale = min(sizes[i] ** -power, 1e140)
            least, most = min(least, scale / out[i]), max(most, scale / out[i])
        out[i] = scale
    return most / least


def _is_even(diagonal: Floats, columns: Floats) -> bool:
    """Whether no entry dwarfs any of the diagonal's, so that balancing would gain nothing."""
    least, most = math.inf, 0.0
    for i in range(len(diagonal)):
        least, most = min(least, diagonal[i]), max(most, columns[i])
    return most <= 64 * least


def _misfit(residual: Floats, terms: Floats, left: Floats) -> float:
    """The worst row's residual against its own terms: by how much the data would have to change."""
    largest, worst = 0.0, 0.0
    for i in range(len(left)):
        largest = max(largest, left[i] * terms[i])
    for i in range(len(left)):
        if residual[i]:
            worst = max(worst, abs(residual[i]) / (terms[i] + 1e-6 * largest / left[i]))
    return worst


def begin(me: Agent) -> int:
    s = me.state
    if _members_differ(s.cycle_members, s.tickets):
        s.progress[f.JUDGED] = 0.0
    copy(s.cycle_members, s.tickets)
    s.progress[f.PASSES] = -1.0
    copy(s.probe, me.x)
    return f.RESIDUAL


def _members_differ(before: Floats, after: Floats) -> bool:
    changed = False
    for j in range(len(before)):
        changed |= (before[j] > 0) != (after[j] > 0)
    return changed


def advance(me: Agent) -> int:
    """Use the finished sum. Sets the next probe and gives its kind, or OVER."""
    s, progress = me.state, me.state.progress
    same_data = (
        s.counts[f.UPDATES] == progress[f.CYCLE_UPDATES]
        and s.counts[f.BOOTS] == progress[f.CYCLE_BOOTS]
    )
    if progress[f.PASSES] >= 0 and not same_data:
        return OVER  # Someone has restarted, and may hold other data than the cycle began with.
    if s.kind[0] == f.RESIDUAL:
        copy(s.residual, s.total)
        copy(s.terms, s.size)
        if progress[f.PASSES] >= 0:
            return _judge(me)
        if same_data and progress[f.JUDGED]:
            # Refining a residual that is only rounding would walk x along any null space.
            copy(s.members, s.cycle_members)
            return OVER
        progress.fill(0.0)
        progress[f.CYCLE_UPDATES], progress[f.CYCLE_BOOTS] = s.counts[f.UPDATES], s.counts[f.BOOTS]
        progress[f.FROM_ZERO] = norm(me.x) == 0
        s.left.fill(1.0)
        s.right.fill(1.0)
        copy(s.probe, s.left)
        return f.COLUMNS
    g = gmres.within(s.gmres, len(me.x))
    if s.kind[0] == f.PRODUCT:
        _multiply(s.total, s.total, s.left)
        _multiply(s.size, s.size, s.left)
        gmres.take_product(g, s.total, norm(s.size))
        return _extend(me, s.total)
    if s.kind[0] == f.ROWS:
        _invert(s.left, s.size, 1.0)
        copy(s.probe, s.left)
        return f.COLUMNS
    if not s.counts[f.LOPSIDED] or (not progress[f.BALANCINGS] and _is_even(s.total, s.size)):
        _invert(s.left, s.total, 0.5)
        copy(s.right, s.left)
    else:
        uneven = _invert(s.right, s.size, 1.0) > 16 or not progress[f.BALANCINGS]
        if uneven and progress[f.BALANCINGS] < _MOST_BALANCINGS:
            progress[f.BALANCINGS] += 1
            copy(s.probe, s.right)
            return f.ROWS
    gmres.forget(g)
    return _correct(me)


def _correct(me: Agent) -> int:
    """Begin a pass, which solves for the correction of x that the residual asks for."""
    s, g = me.state, gmres.within(me.state.gmres, len(me.x))
    _multiply(g.rest, s.left, s.residual)
    s.progress[f.LAST_NORM] = norm(g.rest)
    gmres.aim(g)
    return _extend(me, g.rest)


def _extend(me: Agent, hint: Floats) -> int:
    """Ask for another product, or if there are enough, correct x and ask for its residual."""
    s, m, g = me.state, len(me.x), gmres.within(me.state.gmres, len(me.x))
    enough = 1e-14 * s.progress[f.LAST_NORM]
    if s.progress[f.PASSES]:
        _multiply(me.work, s.left, s.terms)
        enough = max(enough, EPSILON / 20 * norm(me.work))
    if gmres.directions(g) < m and (m <= WHOLE_SPACE or norm(g.rest) >= enough):
        gmres.next_direction(g, hint, s.probe)
        _multiply(s.probe, s.right, s.probe)
        return f.PRODUCT
    s.progress[f.CONDITION] = gmres.condition(g, me.work)
    s.progress[f.PASSES] += 1
    gmres.solve(g, me.work)
    for j in range(m):
        x = me.x[j] + s.right[j] * me.work[j]
        s.probe[j] = x if s.counts[f.B_SIZE] and abs(x) < 1e146 else 0.0
    return f.RESIDUAL


def _judge(me: Agent) -> int:
    s, progress = me.state, me.state.progress
    misfit, passes = _misfit(s.residual, s.terms, s.left), progress[f.PASSES]
    _multiply(me.work, s.left, s.residual)
    # An ill-conditioned x still gains digits once its residual is down to rounding.
    polishing = 1e4 < progress[f.CONDITION] < 1e15 and passes < 3
    stalled = passes >= 3 and not norm(me.work) < progress[f.LAST_NORM] / 2
    if (misfit > 2 * EPSILON or polishing) and not stalled and passes < _MOST_PASSES:
        return _correct(me)
    residual = 0.0
    for i in range(len(me.x)):
        residual += abs(s.residual[i]) / max(s.counts[f.B_SIZE], 1e-140)
    # A huge x makes any misfit look small, so the residual must be small against b too.
    verified = misfit <= 1e-12 and residual <= 1e-6
    if not (verified or progress[f.FROM_ZERO]):
        # Bad data that has since been put right may have left x too large to refine.
        progress[f.FROM_ZERO], progress[f.PASSES] = 1.0, 0.0
        s.probe.fill(0.0)
        return f.RESIDUAL
    progress[f.JUDGED] = 1.0
    s.verdict[f.STATUS] = f.VERIFIED if verified else f.UNSOLVED
    s.verdict[f.RELATIVE_RESIDUAL] = min(residual, 1e140)
    s.verdict[f.ERROR] = min(progress[f.CONDITION] * max(misfit, EPSILON), 1.0)
    copy(s.answer, me.x)
    copy(s.members, s.cycle_members)
    return OVER
