"""No verdict without evidence: correct laws are never called wrong, and broken ones are caught."""

import threading

import numpy as np
import pytest
from known_laws import AVERAGING, BROKEN, CORRECT, SGD, consensus, diminishing_step, on_inputs, pull
from support import on_each_engine, result_of, scenario

from sepleq_actors import (
    AgentError,
    Problem,
    Scenario,
    Sweep,
    describe,
    load_result,
    plot_results,
    save_result,
    simulate_blocking,
    stress,
    sweep,
    write_report,
)
from sepleq_actors.actors import simulate


@pytest.mark.parametrize("name", CORRECT)
@pytest.mark.slow
def test_a_correct_law_is_not_called_wrong_on_any_seed(name):
    for seed in range(20):
        result = simulate_blocking(CORRECT[name](seed))
        assert result.status in ("converged", "max_steps"), describe(result)
        assert result.status == "converged" or result.goal == "linear"


@pytest.mark.slow
@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_law_is_caught(name):
    broken, by = BROKEN[name]
    result = simulate_blocking(broken)
    if by == "run":
        lead = "What was seen" if name in ("a forgotten reply", "a leak") else "The evidence"
        assert result.status in ("biased", "diverged")
        assert result.status == "diverged" or f"{lead}: {result.evidence}." in describe(result)
        return
    assert result.status == "converged"
    lasts = by.startswith("lasting")
    report = stress(broken, [by.removeprefix("lasting_")], tries=3, lasting=lasts, workers=1)
    # That law declares no conserved sum, and its state keeps changing, so nothing is proved.
    endings = ("stalled",) if name == "mass counted twice" else ("wrong", "diverged")
    assert report.findings[by].ending in endings
    assert not lasts or report.borne == [by.removeprefix("lasting_")]


@pytest.mark.parametrize(
    ("name", "words"),
    [("a constant step", "reads no clock"), ("a forgotten reply", "came to agree")],
)
def test_the_summary_quotes_the_evidence(name, words):
    assert words in describe(simulate_blocking(BROKEN[name][0]))


def test_a_law_that_calls_a_wrong_x_final_is_biased():
    def step(me):
        me.final[0] = me.tick > 3

    result = simulate_blocking(on_inputs(consensus("sure", step, in_rounds=True)))
    assert (result.status, "final" in result.evidence) == ("biased", True)


@on_each_engine
def test_an_oscillation_that_every_look_misses_is_not_stopped(engine):
    def flip(me):
        me.x *= -1

    result = simulate_blocking(on_inputs(consensus("flip", flip)).replace({"run.engine": engine}))
    assert np.ptp(result.trace["relative_error"]) == 0
    assert (result.status, result.levelled, result.evidence) == ("max_steps", True, "")


def test_no_cause_is_named_that_was_not_seen():
    events = [{"kind": "leave", "agent": 1, "at": 0.005}]
    result = simulate_blocking(on_inputs(AVERAGING, events=events))
    assert "It ran with an agent that is away" in describe(result)
    assert "loss" not in describe(result)


def test_a_level_error_is_reported_as_that_everywhere(tmp_path):
    noisy = on_inputs(SGD)
    result = simulate_blocking(noisy)
    late = result.trace["relative_error"][result.trace["step"] > 1_500]
    assert result.steady_error == pytest.approx(np.sqrt(np.mean(late**2)))
    assert describe(result).startswith("Levelled off")
    assert "run.max_steps" not in result.remedy
    assert simulate_blocking(noisy.replace(result.remedy)).status == "converged"
    assert "levelled off" in plot_results(result).get_suptitle()
    save_result(result, tmp_path / "run", formats=())
    assert describe(load_result(tmp_path / "run")) == describe(result)
    write_report(result, tmp_path / "page.html")
    assert 'class="verdict neutral"' in (tmp_path / "page.html").read_text()
    sweep(noisy, {"network.drop": [0]}, out=tmp_path / "sweep", engine="actors", workers=1)
    stored = Sweep.load(tmp_path / "sweep")
    assert stored.rows[0]["steady_error"] == result.steady_error
    assert "1 levelled off" in stored.table()[1]


def test_the_steps_promised_are_enough_for_an_error_that_falls_as_a_power():
    slow = on_inputs(consensus("dgd", diminishing_step), 1_000).replace({"run.tolerance": 5e-4})
    result = simulate_blocking(slow)
    assert (result.status, result.levelled) == ("max_steps", False)
    assert simulate_blocking(slow.replace(result.remedy)).status == "converged"


def test_a_short_run_says_that_its_steps_are_rounded_up():
    short = scenario(Problem.random(4, 2), "ring", "flood", run={"engine": "actors"})
    assert "run.sample_every = 1" in describe(simulate_blocking(short))
    assert "rounded up" not in describe(simulate_blocking(short.replace({"run.sample_every": 1})))
    assert "rounded up" not in describe(result_of())


@pytest.mark.slow
def test_stress_judges_a_tracking_run_against_the_calm_one():
    moving = {
        "signal": {"kind": "sine", "amplitude": 0.1, "frequency": 0.1},
        "run": {"max_steps": 8_000},
    }
    inputs = Problem.average([1.0, 4.0, 2.0, 9.0])
    report = stress(Scenario(inputs, "ring", algorithm="dac", **moving), ["partition"], tries=3)
    assert report.findings["partition"].ending == "wrong"
    assert report.findings["partition"].result.steady_error > 2 * report.calm_error
    assert stress(Scenario(inputs, "ring", algorithm="robust", **moving), ["partition"], tries=3).ok


def test_stress_judges_a_level_run_against_the_calm_one():
    report = stress(on_inputs(SGD), ["loss"], tries=2, workers=1)
    assert report.ok
    assert "recovers once it stops" in str(report)
    assert "never end were not tried" in str(report)


def test_a_lasting_finding_replays():
    fragile = scenario(Problem.random(4, 3), "ring", "gdac")
    found = stress(fragile, ["duplicate"], tries=1, lasting=True).findings
    assert found["lasting_loss"].words.startswith("a steady loss of 1% leaves it")
    assert found["lasting_delay"].words.startswith("a steady delay of 2.5ms")
    assert simulate_blocking(found["lasting_loss"].scenario).status == "biased"
    assert stress(fragile.replace({"algorithm.name": "robust"}), ["loss"], tries=1, lasting=True).ok


def test_a_flat_curve_gets_an_axis_a_decade_tall():
    flat = on_inputs(consensus("idle", lambda me: None), 100).replace({"run.tolerance": 0})
    low, high = plot_results({"idle": simulate_blocking(flat)}).axes[0].get_ylim()
    assert high > 10 * low


def test_replacing_an_array_says_what_to_write():
    def step(me):
        me.x = me.x + pull(me)

    with pytest.raises(AgentError, match=r"write me.x\[:\] ="):
        simulate_blocking(on_inputs(consensus("replacing", step)))


def test_a_long_plain_run_suggests_the_compiled_engine_once(monkeypatch, caplog):
    monkeypatch.setattr(simulate, "_LONG_RUN_SECONDS", 0)
    monkeypatch.setattr(simulate, "_has_suggested", threading.Event())
    with caplog.at_level("INFO", "sepleq_actors"):
        for _ in range(2):
            simulate_blocking(on_inputs(AVERAGING))
    assert caplog.text.count('run.engine = "compiled"') == 1
