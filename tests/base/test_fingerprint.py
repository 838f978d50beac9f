"""Objects count by their content, and what has none never passes for unchanged."""

import functools
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, sparse, stats
from support import scenario

from sepleq_actors import InputError, Problem, simulate_blocking, sweep
from sepleq_actors.base.fingerprint import Opaque, fingerprint
from sepleq_actors.scenario.registry import find_law


class Config:
    def __init__(self, scale):
        self.scale = scale

    def draw(self):
        return self.scale


class Slotted:
    __slots__ = ("scale",)
    __init__ = Config.__init__


HOLDERS = {
    "frozen": lambda v: stats.expon(scale=v),
    "bound": lambda v: stats.expon(scale=v).rvs,
    "generator": np.random.default_rng,
    "draw": lambda v: np.random.default_rng(v).normal,
    "frame": lambda v: pd.DataFrame({"a": np.r_[np.zeros(500), v, np.zeros(500)]}),
    "objects": lambda v: np.array([None] * 2_000 + [v] + [None] * 2_000),
    "sparse": lambda v: sparse.eye(3, format="csr") * v,
    "spline": lambda v: interpolate.interp1d([0, 1], [0, v]),
    "vectorised": lambda v: np.vectorize(lambda t: v),
    "cached": lambda v: functools.cache(lambda t: v),
    "behind a method": Config,
    "slots": Slotted,
    "class attribute": lambda v: type("Kind", (), {"scale": v, "draw": Config.draw})(),
}


@pytest.mark.parametrize("kind", HOLDERS)
def test_an_object_counts_by_all_that_it_holds(kind):
    def of(value):
        holder = HOLDERS[kind](value)
        return fingerprint(lambda: holder.draw())

    assert of(1) == of(1) != of(2)


def test_a_distribution_is_the_same_in_another_process():
    program = (
        "from scipy import stats; from sepleq_actors.base.fingerprint import fingerprint; "
        "print(fingerprint(stats.expon(scale=2)))"
    )
    theirs = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert theirs.strip() == fingerprint(stats.expon(scale=2))


@pytest.mark.slow
def test_a_sweep_notices_another_distribution(tmp_path):
    def run(scale):
        delays = stats.expon(scale=scale)

        def latency(rng, times, links):
            return delays.rvs((len(times), len(links)), random_state=rng)

        built = scenario(Problem.random(3, 2), "ring", "flood", network={"latency": latency})
        done = sweep(built, {"network.drop": [0]}, out=tmp_path, workers=1, formats=())
        return done.rows[0]["steps"]

    assert run(0.001) == run(0.001)
    with pytest.raises(InputError, match="has changed"):
        run(0.05)


@pytest.mark.slow
def test_a_sweep_whose_model_cant_be_sent_by_value_runs_and_resumes(tmp_path, monkeypatch):
    (tmp_path / "guarded.py").write_text(
        "import threading\nLOCK = threading.Lock()\n"
        "def drop(rng, times, links):\n"
        "    with LOCK:\n"
        "        return rng.random((len(times), len(links))) < 0.1\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    from guarded import drop

    built = scenario(Problem.random(3, 2), "ring", "flood", network={"drop": drop})
    arguments = {"vary": {"title": ["a"]}, "out": tmp_path / "out", "workers": 1, "formats": ()}
    assert sweep(built, **arguments).rows[0]["status"] == "converged"
    assert sweep(built, **arguments, seeds=2).rows[1]["status"] == "converged"


@pytest.mark.parametrize("name", ["admm", "krylov", "gdac"])
def test_renaming_a_law_changes_no_run(name):
    rows = np.random.default_rng(0).normal(size=(30, 3))
    problem = Problem.from_measurements(4, rows[:, :2], rows[:, 2])
    sections = {"network": {"drop": 0.3}, "run": {"engine": "actors", "max_steps": 60}}
    ring = {"kind": "ring", "undirected": True}
    ours, renamed = (
        simulate_blocking(scenario(problem, ring, law, **sections)).states
        for law in (name, replace(find_law(name), name="mine"))
    )
    np.testing.assert_array_equal(ours, renamed)


def test_properties_static_methods_and_partial_calls_count_by_what_they_do():
    def with_value(value):
        class Model:
            own = property(lambda self: value)

        class Other:
            own = staticmethod(lambda: value)

        return [fingerprint(each) for each in (Model, Other, partial(max, value))]

    assert with_value(1) == with_value(1)
    assert not {*with_value(1)} & {*with_value(2)}


def test_a_value_too_deep_to_see_has_no_fingerprint():
    nested = []
    for _ in range(200):
        nested = [nested]
    with pytest.raises(Opaque):
        fingerprint(nested)
