"""A cycle: one solve, as the root's questions. Each takes a finished sum and names the next.

    phase        it has asked for            next
    OPENING      the residual of the old x   SCALING; over if the data is as it was last judged
    SCALING      sizes of columns or rows    SCALING, or CORRECTING
    CORRECTING   a product                   CORRECTING, or with enough of them CHECKING
    CHECKING     the residual of the new x   CORRECTING; once x is final, RECALLING or over
    RECALLING    the witness's product       TESTING, or over
    TESTING      a product                   TESTING, or over

Solving for b may never meet the directions in which the matrix is singular. So where a cycle has
not spanned the whole space, it also solves for an arbitrary right side, which meets them all.

The system is scaled on both sides, as diag(left)·A·diag(right), so that units don't matter.
"""

import math

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.krylov import fields as f
from sepleq_actors.linear.laws.krylov import gmres
from sepleq_actors.linear.laws.krylov.gmres import EPSILON, norm
from sepleq_actors.linear.laws.parts.vectors import (
    add,
    copy,
    multiply,
)
from sepleq_actors.model.law import Agent

OVER = -1
OPENING, SCALING, CORRECTING, CHECKING, RECALLING, TESTING = range(6)
# Up to this m, a cycle takes all m products, so its estimate of the condition misses no direction.
WHOLE_SPACE = 32
_MOST_BALANCINGS = 12
_MOST_PASSES = 20
_GOLDEN = (5**0.5 - 1) / 2
# The chance that a singular direction passes unseen is about this.
_UNMET = 1e-5


def _invert(out: Floats, sizes: Floats, power: float) -> float:
    """out = sizes^−power, or 1 for a size of 0. Gives how unevenly that changed the entries."""
    least = math.inf
    most = 0.0
    for i in range(len(out)):
        scale = 1.0
        if sizes[i] > 0:
            scale = min(sizes[i] ** -power, 1e140)
            least = min(least, scale / out[i])
            most = max(most, scale / out[i])
        out[i] = scale
    return most / least


def _is_even(diagonal: Floats, columns: Floats) -> bool:
    """Whether no entry dwarfs any of the diagonal's, so that balancing would gain nothing."""
    least = math.inf
    most = 0.0
    for i in range(len(diagonal)):
        least = min(least, diagonal[i])
        most = max(most, columns[i])
    return most <= 64 * least


def _misfit(residual: Floats, terms: Floats, left: Floats) -> float:
    """The worst row's residual against its own terms: by how much the data would have to change."""
    largest = 0.0
    worst = 0.0
    for i in range(len(left)):
        largest = max(largest, left[i] * terms[i])
    for i in range(len(left)):
        if residual[i]:
            worst = max(worst, abs(residual[i]) / (terms[i] + 1e-6 * largest / left[i]))
    return worst


def begin(me: Agent) -> int:
    s = me.state
    for j in range(len(s.tickets)):
        if (s.cycle_members[j] > 0) != (s.tickets[j] > 0):
            s.judged = 0.0
    copy(s.cycle_members, s.tickets)
    copy(s.probe, me.x)
    s.phase = OPENING
    return f.RESIDUAL


def advance(me: Agent) -> int:
    """Use the finished sum. Sets the next probe and gives its kind, or OVER."""
    s = me.state
    same_data = s.counts[f.UPDATES] == s.cycle_updates and s.counts[f.BOOTS] == s.cycle_boots
    if s.kind == f.RESIDUAL:
        copy(s.residual, s.total)
        copy(s.terms, s.size)
    if s.phase == OPENING:
        return _open(me, same_data)
    if not same_data:
        return OVER  # Someone has restarted, and may hold other data than the cycle began with.
    if s.phase == SCALING:
        return _scale(me)
    if s.phase == CHECKING:
        return _check(me)
    multiply(s.total, s.total, s.left)
    multiply(s.size, s.size, s.left)
    if s.phase == RECALLING:
        return _begin_test(me)
    gmres.take_product(s, s.total, norm(s.size))
    return _extend(me, s.total) if s.phase == CORRECTING else _test(me)


def _open(me: Agent, same_data: bool) -> int:
    s = me.state
    if same_data and s.judged:
        # Refining a residual that is only rounding would walk x along any null space.
        copy(s.members, s.cycle_members)
        return OVER
    s.passes = s.balancings = s.judged = s.condition = 0.0
    s.cycle_updates = s.counts[f.UPDATES]
    s.cycle_boots = s.counts[f.BOOTS]
    s.from_zero = 1.0 if norm(me.x) == 0 else 0.0
    s.left.fill(1.0)
    s.right.fill(1.0)
    copy(s.probe, s.left)
    s.phase = SCALING
    return f.COLUMNS


