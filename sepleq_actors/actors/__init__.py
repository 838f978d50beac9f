"""Agents, a clock and a monitor as tasks, in virtual time."""
