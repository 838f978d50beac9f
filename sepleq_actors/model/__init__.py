"""What a user writes: a graph, a law or a behaviour, and a world."""
