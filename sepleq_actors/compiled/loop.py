"""The steps of a run, compiled. In each, awake agents send, messages arrive, and agents step."""

from typing import Any, NamedTuple

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.compiled import post as mail
from sepleq_actors.compiled.pointers import pointer_to, prefetch, shifted
from sepleq_actors.compiled.post import Post
from sepleq_actors.network.blocks import Block
from sepleq_actors.network.fates import LOST, NOT_SENT, distorted
from sepleq_actors.runtime import gauges, memory
from sepleq_actors.runtime.gauges import DELIVERED, DROPPED, IN_FLIGHT, SENT, Seen, Watch
from sepleq_actors.runtime.kernel import LEDGER, SEND, STEP

# Why the loop returned, besides the monitor's verdicts.
NEEDS_ROOM, LOG_FULL, LAW_FAILED = range(10, 13)
NO_ROW = -1
_LETTERS_AHEAD = 8

# The columns of `World.routes`: where a link's payload comes from and goes to.
OUTBOX, RECEIVER, HEARD, FRESH, STAMP, INBOX, ROUTE = range(7)


class World(NamedTuple):
    cells: Floats
    base: Ints
    first_link: Ints
    """Agent i sends on the links from `first_link[i]` to before `first_link[i + 1]`."""
    routes: Ints
    seen: Seen
    y: Ints
    """Where each agent's y begins; empty unless it is recorded."""
    exchange: int
    part: int
    total: int
    width: int
    quantum: float
    centralised: bool
    max_steps: int
    sample_every: int


def _copy(target: Any, source: Any, cells: int) -> None:
    for j in range(cells):
        target[j] = source[j]


def _route(world: World, link: int) -> Any:
    return shifted(pointer_to(world.routes), link * ROUTE)


def _post(world: World, post: Post, block: Block, row: int, link: int, me: Any, delay: int) -> None:
    due = block.first + row + delay
    if due >= world.max_steps:
        return
    letter = mail.new_letter(post, due & (mail.BUCKETS - 1))
    letter[mail.LINK] = link
    letter[mail.DUE] = due
    letter[mail.BOOT] = me[memory.BOOT]
    letter[mail.EPOCH] = me[memory.EPOCH]
    letter[mail.SEQ] = me[memory.SEQ]
    payload = shifted(me, _route(world, link)[OUTBOX])
    if len(block.noise) or world.quantum > 0:
        for j in range(world.width):
            noise = block.noise[row, link, j] if len(block.noise) else 0.0
            letter[mail.PAYLOAD + j] = distorted(payload[j], noise, world.quantum)
    else:
        _copy(shifted(letter, mail.PAYLOAD), payload, world.width)


def _row(table: Any, row: int) -> Any:
    return shifted(pointer_to(table), max(row, 0) * table.shape[1])


def _turn(law: Any, world: World, post: Post, block: Block, finish: int, begin: int) -> int:
    """Each agent ends one row's step and begins another's, while its memory is in the cache.

    Either row may be NO_ROW. Gives the agent whose law failed, or -1.
    """
    base, first_link = pointer_to(world.base), pointer_to(world.first_link)
    was_awake, is_awake = _row(block.awake, finish), _row(block.awake, begin)
    step, send = STEP * (finish != NO_ROW), SEND * (begin != NO_ROW)
    delays, echoes = _row(block.delay, begin), _row(block.echo, begin)
    graph, sent, lost = block.graph[max(finish, begin, 0)], 0, 0
    for agent in range(len(world.seen.x)):
        me = shifted(pointer_to(world.cells), base[agent])
        operation = step * was_awake[agent] | send * is_awake[agent]
        if operation and law(operation, graph, me):
            return agent
        if operation & SEND:
            for link in range(first_link[agent], first_link[agent + 1]):
                sent += delays[link] != NOT_SENT
                lost += delays[link] == LOST
                if delays[link] >= 0:
                    _post(world, post, block, begin, link, me, delays[link])
                if len(block.echo) and echoes[link] != NOT_SENT:
                    sent += 1
                    _post(world, post, block, begin, link, me, echoes[link])
    world.seen.counts[SENT] += sent
    world.seen.counts[DROPPED] += lost
    world.seen.counts[IN_FLIGHT] += sent - lost
    return -1


