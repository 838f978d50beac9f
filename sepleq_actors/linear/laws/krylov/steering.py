"""Who is the root, and when it moves on.

Why a round ends: every agent repeats the highest round that it knows, so while the graph of working
links is strongly connected, the root's roll fills. If the sum then doesn't, a link of the tree is
down, and the root asks again with the tree of the new roll. Its patience doubles each time, so it
soon outlasts any bounded delay. No time-out is absolute, unless `forget_after` sets one.
"""

from sepleq_actors.linear.laws.krylov import cycle, sums
from sepleq_actors.linear.laws.krylov import fields as f
from sepleq_actors.linear.laws.parts.vectors import (
    copy,
)
from sepleq_actors.model.law import Agent


def _forget_ticks(me: Agent) -> float:
    seconds: float = me.params.forget_after
    return max(seconds / me.h * me.tick_rate, 1.0) if seconds > 0 else 1e300


def is_root(me: Agent) -> bool:
    return bool(me.state.round[f.RANK] == -me.index)


def take_over(me: Agent, term: float) -> None:
    s = me.state
    s.round[f.TERM] = term
    s.round[f.RANK] = -me.index
    s.round[f.BOOT] = me.boot
    s.patience = 1.0
    s.judged = 0.0
    s.root_restarts = 0.0
    s.tree.fill(0.0)
    _ask(me, f.ROLL_CALL)


def follow(me: Agent) -> None:
    """Join the highest round heard of, or take over from a root that should not be one."""
    s = me.state
    news = me.inbox
    best = -1
    forgets = me.params.forget_after > 0
    for e in range(len(me.heard)):
        if me.fresh[e] and sums.is_later(news.round[e], s.round if best < 0 else news.round[best]):
            best = e
    if best >= 0:
        sums.join(me, best)
        # That root is an earlier boot of this agent, or has a higher index. Where members come and
        # go, one that has just come back must not unseat a root that is at work.
        outranked = is_root(me) or (s.round[f.RANK] < -me.index and not forgets)
        if outranked and s.verdict[f.STATUS]:
            copy(me.x, s.answer)
    else:
        outranked = False
    wait = _forget_ticks(me)
    abandoned = me.tick - s.joined_at > 2 * wait
    left_out = me.tick - s.member_at > 4 * wait and s.cycles_missed > 3
    unsteady = forgets and s.root_restarts >= 2
    if outranked or ((abandoned or left_out or unsteady) and not is_root(me)):
        take_over(me, s.round[f.TERM] + 1)


def _ask(me: Agent, kind: int) -> None:
    s = me.state
    s.round[f.NUMBER] += 1
    s.kind = kind
    s.roll_took = 0.0
    sums.enter_round(me)


def _begin_cycle(me: Agent) -> int:
    s = me.state
    s.cycle = s.round[f.NUMBER] + 1
    sums.freeze(me)
    return cycle.begin(me)


def _has_restarted(me: Agent, j: int) -> bool:
    """Since the cycle began. Within one boot, a ticket rises by at most one in a step."""
    s = me.state
    rise = s.tickets[j] - s.cycle_members[j]
    return not 0 <= rise <= 10 * (me.tick - s.concluded_at + 10) / me.tick_rate


def _choose_members(me: Agent, between_cycles: bool, starved: bool) -> None:
    """Newcomers wait for the next cycle. A starved group runs one with its steady members."""
    s = me.state
    for j in range(len(s.roll)):
        stays = s.tree[j] > 0 and not (starved and j != me.index and _has_restarted(me, j))
        if stays or (between_cycles and not starved):
            s.tree[j] = s.roll[j]
        else:
            s.tree[j] = s.tickets[j] = 0.0


def steer(me: Agent) -> None:
    """As the root: begin the next round, if this one is over or stuck."""
    s = me.state
    members = present = unheard = 0
    for j in range(len(s.roll)):
        members += s.tree[j] > 0
        present += s.roll[j] > 0
        unheard += s.tree[j] > 0 and not s.roll[j]
    waited = me.tick - s.joined_at
    wait = _forget_ticks(me)

    if s.kind == f.ROLL_CALL:
        if present < me.n and waited < wait:
            return
        kind = cycle.OVER
        broken_off = False
    elif s.counts[f.AGENTS] == members:
        s.patience = 1.0
        kind = cycle.advance(me)
        broken_off = kind == cycle.OVER and not s.judged
    elif not unheard:
        s.roll_took = s.roll_took or waited + 1
        if waited < min((1 + s.patience) * s.roll_took, wait):
            return
        s.patience *= 2
        kind = int(s.kind)
        broken_off = False
    elif waited < wait:
        return
    else:
        kind = cycle.OVER
        broken_off = True

    _choose_members(me, kind == cycle.OVER, broken_off and me.tick - s.concluded_at >= wait)
    if kind == cycle.OVER:
        s.concluded_at = s.concluded_at if broken_off else me.tick
        kind = _begin_cycle(me)
    _ask(me, kind)
    sums.gather(me)
