"""What a `krylov` agent sends and remembers."""

from sepleq_actors.model.fields import Fields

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

STATE: Fields = {
    **{name: shape for name, shape in MESSAGE.items() if name != "agent"},
    "cycle": (),
    "kind": (),
    # This agent's data as the cycle found it, and its terms of the round's sums.
    "A": ("m", "m"),
    "b": "m",
    "own_total": "m",
    "own_size": "m",
    "own_counts": COUNTS,
    "updates": (),
    # In this agent's own ticks.
    "joined_at": (),
    "member_at": (),
    "roll_took": (),
    "patience": (),
    "cycles_missed": (),  # in a row, as no member
    "root_restarts": (),  # since the last verdict
    # Any agent may come to steer, and only then touches the rest.
    "phase": (),
    "passes": (),  # corrections of x in this cycle
    "balancings": (),
    "last_norm": (),
    "from_zero": (),
    "condition": (),
    "misfit": (),
    "cycle_updates": (),
    "cycle_boots": (),
    "judged": (),  # 1 while the verdict is of the data that those two counts stand for
    "concluded_at": (),
    "cycle_members": "n",
    "left": "m",
    "right": "m",
    "residual": "m",
    "terms": "m",
    "witness": "m",  # the solution for an arbitrary right side, which shows the condition
    # See `gmres`.
    "V": ("m", "m"),
    "Q": ("m", "m"),
    "R": ("m", "m"),
    "source": "m",
    "along": "m",
    "rest": "m",
    "directions": (),
    "kept": (),
}
