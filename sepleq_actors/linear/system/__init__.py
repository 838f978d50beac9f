"""The agents' A and b, the form in which laws run on them, and their solution."""