def _expect(world: World, letter: Any) -> None:
    """On a large graph, waiting for each receiver's memory would take longer than its step."""
    route = _route(world, int(letter[mail.LINK]))
    me = shifted(pointer_to(world.cells), route[RECEIVER])
    for cell in (memory.RUNNING_TOTALS, route[HEARD], route[INBOX] + world.width - 1):
        prefetch(shifted(me, cell))


def _hand_over(world: World, letter: Any) -> None:
    route = _route(world, int(letter[mail.LINK]))
    me = shifted(pointer_to(world.cells), route[RECEIVER])
    boot, epoch, seq = letter[mail.BOOT], letter[mail.EPOCH], letter[mail.SEQ]
    if memory.admit(me, route[HEARD], route[FRESH], route[STAMP], boot, epoch, seq):
        _copy(shifted(me, route[INBOX]), shifted(letter, mail.PAYLOAD), world.width)


def _deliver(world: World, post: Post, step: int) -> None:
    bucket, delivered = step & (mail.BUCKETS - 1), 0
    page, on_last_page = mail.take_pages(post, bucket)
    while page != mail.NONE:
        following = post.following[page]
        letters = on_last_page if following == mail.NONE else post.letters.shape[1]
        for place in range(letters):
            if place + _LETTERS_AHEAD < letters:
                _expect(world, mail.letter_at(post, page, place + _LETTERS_AHEAD))
            letter = mail.letter_at(post, page, place)
            if letter[mail.DUE] > step:
                _copy(mail.new_letter(post, bucket), letter, mail.PAYLOAD + world.width)
            else:
                _hand_over(world, letter)
                delivered += 1
        mail.free_page(post, page)
        page = following
    world.seen.counts[DELIVERED] += delivered
    world.seen.counts[IN_FLIGHT] -= delivered


def _share_total(world: World) -> None:
    n, m = world.seen.x.shape
    for j in range(m):
        total = 0.0
        for agent in range(n):
            total += world.cells[world.base[agent] + world.part + j]
        for agent in range(n):
            world.cells[world.base[agent] + world.total + j] = total


def _gather(law: Any, world: World, graph: int) -> int:
    seen = world.seen
    seen.ledger.fill(0.0)
    for agent in range(len(seen.x)):
        me = shifted(pointer_to(world.cells), world.base[agent])
        if law(LEDGER, graph, me):
            return agent
        for j in range(seen.x.shape[1]):
            seen.x[agent, j] = me[memory.X + j]
        for j in range(seen.x.shape[1] if len(world.y) else 0):
            seen.y[agent, j] = me[world.y[agent] + j]
        for j in range(len(seen.ledger)):
            seen.ledger[j] += me[world.exchange + j]
    return -1


def advance(
    law: Any, world: World, post: Post, watch: Watch, block: Block, step: int, stop: int
) -> tuple[int, int, int]:
    """Run from `step` to `stop`; if they are equal, only let the monitor look.

    Gives the step reached, the reason for returning, and the agent whose law failed.
    """
    look_only, unfinished = step == stop, NO_ROW
    while True:
        row, full = step - block.first, post.spare[mail.SPARE_COUNT] < post.reserve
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
            verdict = gauges.observe(watch, step, world.seen)
            if verdict != gauges.RUNNING:
                return step, verdict, -1
            if (gauges.is_full(watch.trace) or gauges.is_full(watch.history)) and not look_only:
                return step, LOG_FULL, -1
        if step == stop or full:
            return step, gauges.RUNNING if step == stop else NEEDS_ROOM, -1
