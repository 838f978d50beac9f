"""What joins a scenario's agents to its world: their fields, their safe actions and timeouts."""

import numpy as np

from sepleq_actors.agent.roles import Role
from sepleq_actors.base.arrays import Floats
from sepleq_actors.world.ports import Port


def ports_of(roles: list[Role], n: int, m: int) -> tuple[Port, Port, Floats]:
    """What the agents sense, what they act with, and their safe actions end to end."""
    senses, acts = (
        Port([(role.law.ports(m, n)[side], role.agents) for role in roles], n) for side in range(2)
    )
    safe = np.zeros(acts.starts[-1])
    for law, _, agents in roles:
        own = law.safe_action(m, n)
        safe[acts.starts[agents, None] + np.arange(len(own))] = own
    return senses, acts, safe


def timeouts_of(roles: list[Role], n: int, h: float) -> Floats:
    """In steps, for each agent's readings."""
    timeouts = np.empty(n)
    for law, _, agents in roles:
        timeouts[agents] = law.timeout / h * (1 + 1e-6)  # Past the rounding of a step.
    return timeouts
