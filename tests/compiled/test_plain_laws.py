"""The seldom-taken branches of the built-in laws, in plain Python and compiled."""

import numpy as np
import pytest
from support import H

from sepleq_actors import Problem, Scenario, simulate_blocking
from sepleq_actors.compiled import upgrade

UNITS = np.array([1e-4, 1, 1e4])
EASY = 4 * np.eye(3) + np.random.default_rng(0).normal(size=(3, 3))
BAD_DATA_PUT_RIGHT = [
    {"kind": "update", "at": 30 * H, "agent": 1, "b": [1e140, 0, 0]},
    {"kind": "update", "at": 120 * H, "agent": 1, "b": [1, 1, 1]},
]
RESTARTS = [{"kind": "restart", "at": step * H, "agent": 2} for step in (8, 17, 26)]

CASES = {
    "few directions suffice": ("krylov", np.eye(40) + np.ones((40, 40)), []),
    "the space closes at once": ("krylov", np.eye(3), []),
    "bad data put right": ("krylov", EASY, BAD_DATA_PUT_RIGHT),
    "restarts within a cycle": ("krylov", EASY, RESTARTS),
    "krylov in raw units": ("krylov", EASY * UNITS, []),
    "elementwise in raw units": ("elementwise", EASY * UNITS, []),
    "many rows": ("gdac", np.eye(40), []),
}


@pytest.mark.parametrize("case", CASES)
def test_plain_and_compiled_laws_take_the_same_steps_to_the_solution(case, monkeypatch):
    law, A, events = CASES[case]
    problem = Problem([A] * 3, np.ones((3, len(A))))
    run = {"max_steps": 500, "tolerance": 0}
    built = Scenario(problem, "complete", algorithm=law, events=events, run=run)
    compiled = simulate_blocking(built.replace({"run.compile": True}))

    monkeypatch.setattr(upgrade, "_kernels", {})
    monkeypatch.setattr(upgrade, "_WORTH_IT", np.inf)
    plain = simulate_blocking(built)
    assert plain.states.tobytes() == compiled.states.tobytes()
    solution = np.linalg.solve(A, np.ones(len(A)))
    np.testing.assert_allclose(plain.states, [solution] * 3, rtol=1e-5)
