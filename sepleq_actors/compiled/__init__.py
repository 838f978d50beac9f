"""All that knows of Numba: compiled laws, and one loop over the same schedule as the actors."""
