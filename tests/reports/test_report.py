"""The HTML report, in a real browser."""

import re
import shutil
from contextlib import ExitStack
from itertools import pairwise

import pytest
from platoon import platoon
from playwright.sync_api import sync_playwright
from support import ROOT, result_of, sepleq
from worlds import robots

from sepleq_actors import Problem, Sweep, simulate_blocking, sweep, write_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed"),
]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture
def show():
    """Opens a file. No page may log an error, or ask for anything but itself."""
    faults = []

    def open_page(path):
        # Not before, since Playwright holds the thread's event loop.
        playwright = stack.enter_context(sync_playwright())
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(offline=True)
        page.on("console", lambda entry: entry.type == "error" and faults.append(entry.text))
        page.on("pageerror", faults.append)
        page.on(
            "request",
            lambda asked: (
                asked.url not in (path.as_uri(), "about:blank") and faults.append(asked.url)
            ),
        )
        page.goto(path.as_uri())
        return page

    with ExitStack() as stack:
        yield open_page
    assert not faults


def set_clock(page, seconds):
    move = "(slider, to) => { slider.value = to; slider.dispatchEvent(new Event('input')); }"
    page.locator("#time").evaluate(move, seconds)


def slider_changes(page, name, place):
    before = page.locator(f"#{name}").screenshot()
    set_clock(page, place)
    return page.locator(f"#{name}").screenshot() != before


def of_chart(page, name, code):
    return page.locator(f"#{name}").evaluate(f"chart => {code}")


def fits_a_telephone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    page.reload()
    widths = page.evaluate(
        "[...document.querySelectorAll('.js-plotly-plot')].map(c => c._fullLayout._size.w)"
    )
    return page.evaluate("document.documentElement.scrollWidth") <= 390 and min(widths) > 180


@pytest.mark.parametrize(("case", "link"), [("dead-link", "9 → 3"), ("slow-link", "2 → 3")])
def test_the_graph_names_the_guilty_link_and_the_sliders_work(show, tmp_path, case, link):
    changes = "--set", "algorithm.name=robust", "--set", "run.engine=compiled"
    file = ROOT / "tests" / "cases" / case / "scenario.toml"
    ran = sepleq("run", file, *changes, "--out", tmp_path, "--report")
    page = show(tmp_path / "report.html")
    assert page.locator(".verdict").inner_text() == ran.stdout.splitlines()[0]
    assert page.locator("#graph .annotation-text").all_text_contents() == [link]
    assert page.locator("#unknown-0 .scatterlayer .trace").count() > 2
    first, second = (page.locator(f"#unknown-{j} .main-svg").first.bounding_box() for j in (0, 1))
    assert first["x"] + first["width"] <= second["x"] + 1
    assert slider_changes(page, "graph", "0")
    assert slider_changes(page, "messages", "0.1")


def test_names_and_titles_stay_text(show, tmp_path):
    names = ["</script><img src=x>", "<a href='x'>b</a>", "a&lt;b"]
    made = Problem.random(3, 3)
    problem = Problem(made.A, made.b, names=names, unknowns=names)
    run = {"max_steps": 50, "record": ["states", "messages"]}
    write_report(result_of(problem, "ring", title=names[0], run=run), tmp_path / "r.html")
    page = show(tmp_path / "r.html")
    assert page.locator("h1").inner_text() == names[0]
    assert page.locator("#graph .textpoint").all_text_contents() == names
    assert page.locator("img, a[href='x']").count() == 0


def test_a_thousand_agents(show, tmp_path):
    run = {"max_steps": 300, "record": ["states", "messages"]}
    result = result_of(Problem.random(1_000, 3), "random", network={"drop": 0.1}, run=run)
    write_report(result, path := tmp_path / "r.html")
    assert path.stat().st_size < 10e6
    assert slider_changes(show(path), "graph", "0")


def test_a_sweep(show, tmp_path):
    write_report(Sweep.load(ROOT / "tests" / "stored" / "sweep-2"), tmp_path / "r.html")
    page = show(tmp_path / "r.html")
    assert page.locator("#measure").input_value() == "relative_error"
    assert page.locator("#measures .js-plotly-plot").count() == 2
    assert "krylov" in page.locator("table").inner_text()


def test_the_graph_has_the_robots_where_they_are_and_the_links_that_are_up(show, tmp_path):
    write_report(result := simulate_blocking(robots()), tmp_path / "report.html")
    page = show(tmp_path / "report.html")
    assert slider_changes(page, "graph", "0")
    up = result.links_up[0]
    assert not up.all()
    assert page.locator("#graph-count").inner_text().startswith(f"{up.sum()} of {len(up)} ")
    assert of_chart(page, "graph", "chart.data.at(-1).x") == result.positions[0, :, 0].tolist()
    assert page.locator("#graph .colorbar").count() == 0


