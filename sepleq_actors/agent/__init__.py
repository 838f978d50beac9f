"""The node that drives one law: its memory, its views and its messages."""
