"""The steps of a run, compiled. In each, awake agents send, messages arrive, and agents step."""

from typing import Any, NamedTuple

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.runtime import gauges, memory
from sepleq_actors.runtime.compiled import post as mail
from sepleq_actors.runtime.compiled.post import Post
from sepleq_actors.runtime.gauges import DELIVERED, DROPPED, IN_FLIGHT, SENT, Watch
from sepleq_actors.runtime.jit import copy_cells, pointer_to, shifted
from sepleq_actors.runtime.kernel import LEDGER, SEND, STEP
from sepleq_actors.schedule.blocks import Block
from sepleq_actors.schedule.fates import LOST, NOT_SENT, distorted

# Why the loop returned, besides the monitor's verdicts.
NEEDS_ROOM, TRACE_FULL, LAW_FAILED = range(10, 13)
NO_ROW = -1

# The columns of `World.routes`: where a link's payload comes from and goes to.
OUTBOX, RECEIVER, HEARD, STAMP, INBOX, ROUTE = range(6)


class World(NamedTuple):
    cells: Floats
    base: Ints
    first_link: Ints
    """Agent i sends on the links from `first_link[i]` to before `first_link[i + 1]`."""
    routes: Ints
    counts: Ints
    states: Floats
    """With `drift`, what the monitor last saw."""
    drift: Floats
    exchange: int
    part: int
    total: int
    width: int
    quantum: float
    centralised: bool
    max_steps: int
    sample_every: int
    room: int
    """The most messages that one step can send."""


def _post(world: World, post: Post, block: Block, row: int, link: int, me: Any, delay: int) -> None:
    world.counts[SENT] += 1
    if delay == LOST:
        world.counts[DROPPED] += 1
        return
    world.counts[IN_FLIGHT] += 1
    due = block.first + row + delay
    if due >= world.max_steps:
        return
    slot = mail.take_slot(post, link, due)
    letter = shifted(pointer_to(post.letters), slot * (mail.PAYLOAD + world.width))
    letter[mail.BOOT] = me[memory.BOOT]
    letter[mail.EPOCH] = me[memory.EPOCH]
    letter[mail.SEQ] = me[memory.SEQ]
    payload = shifted(me, world.routes[link, OUTBOX])
    if len(block.noise) or world.quantum > 0:
        for j in range(world.width):
            noise = block.noise[row, link, j] if len(block.noise) else 0.0
            letter[mail.PAYLOAD + j] = distorted(payload[j], noise, world.quantum)
    else:
        copy_cells(shifted(letter, mail.PAYLOAD), payload, world.width)


def _turn(law: Any, world: World, post: Post, block: Block, finish: int, begin: int) -> int:
    """Each agent ends one row's step and begins another's, while its memory is in the cache.

    Either row may be NO_ROW. Gives the agent whose law failed, or -1.
    """
    for agent in range(len(world.states)):
        me = shifted(pointer_to(world.cells), world.base[agent])
        steps = STEP if finish != NO_ROW and block.awake[finish, agent] else 0
        sends = SEND if begin != NO_ROW and block.awake[begin, agent] else 0
        if (steps or sends) and law(steps | sends, block.graph[max(finish, begin)], me):
            return agent
        if sends:
            for link in range(world.first_link[agent], world.first_link[agent + 1]):
                if block.delay[begin, link] != NOT_SENT:
                    _post(world, post, block, begin, link, me, block.delay[begin, link])
                if len(block.echo) and block.echo[begin, link] != NOT_SENT:
                    _post(world, post, block, begin, link, me, block.echo[begin, link])
    return -1


def _deliver(world: World, post: Post, step: int) -> None:
    bucket = step & (mail.BUCKETS - 1)
    slot = post.first[bucket]
    post.first[bucket] = mail.NONE
    while slot != mail.NONE:
        following = post.tags[slot, mail.NEXT]
        if post.tags[slot, mail.DUE] > step:
            mail.enqueue(post, slot, bucket)
        else:
            link, routes = post.tags[slot, mail.LINK], world.routes
            letter = shifted(pointer_to(post.letters), slot * (mail.PAYLOAD + world.width))
            me = shifted(pointer_to(world.cells), routes[link, RECEIVER])
            boot, epoch, seq = letter[mail.BOOT], letter[mail.EPOCH], letter[mail.SEQ]
            if memory.admit(me, routes[link, HEARD], routes[link, STAMP], boot, epoch, seq):
                inbox = shifted(me, routes[link, INBOX])
                copy_cells(inbox, shifted(letter, mail.PAYLOAD), world.width)
            world.counts[DELIVERED] += 1
            world.counts[IN_FLIGHT] -= 1
            mail.free_slot(post, slot)
        slot = following


def _share_total(world: World) -> None:
    n, m = world.states.shape
    for j in range(m):
        total = 0.0
        for agent in range(n):
            total += world.cells[world.base[agent] + world.part + j]
        for agent in range(n):
            world.cells[world.base[agent] + world.total + j] = total


def _gather(law: Any, world: World, graph: int) -> int:
    world.drift.fill(0.0)
    for agent in range(len(world.states)):
        me = shifted(pointer_to(world.cells), world.base[agent])
        if law(LEDGER, graph, me):
            return agent
        for j in range(len(world.drift)):
            world.states[agent, j] = me[memory.X + j]
            world.drift[j] += me[world.exchange + j]
    return -1


def advance(
    law: Any, world: World, post: Post, watch: Watch, block: Block, step: int, stop: int
) -> tuple[int, int, int]:
    """Run from `step` to `stop`; if they are equal, only let the monitor look.

    Gives the step reached, the reason for returning, and the agent whose law failed.
    """
    look_only, unfinished = step == stop, NO_ROW
    while True:
        row, full = step - block.first, post.spare[mail.SPARE_COUNT] < world.room
        ending = unfinished != NO_ROW
        looks = look_only or (
            ending and (step % world.sample_every == 0 or step == world.max_steps)
        )
        pauses = step == stop or full or looks
        pauses = pauses or (ending and block.graph[row] != block.graph[unfinished])
        if ending and world.centralised:
            _share_total(world)
        failed = _turn(law, world, post, block, unfinished, NO_ROW if pauses else row)
        if failed < 0 and looks:
            failed = _gather(law, world, block.graph[max(row - 1, 0)])
        if failed >= 0:
            return step, LAW_FAILED, failed
        if not pauses:
            _deliver(world, post, step)
            step, unfinished = step + 1, row
            continue
        unfinished = NO_ROW
        if looks:
            verdict = gauges.observe(watch, step, world.states, world.drift, world.counts)
            if verdict != gauges.RUNNING:
                return step, verdict, -1
            if watch.dials[gauges.ROWS] == len(watch.trace) and not look_only:
                return step, TRACE_FULL, -1
        if step == stop or full:
            return step, gauges.RUNNING if step == stop else NEEDS_ROOM, -1
