"""What one live agent is told, from Python, a file or a scenario."""
