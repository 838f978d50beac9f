"""Runs whose states under release 0f01d54 are kept in trajectories.json."""

import numpy as np

from sepleq_actors import Problem, Scenario

H = 2.5e-3
LAWS = ("robust", "elementwise", "grad", "gdac", "dist_known", "dist", "dac")
FAULTS = {
    "perfect": {},
    "lossy": {
        "network": {"drop": 0.3, "duplicate": 0.2, "latency": {"kind": "uniform", "high": 4 * H}}
    },
    "distorted": {"network": {"noise": 1e-3, "quantum": 1e-4}},
    "eventful": {
        "network": {"drop": 0.2, "burst": 3, "latency": H},
        "clock": {"awake": 0.8},
        "events": [
            {"kind": "restart", "at": 20 * H, "agent": 1},
            {"kind": "update", "at": 30 * H, "agent": 2, "A": np.eye(3), "b": [1, 2, 3]},
            {"kind": "pause", "at": 5 * H, "until": 15 * H, "agent": 3},
            {"kind": "partition", "at": 40 * H, "until": 50 * H, "groups": [[0, 2]]},
        ],
    },
}


def pinned(law, faults, engine):
    return Scenario(
        Problem.random(4, 3),
        {"kind": "switching", "graphs": ["ring", "complete"], "dwell": 7},
        algorithm={"name": law, "alpha": 20, "beta": 0.5, "gamma": 30},
        run={"max_steps": 80, "tolerance": 0, "engine": engine},
        **FAULTS[faults],
    )
