"""The steps of a run, compiled. In each, awake agents send, messages arrive, and agents step."""

import math
from typing import NamedTuple

from sepleq_actors.agent import memory
from sepleq_actors.agent.kernel import LEDGER, MOVE, RECEIVE, SEND, STEP
from sepleq_actors.base.arrays import Cells, Floats, Ints
from sepleq_actors.base.units import BITS_A_NUMBER
from sepleq_actors.compiled import plant as plants
from sepleq_actors.compiled import post as mail
from sepleq_actors.compiled.plant import Stepper
from sepleq_actors.compiled.pointers import Pointer, call, pointer_to, prefetch, shifted
from sepleq_actors.compiled.post import Post
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.gauges import Seen, Watch
from sepleq_actors.network import counters
from sepleq_actors.network.counters import (
    note_arrival,
)
from sepleq_actors.network.schedule import TICKING, Block
from sepleq_actors.network.sending import Wires, distorted, send

# Why the loop returned, besides what `gauges.observe` has seen.
NEEDS_ROOM, LOG_FULL, LAW_FAILED, BAD_BITS, ASK_MONITOR, WORLD_STOPS, PLANT_TOO_LARGE = range(
    10, 17
)
# What the loop asks of a world.
BEGIN, ADVANCE = range(2)
# What the agents do in one turn. A step has two halves: they send, and later they compute.
REST, ENDS_STEP, BEGINS_STEP = 0, 1, 2
NO_ROW = -1
_LETTERS_AHEAD = 8

# The columns of `Arrays.routes`: where a link's payload comes from and goes to. SENT_AT is 0 for a
# receiver that keeps no ages.
OUTBOX, RECEIVER, HEARD, FRESH, STAMP, INBOX, SENT_AT, ROUTE = range(8)
# Those of `Arrays.agents`. The last two are cells of its own, or 0 where its law needs none.
BASE, LAW, FIRST_LINK, END_LINK, SENDING, INCOMING, AGENT = range(7)


class Arrays(NamedTuple):
    """All of a run that the loop needs, as arrays and numbers."""

    cells: Floats
    bases: Ints
    agents: Ints
    """The links of one whose law has no message end where they begin."""
    routes: Ints
    listeners: Ints
    """For each link, its receiver and its place among that one's. Empty if no law has `receive`."""
    places: Ints
    """By link, where each number that is heard lies in the message. Empty if all laws agree."""
    wires: Wires
    seen: Seen
    kept: Ints
    """For each agent, the cells that a history records; -1 for a field that it lacks."""
    exchange: int
    part: int
    total: int
    width: int
    """The most numbers that any law hears in a message."""
    centralised: bool
    last_step: int
    world: int
    """The address of a function that plays the world, as a law is called; 0 without one."""


def _copy(target: Cells, source: Cells, cells: int) -> None:
    for j in range(cells):
        target[j] = source[j]


def _route(run: Arrays, link: int) -> Pointer[int]:
    route: Pointer[int] = shifted(pointer_to(run.routes), link * ROUTE)
    return route


def _modes(block: Block, row: int) -> Pointer[int]:
    """What each agent does in that step. For NO_ROW it is not to be used."""
    agents = block.modes.shape[1]
    modes: Pointer[int] = shifted(pointer_to(block.modes), max(row, 0) * agents)
    return modes


def _agent(run: Arrays, agent: int) -> Pointer[int]:
    own: Pointer[int] = shifted(pointer_to(run.agents), agent * AGENT)
    return own


def _counts(run: Arrays, link: int) -> Cells:
    counts: Cells = shifted(pointer_to(run.seen.link_counts), link * counters.COLUMNS)
    return counts


def _post(
    run: Arrays, post: Post, block: Block, row: int, link: int, me: Cells, delay: int
) -> None:
    """Keep a copy of the sender's outbox until it is due."""
    step = block.first + row
    due = step + delay
    if due >= run.last_step:
        return
    letter = mail.new_letter(post, due & (mail.BUCKETS - 1))
    letter[mail.LINK] = link
    letter[mail.DUE] = due
    letter[mail.SENT_AT] = step
    letter[mail.BOOT] = me[memory.BOOT]
    letter[mail.EPOCH] = me[memory.EPOCH]
    letter[mail.SEQ] = me[memory.SEQ]
    payload = shifted(me, _route(run, link)[OUTBOX])
    if len(run.places):
        for j in range(run.width):
            k = run.places[link, j]
            number = 0.0 if k < 0 else distorted(run.wires, block, row, link, k, payload[k])
            letter[mail.PAYLOAD + j] = number
    elif run.wires.distorts:
        for j in range(run.width):
            letter[mail.PAYLOAD + j] = distorted(run.wires, block, row, link, j, payload[j])
    else:
        _copy(shifted(letter, mail.PAYLOAD), payload, run.width)


