"""Runs of the released laws. Release 0f01d54 wrote trajectories.json for `pinned`."""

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


ALL_LAWS = (*LAWS, "krylov", "push_diging", "push_pull", "asy_sonata", "admm")
LATER_FAULTS = {
    "perfect": {},
    "ordered": {
        "network": {
            "drop": 0.2,
            "duplicate": 0.2,
            "ordered": True,
            "latency": {"kind": "uniform", "high": 4 * H},
        },
        "clock": {"awake": 0.8},
    },
    "eventful": FAULTS["eventful"],
}


def later(law, faults, engine):
    """Runs whose states and link tables under release fac851e are kept in later.json."""
    rng = np.random.default_rng(0)
    return Scenario(
        Problem.from_measurements(4, rng.normal(size=(20, 3)), rng.normal(size=20)),
        "complete",
        algorithm=law,
        run={"max_steps": 60, "tolerance": 0, "engine": engine},
        **LATER_FAULTS[faults],
    )
