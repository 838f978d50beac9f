"""What the actors, the compiled engine and live agents share: memory, messages and the monitor."""
