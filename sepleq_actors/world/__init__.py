"""One run's world: the order of a step, the agents' ports, and its links."""