def test_a_platoons_page_tells_what_was_tried_and_what_each_car_did(show, tmp_path):
    changes = {"network": {"latency": "300ms", "drop": 0.1}, "run.record": ["states", "messages"]}
    result = simulate_blocking(platoon().replace(changes | {"run.duration": "20s"}))
    write_report(result, tmp_path / "report.html")
    page = show(tmp_path / "report.html")
    text = page.locator("body").inner_text()
    peaks = [f"{peak:.4g}" for peak in result.entry_peaks["acceleration"]]
    for words in ("follow (time_gap = 0.5", "loss 10%, delay 300ms", "This run passed", *peaks):
        assert words in text
    assert "Trajectories" not in text and "What each agent commanded" in text
    assert page.locator("input[type=range]").count() == 1
    assert "cloud" not in " ".join(
        page.locator(".modebar-btn").evaluate_all("all => all.map(b => b.outerHTML.toLowerCase())")
    )

    set_clock(page, 7.5)
    assert page.locator("#time").get_attribute("aria-valuetext") == "7.5 s"
    for chart in ("metric-0", "sensed-0", "action-0", "messages"):
        assert of_chart(page, chart, "chart.layout.shapes[0].x0") == pytest.approx(7.5)
    low, high = of_chart(page, "messages", "chart.layout.xaxis.range")
    assert low < 7.5 < high and high - low > 0.3
    hover = of_chart(page, "messages", "chart.data.flatMap(trace => trace.text).join()")
    assert (
        re.search(r"3 → 4, sent at 7\.\d+ s: delivered after 0.3 s", hover) and "s: lost" in hover
    )

    page.locator("#play").click()
    page.wait_for_function("clock.step > 760")
    page.locator("#play").click()
    page.goto("about:blank")
    page.go_back()
    page.wait_for_function("Math.round(document.getElementById('time').value / 0.01) == clock.step")
    assert fits_a_telephone(page)


def test_a_bad_day_can_be_followed_around_each_event(show, tmp_path):
    file = ROOT / "scenarios" / "bad_day.toml"
    sepleq("run", file, "--set", "run.engine=compiled", "--out", tmp_path, "--report")
    page = show(tmp_path / "report.html")
    all_up = page.locator("#graph-count").inner_text()
    page.locator("#graph .legendtoggle").first.click()
    page.wait_for_function("graph.data.some(trace => trace.visible == 'legendonly')")
    of_chart(
        page, "graph", "Plotly.relayout(chart, {'xaxis.range': [0, 1], 'yaxis.range': [0, 1]})"
    )
    view = "[chart.data.map(trace => trace.visible ?? true), chart.layout.xaxis.range]"
    before = of_chart(page, "graph", view)
    for row in page.locator("#events tr:has(button)").all():
        row.locator("button").click()
        assert of_chart(page, "messages", "chart.data[0].x.length") > 20
        if "partition" in row.inner_text():
            assert "|" in row.inner_text()
            assert page.locator("#graph-count").inner_text() != all_up
    assert of_chart(page, "graph", view) == before
    assert fits_a_telephone(page)
    labels = [each.bounding_box() for each in page.locator("#errors .annotation-text").all()]
    assert all(a["x"] + a["width"] <= b["x"] for a, b in pairwise(labels)) and labels[1:]


def test_a_sweep_of_loops_is_ranked_by_a_measure_of_the_whole_run(show, tmp_path):
    vary = {"network.latency": ["20ms", "150ms", "300ms"], "algorithm.params.time_gap": [0.3, 0.6]}
    cars = platoon(4).replace({"run.duration": "30s"})
    write_report(sweep(cars, vary, engine="actors", workers=1), tmp_path / "r.html")
    page = show(tmp_path / "r.html")
    assert page.locator("#measure").input_value() == "closing.rms"
    page.locator("#measure").select_option("acceleration.peak")
    assert re.search("Worst: .*300ms", page.locator("#extremes").inner_text())
    assert page.locator("#measures .annotation-text").all_text_contents() == ["best", "worst"]
    assert page.locator("#measures text").all_text_contents()[:3] == ["0.02", "0.15", "0.3"]
    assert not {"bytes", "other ends"} & {*page.locator("th").all_text_contents()}
    assert fits_a_telephone(page)
