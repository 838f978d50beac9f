"""A round: one exact sum, gathered along a tree while the roll call finds the next tree.

Why a completed sum is exact: all agents of a round hold the same tree. An agent's total is its own
term plus the newest total of each of its children, so by induction it sums distinct agents of its
subtree, and counts them. A repeat replaces a total and adds nothing. So when the root's count is
the number of members, each member's term is in the sum once.
"""

from sepleq_actors.algorithms.krylov import fields as f
from sepleq_actors.algorithms.law import Agent
from sepleq_actors.algorithms.parts.vectors import add, copy
from sepleq_actors.base.arrays import Floats

# Sums of these still pass for numbers on the wire, so no data can stall a round.
_LARGEST_TERM = 1e146
_SPLITTER = 2.0**27 + 1


def first_difference(a: Floats, b: Floats) -> int:
    """Where two ids first differ, or their length."""
    for i in range(len(a)):
        if a[i] != b[i]:
            return i
    return len(a)


def is_later(a: Floats, b: Floats) -> bool:
    i = first_difference(a, b)
    return i < len(a) and a[i] > b[i]


def freeze(me: Agent) -> None:
    """Keep the data as it is for a whole cycle, so that a stream of updates can't spoil it."""
    s, A, m = me.state, me.A, len(me.x)
    s.own_counts.fill(0.0)
    for i in range(m):
        s.frozen[m * m + i] = me.b[i]
        s.own_counts[f.B_SIZE] += min(abs(me.b[i]), _LARGEST_TERM / m)
        for j in range(m):
            s.frozen[i * m + j] = A[i, j]
            # Scaling by the diagonal suits a matrix whose diagonal bounds it, as HᵀH's does.
            if A[i, j] * A[i, j] > 1.001 * abs(A[i, i] * A[j, j]):
                s.own_counts[f.LOPSIDED] = 1.0
    s.own_counts[f.AGENTS] = 1.0
    s.own_counts[f.UPDATES] = s.updates[0]
    s.own_counts[f.BOOTS] = me.boot % 2.0**40


def _halves(value: float) -> tuple[float, float]:
    spread = _SPLITTER * value
    high = spread - (spread - value)
    return high, value - high


def _less_products(first: float, u: Floats, v: Floats) -> float:
    """first − u·v in twice the precision (Ogita, Rump and Oishi), so refining gains digits."""
    result, lost = first, 0.0
    for j in range(len(u)):
        product = -u[j] * v[j]
        (u_high, u_low), (v_high, v_low) = _halves(-u[j]), _halves(v[j])
        lost += u_high * v_high - product + u_high * v_low + u_low * v_high + u_low * v_low
        summed = result + product
        taken = summed - result
        lost += (result - (summed - taken)) + (product - taken)
        result = summed
    return result + lost


def _compute_term(own: Floats, kind: float, frozen: Floats, probe: Floats) -> None:
    m = len(probe)
    for i in range(m):
        row, b = frozen[i * m : (i + 1) * m], frozen[m * m + i]
        value = size = 0.0
        if kind == f.COLUMNS:
            value = abs(row[i])
            for j in range(m):
                size += abs(frozen[j * m + i]) * probe[j]
        elif kind != f.ROLL_CALL:
            for j in range(m):
                value += row[j] * probe[j]
                size += abs(row[j] * probe[j])
        if kind == f.RESIDUAL:
            value, size = _less_products(b, row, probe), size + abs(b)
        if not size < _LARGEST_TERM:
            value = size = _LARGEST_TERM
        own[i], own[m + i] = min(value, _LARGEST_TERM), size


def enter_round(me: Agent) -> None:
    """Compute this agent's term, once, and empty its roll but for itself."""
    s = me.state
    _compute_term(s.own, s.kind[0], s.frozen, s.probe)
    s.roll.fill(0.0)
    s.tickets.fill(0.0)
    s.roll[me.index] = me.index + 1.0
    s.tickets[me.index] = me.boot + me.tick + 1.0
    s.timers[f.JOINED] = me.tick
    if s.tree[me.index]:
        s.timers[f.LAST_MEMBER] = me.tick
    if s.kind[0] == f.RESIDUAL:
        copy(me.x, s.probe)


def join(me: Agent, e: int) -> None:
    """Take up the round of the message on link e."""
    s, news = me.state, me.inbox
    other_root = first_difference(news.round[e], s.round) < f.NUMBER
    if other_root:
        s.timers[f.LAST_MEMBER] = me.tick
    if other_root or news.cycle[e, 0] != s.cycle[0]:
        freeze(me)
    s.cycle[0], s.kind[0] = news.cycle[e, 0], news.kind[e, 0]
    copy(s.round, news.round[e])
    copy(s.probe, news.probe[e])
    copy(s.tree, news.tree[e])
    copy(s.answer, news.answer[e])
    copy(s.verdict, news.verdict[e])
    copy(s.members, news.members[e])
    enter_round(me)


def gather(me: Agent) -> None:
    """Add up the children's totals, and merge the neighbours' rolls, of this round alone."""
    s, news, m = me.state, me.inbox, len(me.x)
    copy(s.total, s.own[:m])
    copy(s.size, s.own[m:])
    copy(s.counts, s.own_counts)
    for e in range(len(me.heard)):
        if not me.heard[e] or first_difference(news.round[e], s.round) < len(s.round):
            continue
        sender = int(news.agent[e, 0])
        if not 0 <= sender < len(s.tree):
            continue
        if s.tree[sender] == me.index + 1 and sender != -s.round[f.RANK]:
            add(s.total, 1.0, news.total[e])
            add(s.size, 1.0, news.size[e])
            add(s.counts, 1.0, news.counts[e])
        # An entry never changes, and its parent came no later. So a roll is a tree to its holder.
        for j in range(len(s.roll) if me.fresh[e] else 0):
            if news.roll[e, j] and not s.roll[j]:
                s.roll[j] = me.index + 1.0 if j == sender else news.roll[e, j]
                s.tickets[j] = news.tickets[e, j]
