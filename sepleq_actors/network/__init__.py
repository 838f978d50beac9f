"""Latency, loss, clocks and events, from their settings to each message's fate."""