def _scale(me: Agent) -> int:
    s = me.state
    if s.kind == f.ROWS:
        _invert(s.left, s.size, 1.0)
        copy(s.probe, s.left)
        return f.COLUMNS
    if not s.counts[f.LOPSIDED] or (not s.balancings and _is_even(s.total, s.size)):
        _invert(s.left, s.total, 0.5)
        copy(s.right, s.left)
    else:
        uneven = _invert(s.right, s.size, 1.0) > 16 or not s.balancings
        if uneven and s.balancings < _MOST_BALANCINGS:
            s.balancings += 1
            copy(s.probe, s.right)
            return f.ROWS
    gmres.forget(s)
    return _correct(me)


def _correct(me: Agent) -> int:
    """Begin a pass, which solves for the correction of x that the residual asks for."""
    s = me.state
    multiply(s.rest, s.left, s.residual)
    s.last_norm = norm(s.rest)
    s.phase = CORRECTING
    gmres.aim(s)
    return _extend(me, s.rest)


def _ask_product(me: Agent, hint: Floats) -> int:
    s = me.state
    gmres.next_direction(s, hint, s.probe)
    multiply(s.probe, s.right, s.probe)
    return f.PRODUCT


def _extend(me: Agent, hint: Floats) -> int:
    """Ask for another product, or if there are enough, correct x and ask for its residual."""
    s = me.state
    m = len(me.x)
    enough = 1e-14 * s.last_norm
    if s.passes:
        multiply(me.work, s.left, s.terms)
        enough = max(enough, EPSILON / 20 * norm(me.work))
    if s.directions < m and (m <= WHOLE_SPACE or norm(s.rest) >= enough):
        return _ask_product(me, hint)
    s.condition = gmres.condition(s, me.work)
    s.passes += 1
    gmres.solve(s, me.work)
    for j in range(m):
        x = me.x[j] + s.right[j] * me.work[j]
        s.probe[j] = x if s.counts[f.B_SIZE] and abs(x) < 1e146 else 0.0
    s.phase = CHECKING
    return f.RESIDUAL


def _relative_residual(me: Agent) -> float:
    s = me.state
    residual = 0.0
    for i in range(len(me.x)):
        residual += abs(s.residual[i]) / max(s.counts[f.B_SIZE], 1e-140)
    return residual


def _is_solved(me: Agent) -> bool:
    # A huge x makes any misfit look small, so the residual must be small against b too.
    return bool(me.state.misfit <= 1e-12 and _relative_residual(me) <= 1e-6)


def _check(me: Agent) -> int:
    s = me.state
    s.misfit = _misfit(s.residual, s.terms, s.left)
    multiply(me.work, s.left, s.residual)
    # An ill-conditioned x still gains digits once its residual is down to rounding.
    polishing = 1e4 < s.condition < 1e15 and s.passes < 3
    stalled = s.passes >= 3 and not norm(me.work) < s.last_norm / 2
    if (s.misfit > 2 * EPSILON or polishing) and not stalled and s.passes < _MOST_PASSES:
        return _correct(me)
    if not (_is_solved(me) or s.from_zero):
        # Bad data that has since been put right may have left x too large to refine.
        s.from_zero = 1.0
        s.passes = 0.0
        s.probe.fill(0.0)
        return f.RESIDUAL
    if s.directions == len(me.x) or not _is_solved(me):
        return _conclude(me)
    # While only b changes, the last witness still serves, and this one product shows that.
    multiply(s.probe, s.right, s.witness)
    s.phase = RECALLING
    return f.PRODUCT


def _begin_test(me: Agent) -> int:
    s = me.state
    for j in range(len(me.x)):
        s.rest[j] = (j + 1) ** 2 * _GOLDEN % 1.0 * 3.4 - 1.7 - s.total[j]
    s.phase = TESTING
    gmres.aim(s)
    return _test(me)


def _test(me: Agent) -> int:
    """The arbitrary right side has a part of about 1 along every direction."""
    s = me.state
    if s.directions < len(me.x) and norm(s.rest) > _UNMET:
        return _ask_product(me, s.rest)
    s.condition = max(s.condition, gmres.condition(s, me.work))
    gmres.solve(s, me.work)
    add(s.witness, 1.0, me.work)
    s.condition = max(s.condition, gmres.largest_gain(s) * norm(s.witness))
    if not s.condition < 1e10:
        s.witness.fill(0.0)
    return _conclude(me)


def _conclude(me: Agent) -> int:
    s = me.state
    s.judged = 1.0
    s.verdict[f.STATUS] = f.VERIFIED if _is_solved(me) else f.UNSOLVED
    s.verdict[f.RELATIVE_RESIDUAL] = min(_relative_residual(me), 1e140)
    s.verdict[f.ERROR] = min(s.condition * max(s.misfit, EPSILON), 1.0)
    copy(s.answer, me.x)
    copy(s.members, s.cycle_members)
    return OVER
