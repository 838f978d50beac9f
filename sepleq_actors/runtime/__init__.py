"""The three ways to run a law: actors, a compiled loop, and live agents."""
