"""Agents on the wall clock, inside a host's event loop."""