def _send(run: Arrays, post: Post, block: Block, row: int, link: int, me: Cells, bits: int) -> None:
    delay, duplicate_delay = send(
        run.wires, _counts(run, link), block, row, link, block.first + row, bits
    )
    if delay >= 0:
        _post(run, post, block, row, link, me, delay)
    if duplicate_delay >= 0:
        _post(run, post, block, row, link, me, duplicate_delay)


def _turn(
    run: Arrays, post: Post, block: Block, ended: int, finish: int, begin: int
) -> tuple[int, int]:
    """Each agent ends one row's step and begins another's, while its memory is in the cache.

    `ended` counts the steps up to there. Either row may be NO_ROW. Gives the agent that failed,
    or -1, and why.
    """
    was = _modes(block, finish)
    now = _modes(block, begin)
    may_step = STEP if finish != NO_ROW else 0
    may_send = SEND if begin != NO_ROW else 0
    move = MOVE if finish != NO_ROW and len(block.b) else 0
    graph = block.graph[max(finish, begin, 0)]
    n, m = run.seen.x.shape
    for agent in range(n):
        own = _agent(run, agent)
        me = shifted(pointer_to(run.cells), own[BASE])
        operation = move
        operation |= may_step if was[agent] == TICKING else 0
        operation |= may_send if now[agent] == TICKING else 0
        me[memory.NOW] = ended - 1 if operation & STEP else ended
        if move:
            b = shifted(pointer_to(block.b), (finish * n + agent) * m)
            _copy(shifted(me, run.exchange), b, m)
        if operation and call(own[LAW], operation, graph, me):
            return agent, LAW_FAILED
        first = own[FIRST_LINK]
        end = own[END_LINK]
        for link in range(first, end if operation & SEND else first):
            bits = BITS_A_NUMBER * int(me[memory.WIDTH])
            if own[SENDING]:
                if not me[own[SENDING] + link - first]:
                    continue
                declared = me[own[SENDING] + end - first + link - first]
                if not 0 <= declared <= memory.MOST_BITS:
                    return agent, BAD_BITS
                bits = math.ceil(declared)
            _send(run, post, block, begin, link, me, bits)
    return -1, 0


def _expect(run: Arrays, letter: Cells) -> None:
    """On a large graph, waiting for each receiver's memory would take longer than its step."""
    route = _route(run, int(letter[mail.LINK]))
    me = shifted(pointer_to(run.cells), route[RECEIVER])
    for cell in (memory.RUNNING_TOTALS, route[HEARD], route[INBOX] + run.width - 1):
        prefetch(shifted(me, cell))


def _hand_over(run: Arrays, letter: Cells, step: int, graph: int) -> int:
    """Gives the receiver if its law failed, or -1."""
    link = int(letter[mail.LINK])
    payload = shifted(letter, mail.PAYLOAD)
    route = _route(run, link)
    me = shifted(pointer_to(run.cells), route[RECEIVER])
    note_arrival(_counts(run, link), step, letter[mail.SENT_AT])
    boot = letter[mail.BOOT]
    epoch = letter[mail.EPOCH]
    seq = letter[mail.SEQ]
    width = int(me[memory.HEARS]) if len(run.places) else run.width
    if memory.admit(me, route[HEARD], route[FRESH], route[STAMP], boot, epoch, seq):
        _copy(shifted(me, route[INBOX]), payload, width)
        if route[SENT_AT]:
            me[route[SENT_AT]] = letter[mail.SENT_AT]
    if len(run.listeners):
        agent = run.listeners[link, 0]
        own = _agent(run, agent)
        if own[INCOMING]:
            me[own[INCOMING]] = run.listeners[link, 1]
            _copy(shifted(me, own[INCOMING] + 1), payload, width)
            if call(own[LAW], RECEIVE, graph, me):
                return int(agent)
    return -1


def _deliver(run: Arrays, post: Post, step: int, graph: int) -> int:
    bucket = step & (mail.BUCKETS - 1)
    page, on_last_page = mail.take_pages(post, bucket)
    while page != mail.NONE:
        following = post.following[page]
        letters = on_last_page if following == mail.NONE else post.letters.shape[1]
        for place in range(letters):
            if place + _LETTERS_AHEAD < letters:
                _expect(run, mail.letter_at(post, page, place + _LETTERS_AHEAD))
            letter = mail.letter_at(post, page, place)
            if letter[mail.DUE] > step:
                _copy(mail.new_letter(post, bucket), letter, mail.PAYLOAD + run.width)
                continue
            failed = _hand_over(run, letter, step, graph)
            if failed >= 0:
                return failed
        mail.free_page(post, page)
        page = following
    return -1


