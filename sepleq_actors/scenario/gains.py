"""Gains for the user who gives none."""
from typing import NamedTuple
import numpy as np

class Gains(NamedTuple):
    alpha: float
    beta: float
    gamma: float

def choose_gains(law, given, A, graphs, h, age, tick_rate):
    d = max(g.sending_weight.max() for g in graphs.members)
    return Gains(given.alpha or .3/(h*d), given.beta or .1/(h*len(A)*np.linalg.norm(A,2,axis=(1,2)).max()**2), given.gamma or .3/(h*d))
