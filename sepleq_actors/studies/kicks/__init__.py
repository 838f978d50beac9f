"""Stability, by a kick. docs/explanation/stability.md has the method and its limits.

Runs repeat exactly. So two runs on one seed, one of them with a tiny kick, differ only by the
kick's effect. Noise and forcing cancel in it, and it needs no model of the law or the world.

playing    one run, with every step's readings, actions and x
fading     how fast one effect fades or grows
trying     finds a kick and a length of run that show that
chance     the same over many seeds, where they differ
moments    the fit of the mean square
"""