def _share_total(run: Arrays) -> None:
    n, m = run.seen.x.shape
    for j in range(m):
        total = 0.0
        for agent in range(n):
            total += run.cells[_agent(run, agent)[BASE] + run.part + j]
        for agent in range(n):
            run.cells[_agent(run, agent)[BASE] + run.total + j] = total


def _gather(run: Arrays, graph: int, is_watched: bool) -> int:
    seen = run.seen
    seen.ledger.fill(0.0)
    for agent in range(len(seen.x)):
        me = shifted(pointer_to(run.cells), _agent(run, agent)[BASE])
        me[memory.IS_WATCHED] = is_watched
        if call(_agent(run, agent)[LAW], LEDGER, graph, me):
            return agent
        for j in range(seen.x.shape[1]):
            seen.x[agent, j] = me[memory.X + j]
        for j in range(seen.kept.shape[1]):
            cell = run.kept[agent, j]
            seen.kept[agent, j] = me[cell] if cell >= 0 else math.nan
        for j in range(len(seen.ledger)):
            seen.ledger[j] += me[run.exchange + j]
    return -1


def _next_turn(block: Block, under_way: int, row: int, must_halt: bool, has_world: bool) -> int:
    """
    a step is under way   the turn
    no                    begins the step of that row; or rests, if the loop must halt
    yes                   ends it and begins the next; or only ends it, if anything comes between
    """
    if under_way == NO_ROW:
        return REST if must_halt else BEGINS_STEP
    if must_halt or has_world or block.graph[row] != block.graph[under_way]:
        return ENDS_STEP
    return ENDS_STEP | BEGINS_STEP


def _sample(
    run: Arrays, watch: Watch, block: Block, step: int, is_last: bool, has_plant: bool
) -> int:
    """Gives a reason to return, or NOTHING_NEW."""
    row = step - block.first
    if len(block.b) and row and len(watch.aim.inverse):
        gauges.follow_signal(watch.aim, block.b[row - 1])
    if watch.state[gauges.CALLS_USERS_CODE] and (is_last or not has_plant):
        return ASK_MONITOR
    finding = gauges.observe(watch, step, run.seen)
    if finding == gauges.NOTHING_NEW and gauges.needs_room(watch) and not is_last:
        return LOG_FULL
    return finding


def advance(
    run: Arrays, post: Post, watch: Watch, block: Block, plant: Stepper, step: int, stop: int
) -> tuple[int, int, int]:
    """Run from `step` to `stop`; if they are equal, only let the monitor sample.

    Gives the step reached, the reason for returning, and the agent whose law failed.
    """
    sample_only = step == stop
    under_way = NO_ROW
    cells = pointer_to(run.cells)
    has_plant = len(plant.now) > 0
    has_world = has_plant or run.world != 0
    while True:
        row = step - block.first
        lacks_room = post.spare[mail.SPARE_COUNT] < post.reserve
        is_sampled = sample_only or (under_way != NO_ROW and gauges.is_due(watch.state, step))
        must_halt = step == stop or lacks_room or is_sampled
        turn = _next_turn(block, under_way, row, must_halt, has_world)
        begun = row if turn & BEGINS_STEP else NO_ROW

        if turn & ENDS_STEP and run.centralised:
            _share_total(run)
        if turn & BEGINS_STEP and run.world and call(run.world, BEGIN, row, cells):
            return step, WORLD_STOPS, -1
        if turn & BEGINS_STEP and has_plant:
            plants.show(plant, run.cells, run.bases, block, row)
        failed, why = _turn(run, post, block, step, under_way, begun)
        if failed >= 0:
            return step, why, failed
        if turn & ENDS_STEP and run.world and call(run.world, ADVANCE, row, cells):
            return step, WORLD_STOPS, -1
        moves_plant = turn & ENDS_STEP and has_plant
        if moves_plant and not plants.move(plant, run.cells, run.bases, block, under_way):
            return step, PLANT_TOO_LARGE, -1
        under_way = begun

        if turn & BEGINS_STEP:
            failed = _deliver(run, post, step, block.graph[row])
            if failed >= 0:
                return step, LAW_FAILED, failed
            step += 1
            continue
        if is_sampled:
            is_watched = watch.state[gauges.WATCHED_SAMPLES] > 0
            failed = _gather(run, block.graph[max(row - 1, 0)], is_watched)
            if failed >= 0:
                return step, LAW_FAILED, failed
            if has_plant and not sample_only:
                gauges.give_error(watch.state, plants.goal_error(plant, row - 1))
            reason = _sample(run, watch, block, step, sample_only, has_plant)
            if reason != gauges.NOTHING_NEW:
                return step, reason, -1
        if step == stop:
            return step, gauges.NOTHING_NEW, -1
        if lacks_room:
            return step, NEEDS_ROOM, -1
