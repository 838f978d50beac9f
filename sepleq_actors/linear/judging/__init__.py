"""What judging a run needs of the linear system: its solution of the moment, and advice."""
