"""A round: one exact sum, gathered along a tree while the roll call finds the next tree.

Why a completed sum is exact: all agents of a round hold the same tree. An agent's total is its own
term plus the newest total of each of its children, so by induction it sums distinct agents of its
subtree, and counts them. A repeat replaces a total and adds nothing. So when the root's count is
the number of members, each member's term is in the sum once.
"""

from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.laws.krylov import fields as f
from sepleq_actors.linear.laws.parts.vectors import (
    add,
    copy,
    dot,
    dot_of_sizes,
    first_difference,
    less_products,
    outweighs_diagonal,
)
from sepleq_actors.model.law import Agent

# Sums of these still pass for numbers on the wire, so no data can stall a round.
_LARGEST_TERM = 1e146


def is_later(a: Floats, b: Floats) -> bool:
    i = first_difference(a, b)
    return i < len(a) and a[i] > b[i]


def freeze(me: Agent) -> None:
    """Keep the data as it is for a whole cycle, so that a stream of updates can't spoil it."""
    s = me.state
    m = len(me.x)
    s.own_counts.fill(0.0)
    copy(s.b, me.b)
    for i in range(m):
        copy(s.A[i], me.A[i])
        s.own_counts[f.B_SIZE] += min(abs(me.b[i]), _LARGEST_TERM / m)
    # Scaling by the diagonal suits a matrix whose diagonal bounds it, as HᵀH's does.
    s.own_counts[f.LOPSIDED] = outweighs_diagonal(me.A)
    s.own_counts[f.AGENTS] = 1.0
    s.own_counts[f.UPDATES] = s.updates
    s.own_counts[f.BOOTS] = me.boot % 2.0**40


def _compute_terms(me: Agent) -> None:
    s = me.state
    for i in range(len(me.x)):
        value = size = 0.0
        if s.kind == f.COLUMNS:
            value = abs(s.A[i, i])
            size = dot_of_sizes(s.A.T[i], s.probe)
        elif s.kind == f.RESIDUAL:
            value = less_products(s.b[i], s.A[i], s.probe)
            size = dot_of_sizes(s.A[i], s.probe) + abs(s.b[i])
        elif s.kind != f.ROLL_CALL:
            value = dot(s.A[i], s.probe)
            size = dot_of_sizes(s.A[i], s.probe)
        if not size < _LARGEST_TERM:
            value = size = _LARGEST_TERM
        s.own_total[i] = min(value, _LARGEST_TERM)
        s.own_size[i] = size


def enter_round(me: Agent) -> None:
    """Compute this agent's term, once, and empty its roll but for itself."""
    s = me.state
    _compute_terms(me)
    s.roll.fill(0.0)
    s.tickets.fill(0.0)
    s.roll[me.index] = me.index + 1.0
    s.tickets[me.index] = me.boot + me.tick + 1.0
    s.joined_at = me.tick
    if s.tree[me.index]:
        s.member_at = me.tick
        s.cycles_missed = 0.0
    if s.kind == f.RESIDUAL:
        copy(me.x, s.probe)


def join(me: Agent, e: int) -> None:
    """Take up the round of the message on link e."""
    s = me.state
    news = me.inbox
    other_root = first_difference(news.round[e], s.round) < f.NUMBER
    if other_root:
        s.member_at = me.tick
        s.root_restarts += news.round[e, f.RANK] == s.round[f.RANK]
    elif first_difference(news.members[e], s.members) < len(s.members):
        s.root_restarts = 0.0
    if other_root or news.cycle[e, 0] != s.cycle:
        s.cycles_missed += 1
        freeze(me)
    s.cycle = news.cycle[e, 0]
    s.kind = news.kind[e, 0]
    copy(s.round, news.round[e])
    copy(s.probe, news.probe[e])
    copy(s.tree, news.tree[e])
    copy(s.answer, news.answer[e])
    copy(s.verdict, news.verdict[e])
    copy(s.members, news.members[e])
    enter_round(me)


def gather(me: Agent) -> None:
    """Add up the children's totals, and merge the neighbours' rolls, of this round alone."""
    s = me.state
    news = me.inbox
    copy(s.total, s.own_total)
    copy(s.size, s.own_size)
    copy(s.counts, s.own_counts)
    for e in range(len(me.heard)):
        sender = int(news.agent[e, 0])
        alike = first_difference(news.round[e], s.round)
        if not me.heard[e] or alike < f.NUMBER or not 0 <= sender < len(s.tree):
            continue
        if s.kind != f.ROLL_CALL and not s.tree[sender]:
            # A newcomer counts though its news is a round late, and no member is routed through it.
            if me.fresh[e] and not s.roll[sender]:
                s.roll[sender] = me.index + 1.0
                s.tickets[sender] = news.tickets[e, sender]
            continue
        if alike < len(s.round):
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
