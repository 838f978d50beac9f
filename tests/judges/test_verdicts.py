"""A verdict doesn't depend on units, waits where it should, and gives advice that works."""

import numpy as np
import pytest
from generated import one_slow_link
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import hilbert
from support import ROOT, H, result_of, scenario

from sepleq_actors import InputError, Law, Problem, Scenario, check, describe, simulate_blocking

CASES = ROOT / "tests" / "cases"
DEAD = {"links": [{"sender": 1, "receiver": 0, "drop": 1}]}


@pytest.mark.parametrize("law", ["krylov", "elementwise", "robust", "gdac", "push_pull"])
@settings(max_examples=15)
@given(st.lists(st.floats(-6, 6), min_size=3, max_size=3), st.integers(0, 99))
def test_no_law_converges_to_a_wrong_coefficient_in_any_units(law, decades, seed):
    rng, scale = np.random.default_rng(seed), 10.0 ** np.array(decades)
    rows = rng.normal(size=(24, 3))
    y = rows @ [1, 2, 3] + rng.normal(0, 0.1, 24)
    problem = Problem.from_measurements(np.arange(24) % 4, rows * scale, y)
    result = result_of(problem, "ring", law, run={"max_steps": 5_000})
    right = np.allclose(result.states * scale, np.linalg.lstsq(rows, y, rcond=None)[0], 1e-7, 0)
    assert right or result.status != "converged"
    assert result.status == "converged" or law not in ("krylov", "elementwise")


@pytest.mark.parametrize("law", ["krylov", "robust", "elementwise"])
def test_a_singular_system_is_named(law):
    problem = Problem.from_rows([[1, 1, 0], [2, 2, 0], [0, 0, 1]], [1, 2, 3], 3)
    result = result_of(problem, "ring", law)
    assert result.status == "converged"
    assert "singular, with rank 2 of 3" in " ".join(result.warnings)


@pytest.mark.parametrize("law", ["robust", "elementwise", "krylov"])
@pytest.mark.parametrize(
    "network",
    [
        {"drop": lambda rng, t, links: np.tile((t > 0.02) & (t < 30), (len(links), 1)).T},
        {"latency": lambda rng, t, links: np.tile(np.maximum(30 - t, 0), (len(links), 1)).T},
    ],
    ids=["outage", "messages on their way"],
)
def test_a_run_that_waits_is_not_biased(law, network):
    result = result_of(
        Problem.random(4, 3), "ring", law, network=network, run={"max_steps": 20_000}
    )
    assert result.status in ("converged", "max_steps")
    assert result.steps > 12_000


def test_patience_grows_with_the_networks_waits():
    idle = Law(name="idle", message={"x": 1}, send=lambda me: None, step=lambda me: None)
    quick, slow = (
        result_of(algorithm=idle, network={"latency": k * H}, run={"engine": "actors"})
        for k in (0, 100)
    )
    assert (quick.status, quick.steps) == ("biased", 500)
    assert (slow.status, slow.steps) == ("biased", 2_020)


def test_no_run_converges_where_rounding_decides_the_solution():
    first = scenario(Problem.from_rows(hilbert(12), np.ones(12), 3), "ring", "krylov")
    at_the_reference = first.replace({"problem.start": first.target.reference.x})
    assert simulate_blocking(at_the_reference).status == "limited"


@pytest.mark.parametrize("seed", range(12))
def test_chosen_gains_bear_one_slow_link(seed):
    assert simulate_blocking(one_slow_link(seed)).status in ("converged", "max_steps")


def test_chosen_gains_bear_an_update_that_enlarges_a():
    events = [{"kind": "update", "agent": 2, "at": 1, "A": 10 * np.eye(3)}]
    assert result_of(events=events).status == "converged"


def test_elementwise_bears_delay():
    assert result_of(algorithm="elementwise", network={"latency": 20 * H}).status == "converged"


LEAVE = [{"kind": "leave", "agent": 2, "at": 0.01}]
ENDINGS = {
    "loss": ("biased", {"algorithm": "gdac", "network": {"drop": 0.2}}),
    "a dead link": ("biased", {"graph": "complete", "network": DEAD}),
    "an agent gone": ("biased", {"graph": "complete", "events": LEAVE}),
    "high gains": ("diverged", {"algorithm": {"name": "robust", "beta": 1e3}}),
    "a short budget": ("max_steps", {"run": {"max_steps": 300}}),
    "a late event": ("max_steps", {"events": [{**LEAVE[0], "kind": "restart", "at": 2_000}]}),
    "conditioning": ("max_steps", {"problem": Problem.random(10, 3, condition=1e5)}),
    "noise": ("max_steps", {"network": {"noise": 1e-6}, "run": {"max_steps": 50_000}}),
    "rounding": ("limited", {"algorithm": "krylov", "run": {"tolerance": 1e-19}}),
}


@pytest.mark.parametrize("cause", ENDINGS)
def test_following_the_advice_solves_the_case(cause):
    status, sections = ENDINGS[cause]
    first = scenario(**sections)
    result = simulate_blocking(first)
    assert result.status == status
    assert result.advice in describe(result)
    assert simulate_blocking(first.replace(result.remedy)).status == "converged"


@pytest.mark.parametrize(
    ("sections", "law"),
    [
        ({}, "robust"),
        ({"problem": Problem.random(10, 3, condition=1e4)}, "krylov"),
        ({"problem": Problem.random(10, 3, condition=1e4), "run": {"tolerance": 0}}, "robust"),
        ({"graph": "complete", "network": DEAD}, "krylov"),
    ],
)
def test_the_default_law(sections, law):
    assert scenario(algorithm={}, **sections).law.name == law


def test_more_digits_by_standardising():
    first = Scenario.load(CASES / "timestamps" / "scenario.toml")
    result = simulate_blocking(first)
    assert result.status == "limited"
    assert "digits" in describe(result)
    better = simulate_blocking(first.replace(result.remedy))
    assert better.status == "converged"
    np.testing.assert_allclose(better.solution, [-236091.111, 1.38888889e-4], rtol=1e-8)


@pytest.mark.parametrize(("graph", "condition"), [("g1", 5), ("g1", 10), ("g2", 10), ("random", 3)])
def test_the_estimate_behind_the_default_is_within_twofold(graph, condition):
    built = scenario(Problem.random(10, 5, condition=condition), graph)
    assert 0.5 < simulate_blocking(built).steps / check(built)["rough_steps"] < 2


def test_extreme_data_ends_in_words():
    tiny = Problem(Problem.random(4, 3).A * 1e-170, Problem.random(4, 3).b * 1e-170)
    with pytest.raises(InputError, match="Multiply all data"):
        result_of(tiny, "ring", "robust")
    for law in (None, "krylov"):
        result = result_of(tiny, "ring", law)
        np.testing.assert_allclose(result.solution, np.linalg.solve(tiny.A.sum(0), tiny.b.sum(0)))
    rows = np.random.default_rng(0).normal(size=(60, 3))
    offset = Problem.from_measurements(
        4, rows[:, :2], rows.sum(axis=1) + 1e12, intercept=True, standardise=True
    )
    for law in (None, "krylov", "robust"):
        result = result_of(offset, "ring", law)
        assert (result.status, result.steps < 50_000) == ("limited", True)
