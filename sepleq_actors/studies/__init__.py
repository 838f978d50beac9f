"""Questions that take analysis or many runs."""
