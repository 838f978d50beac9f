"""Who is the root, and when it moves on.

Why a round ends: every agent repeats the highest round that it knows, so while the graph of working
links is strongly connected, the root's roll fills. If the sum then doesn't, a link of the tree is
down, and the root asks again with the tree of the new roll. Its patience doubles each time, so it
soon outlasts any bounded delay. No time-out is absolute, unless `forget_after` sets one.
"""

from sepleq_actors.algorithms.krylov import cycle, sums
from sepleq_actors.algorithms.krylov import fields as f
from sepleq_actors.algorithms.law import Agent
from sepleq_actors.algorithms.parts.vectors import copy


def _forget_ticks(me: Agent) -> float:
    seconds: float = me.params.forget_after
    return max(seconds / me.h * me.tick_rate, 1.0) if seconds > 0 else 1e300


def is_root(me: Agent) -> bool:
    return bool(me.state.round[f.RANK] == -me.index)


def take_over(me: Agent, term: float) -> None:
    s = me.state
    s.round[f.TERM], s.round[f.RANK], s.round[f.BOOT] = term, -me.index, me.boot
    s.timers[f.PATIENCE], s.progress[f.JUDGED] = 1.0, 0.0
    s.tree.fill(0.0)
    _ask(me, f.ROLL_CALL)


def follow(me: Agent) -> None:
    """Join the highest round heard of, or take over from a root that should not be one."""
    s, news, best = me.state, me.inbox, -1
    for e in range(len(me.heard)):
        if me.fresh[e] and sums.is_later(news.round[e], s.round if best < 0 else news.round[best]):
            best = e
    if best >= 0:
        sums.join(me, best)
        # That root has a higher index than this agent, or is an earlier boot of it.
        outranked = s.round[f.RANK] <= -me.index
        if outranked and s.verdict[f.STATUS]:
            copy(me.x, s.answer)
    else:
        outranked = False
    wait = _forget_ticks(me)
    abandoned = me.tick - s.timers[f.JOINED] > 2 * wait
    left_out = me.tick - s.timers[f.LAST_MEMBER] > 4 * wait
    if outranked or ((abandoned or left_out) and not is_root(me)):
        take_over(me, s.round[f.TERM] + 1)


def _ask(me: Agent, kind: int) -> None:
    s = me.state
    s.round[f.NUMBER] += 1
    s.kind[0], s.timers[f.ROLL_TOOK] = kind, 0.0
    sums.enter_round(me)


def _begin_cycle(me: Agent) -> int:
    s = me.state
    s.cycle[0] = s.round[f.NUMBER] + 1
    sums.freeze(me)
    return cycle.begin(me)


def steer(me: Agent) -> None:
    """As the root: begin the next round, if this one is over or stuck."""
    s, timers = me.state, me.state.timers
    members = present = newcomers = 0
    for j in range(len(s.roll)):
        members += s.tree[j] > 0
        present += s.roll[j] > 0
        newcomers += s.roll[j] > 0 and not s.tree[j]
    waited, wait = me.tick - timers[f.JOINED], _forget_ticks(me)
    all_members_heard = present - newcomers == members
    if s.kind[0] == f.ROLL_CALL:
        if present < me.n and waited < wait:
            return
        timers[f.LAST_CALL], kind = me.tick, cycle.OVER
    elif s.counts[f.AGENTS] == members:
        timers[f.PATIENCE] = 1.0
        kind = cycle.OVER if newcomers else cycle.advance(me)
    elif all_members_heard:
        timers[f.ROLL_TOOK] = timers[f.ROLL_TOOK] or waited + 1
        if waited < min((1 + timers[f.PATIENCE]) * timers[f.ROLL_TOOK], wait):
            return
        timers[f.PATIENCE] *= 2
        kind = cycle.OVER if newcomers else int(s.kind[0])
    elif waited < wait:
        return
    else:
        timers[f.LAST_CALL], kind = me.tick, cycle.OVER
    copy(s.tree, s.roll)
    if kind == cycle.OVER:
        # Rounds among a few may end before a distant agent's news can arrive, so one waits for it.
        look_again = present < me.n and me.tick - timers[f.LAST_CALL] >= wait
        kind = f.ROLL_CALL if look_again else _begin_cycle(me)
    _ask(me, kind)
    sums.gather(me)
