"""What a `krylov` agent sends and remembers."""

from sepleq_actors.algorithms.law import Fields

# A round's id is ordered as a tuple. RANK is minus the root's index, so the lowest index wins.
TERM, RANK, BOOT, NUMBER = range(4)
# What a round sums, in `total` and in `size`.
(
    ROLL_CALL,  # nothing
    RESIDUAL,  # b − A·probe, and |b| + |A|·|probe|
    COLUMNS,  # |diag A|, and |A|ᵀ·probe
    ROWS,  # as PRODUCT
    PRODUCT,  # A·probe, and |A|·|probe|
) = range(5)
# The counts that every round sums too. The last two change whenever anyone's data may have.
AGENTS, B_SIZE, LOPSIDED, UPDATES, BOOTS, COUNTS = range(6)
# The cells of `verdict`, and the values of its STATUS.
STATUS, RELATIVE_RESIDUAL, ERROR, VERDICT = range(4)
NONE, VERIFIED, UNSOLVED = range(3)

MESSAGE: Fields = {
    "round": 4,
    "cycle": 1,  # the number of the round with which it began
    "kind": 1,
    "probe": "m",
    "tree": "n",  # each member's parent in this round, plus 1; 0 for the others
    "agent": 1,  # the sender's index
    "total": "m",
    "size": "m",
    "counts": COUNTS,
    "roll": "n",  # the same as tree, for those whose messages have reached the sender
    "tickets": "n",  # for each of those, its boot plus its tick on joining this round
    "answer": "m",
    "verdict": VERDICT,
    "members": "n",  # the tickets with which the answer's cycle began
}

# The cells of `timers`, in this agent's own ticks.
JOINED, LAST_MEMBER, ROLL_TOOK, PATIENCE, LAST_CALL, TIMERS = range(6)
# The cells of `progress`, which the root keeps.
(
    PASSES,  # corrections of x in this cycle; -1 before its first residual
    BALANCINGS,
    LAST_NORM,
    FROM_ZERO,
    CONDITION,
    CYCLE_UPDATES,
    CYCLE_BOOTS,
    JUDGED,  # 1 while the verdict is of the data that those two counts stand for
    PROGRESS,
) = range(9)

STATE: Fields = {
    **MESSAGE,
    "frozen": lambda m, n: m * m + m,  # A by rows, then b
    "own": lambda m, n: 2 * m,  # this agent's terms of total and size
    "own_counts": COUNTS,
    "updates": 1,
    "timers": TIMERS,
    # Any agent may come to steer, and only then touches the rest.
    "progress": PROGRESS,
    "cycle_members": "n",
    "left": "m",
    "right": "m",
    "residual": "m",
    "terms": "m",
    "gmres": lambda m, n: 3 * m * m + 3 * m + 2,
}
