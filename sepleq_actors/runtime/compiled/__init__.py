"""One Numba loop over the same laws and schedule as the actors."""
