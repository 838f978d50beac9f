"""What carries messages between live agents, and the bytes that it carries."""
