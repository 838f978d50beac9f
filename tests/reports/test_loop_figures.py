"""Figures and tables of closed loops."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from platoon import platoon
from scipy import stats

from sepleq_actors import (
    InputError,
    plot_agents,
    plot_graph,
    plot_results,
    simulate_blocking,
    sweep,
)
from sepleq_actors.reports.tables import table_lines

CARS = platoon(3).replace({"run.duration": "2s", "run.record": "states"})


@pytest.fixture(scope="module")
def runs():
    changes = {f"k={k}": {"algorithm.params.k_p": k} for k in (1, 2)}
    return {name: simulate_blocking(CARS.replace(own)) for name, own in changes.items()}


def test_agents_under_a_world_are_drawn_by_their_readings_and_actions(runs):
    panels = plot_agents(runs["k=1"]).axes
    assert [axes.get_ylabel() for axes in panels[::5]] == ["sensed radar[0]", "commanded command"]
    commands = runs["k=1"].history.action["command"]
    np.testing.assert_array_equal(panels[-1].lines[2].get_ydata(), commands[:, 2, 0])


def test_an_agent_keeps_its_colour_and_a_controller_its_style(runs):
    (axes,) = plot_results(runs, measure="acceleration").axes
    styles = np.array([(line.get_color(), line.get_linestyle()) for line in axes.lines])
    assert styles[:3, 0].tolist() == styles[3:, 0].tolist() and len({*styles[:, 0]}) == 3
    assert styles[:, 1].tolist() == ["-"] * 3 + ["--"] * 3
    assert [text.get_text() for text in axes.get_legend().texts] == ["k=1", "k=2", "0", "1", "2"]


def test_a_plot_of_one_panel_goes_into_the_users_axes(runs):
    figure = Figure(figsize=(3, 2))
    left, right = figure.subplots(1, 2)
    assert plot_results(runs, measure="closing", ax=left) is figure
    assert plot_graph(runs["k=1"], ax=right) is figure
    assert (len(left.lines), figure.get_size_inches().tolist(), figure.legends) == (2, [3, 2], [])
    with pytest.raises(InputError, match="has 2 panels"):
        plot_results(runs["k=1"], ax=left)
    with pytest.raises(InputError, match="labels: takes a dict"):
        plot_results(runs, labels=["a"])


def test_a_table_of_loops_has_their_measures_and_not_their_bytes(runs):
    header, first, _ = table_lines(runs)
    assert "acceleration.peak" in header and "bytes" not in header
    assert f"{runs['k=1'].peaks['closing']:.4g}" in first
    assert table_lines(runs, "csv", ["closing.max"])[0].endswith("passed,closing.max")


def test_a_sweep_shows_the_mean_with_its_interval_and_the_measures_asked_for():
    done = sweep(CARS, {"network.drop": [0.5, 0.9]}, seeds=4, engine="actors", workers=1)
    values = [row["closing.peak"] for row in done.rows[:4]]
    (axes,) = plot_results(done, measure="closing.peak", statistic="mean").axes
    assert axes.lines[0].get_ydata()[0] == pytest.approx(np.mean(values))
    corners = axes.collections[0].get_paths()[0].vertices
    interval = stats.ttest_1samp(values, 0).confidence_interval()
    assert np.unique(corners[corners[:, 0] == 0.5, 1]) == pytest.approx(interval)
    header, first, _ = done.table(measures=["closing.peak"])
    assert (header[-1], first[-1]) == ("closing.peak", f"{np.median(values):.4g}")
