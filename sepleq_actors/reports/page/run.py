"""The sections of a run's page."""

from collections.abc import Iterator

import numpy as np
from plotly.graph_objects import Figure

from sepleq_actors.base.arrays import Floats, Ints, Structured
from sepleq_actors.base.notebook import html_table
from sepleq_actors.monitor.result import History, Result
from sepleq_actors.network.counters import Traffic
from sepleq_actors.reports.page.parts import (
    drawn,
    heading,
    new_chart,
    paragraph,
    plain,
    side_by_side,
    with_slider,
)
from sepleq_actors.reports.plots import inside
from sepleq_actors.reports.plots.error_chart import Curve, chart_of_run, metric_curves
from sepleq_actors.reports.plots.figures import colours_in_order, line_style
from sepleq_actors.reports.plots.paths import Paths
from sepleq_actors.reports.plots.sweep_charts import ERRORS_SHOWN, SAMPLED
from sepleq_actors.reports.summary import verdict

_MOST_MESSAGES = 30_000
_MESSAGES_IN_VIEW = 250
_CHARTED_AGENTS = 24
_MOST_EVENTS = 20
_WORST_LINKS = 5
_TRAJECTORY_POINTS = 400


def sections(result: Result) -> Iterator[str]:
    first, *rest = verdict(result)
    yield paragraph(first, f"verdict {_tone(result)}")
    yield from map(paragraph, rest)
    yield html_table(result.facts().items())
    yield from (paragraph(text, "warning") for text in result.warnings if text not in rest)
    yield from (paragraph(text, "warning") for text in result.lacks)
    if result.goal != "none":
        yield heading("Error") + drawn(_errors(result), "errors")
    if result.metrics:
        yield heading("Metrics") + side_by_side(list(_metrics(result)))
    if result.positions is not None and result.positions.ndim == 3:
        yield heading("Paths") + _paths(result)
    yield heading("The graph")
    if result.traffic is None:
        yield _lacking(inside.NO_LINKS)
    else:
        yield from _graph(result, result.traffic)
    yield heading("Trajectories")
    yield (
        _lacking(inside.NO_STATES)
        if result.history is None
        else _trajectories(result, result.history)
    )
    yield heading("Messages")
    if result.message_log is None:
        yield _lacking('a log of its messages; run it with run.record = "messages"')
    else:
        yield from _messages(result, result.message_log)


def _tone(result: Result) -> str:
    """Whether a steady error is small enough is for the reader to say."""
    if result.status == "converged":
        return "good"
    ran_as_asked = result.status == "max_steps" and not result.tolerance
    claims_no_more = result.status in ("tracking", "finished") or result.levelled
    return "neutral" if claims_no_more or ran_as_asked else "bad"


def _lacking(what: str) -> str:
    return paragraph(f"This result lacks {what}.", "warning")


def _errors(result: Result) -> Figure:
    chart = chart_of_run(result)
    title = "relative to the solution or to b" if result.has_solution else result.error_name
    figure = new_chart(chart.x_title, title, is_logarithmic=True)
    further = [
        Curve.of(SAMPLED[measure], result, measure, "time") for measure in ("residual", "drift")
    ]
    for number, curve in enumerate([*chart.curves, *further]):
        figure.add_scatter(
            x=curve.x,
            y=np.minimum(curve.y, ERRORS_SHOWN[1]),
            name=curve.label,
            line={"color": line_style(number)["color"]},
            visible=True if number < len(chart.curves) else "legendonly",
        )
    if chart.tolerance:
        dotted = {"color": "grey", "dash": "dot"}
        ends = [0, result.final.time]
        figure.add_scatter(
            x=ends, y=[chart.tolerance] * 2, name="tolerance", mode="lines", line=dotted
        )
    if steady := chart.steady:
        dashed = {"color": "black", "dash": "dash", "width": 1}
        figure.add_scatter(x=steady.x, y=steady.y, name=steady.label, mode="lines", line=dashed)
    if chart.limits:
        figure.update_yaxes(range=np.log10(chart.limits).tolist())
    if len(chart.events) > _MOST_EVENTS:
        least = max(float(np.nanmin(result.trace["relative_error"])), ERRORS_SHOWN[0])
        ticks = {"symbol": "line-ns-open", "color": "grey"}
        times = [mark.at for mark in chart.events]
        figure.add_scatter(
            x=times, y=[least / 3] * len(times), name="events", mode="markers", marker=ticks
        )
        return figure
    for mark in chart.events:
        figure.add_shape(
            type="rect", x0=mark.at, x1=mark.until, y0=0, y1=1, yref="paper",
            fillcolor="grey", opacity=0.2, line={"width": 1, "color": "black"},
        )  # fmt: skip
        figure.add_annotation(
            x=mark.at, y=1, yref="paper", yanchor="bottom", text=plain(mark.kind), showarrow=False
        )
    return figure


def _metrics(result: Result) -> Iterator[str]:
    for number, name in enumerate(result.metrics):
        chart = new_chart("time (s)", name, height=280)
        curves = metric_curves(result, name, "time")
        for curve, colour in zip(curves, colours_in_order(len(curves)), strict=True):
            chart.add_scatter(
                x=curve.x, y=curve.y, name=plain(curve.label), mode="lines", line={"color": colour}
            )
        yield drawn(chart, f"metric-{number}")


def _paths(result: Result) -> str:
    paths = Paths.of(result)
    frames = paths.frames()
    data = {
        "names": list(map(plain, result.names)),
        "colours": [inside.agent_style(result, agent)[1] for agent in range(len(result.names))],
        "time": paths.time[frames],
        "places": paths.places[frames],
        "links": [paths.links_at(frame) for frame in frames],
    }
    return with_slider("paths", "Time", "showPaths", data)


def _trajectories(result: Result, history: History) -> str:
    charts = []
    stride = -(-len(history.step) // _TRAJECTORY_POINTS)
    rows = np.union1d(np.arange(0, len(history.step), stride), [len(history.step) - 1])
    time = inside.seconds_at(result, history.step[rows])
    agents = inside.shown_agents(history, result)
    goals, label = inside.goal_over_time(result, history)
    for j, name in enumerate(inside.unknown_names(result)[: inside.SHOWN_UNKNOWNS]):
        chart = new_chart("time (s)", name, height=260).update_layout(showlegend=False)
        for i in agents:
            line = {"width": 1, "color": inside.agent_style(result, i)[1]}
            chart.add_scatter(
                x=time,
                y=history.x[rows, i, j],
                name=plain(result.names[i]),
                mode="lines",
                line=line,
                opacity=0.6,
            )
        truth = {"color": "black", "dash": "dash", "width": 1}
        for goal in goals[rows, :, j].T:
            chart.add_scatter(x=time, y=goal, name="solution", mode="lines", line=truth)
        charts.append(drawn(chart, f"unknown-{j}"))
    legend = f"A line for each of {len(agents)} agents. "
    if result.faulty:
        legend += "A faulty agent's is orange. "
    if label:
        legend += f"Dashed is {label}."
    return paragraph(legend) + side_by_side(charts)


def _agent_errors(result: Result, steps: Ints) -> list[Floats | None]:
    """For each frame, from the last sample at or before it."""
    if (history := result.history) is None:
        scale = np.linalg.norm(np.atleast_2d(result.true_solution), axis=1).max() or 1.0
        last = (
            np.linalg.norm(np.clip(result.states, -1e100, 1e100) - result.true_solution, axis=1)
            / scale
        )
        errors = [None] * (len(steps) - 1) + [last]
    else:
        errors = list(history.error[np.searchsorted(history.step, steps, side="right") - 1])
    return [e if e is None else np.log10(np.clip(e, *ERRORS_SHOWN)).round(2) for e in errors]


def _graph(result: Result, traffic: Traffic) -> Iterator[str]:
    places = inside.positions(result, traffic.links)
    names = result.names
    worst_first = np.argsort(-traffic.links["mean_age"], kind="stable")[: inside.SHOWN_LINKS]
    links = traffic.links[worst_first]
    titles = [f"{names[link['sender']]} → {names[link['receiver']]}" for link in links]
    yield paragraph(
        "An agent's colour is its error. A link's is the age of the newest message that it has "
        "brought, which loss and delay both raise."
    )
    data = {
        "names": [plain(f"{name} (faulty)" if name in result.faulty else name) for name in names],
        "named": len(names) <= inside.NAMED_AGENTS,
        "places": places.round(3),
        "links": list(map(plain, titles)),
        "arrows": inside.arrows(places, links).round(3),
        "steps": traffic.steps,
        "ages": traffic.ages[:, worst_first],
        "errors": _agent_errors(result, traffic.steps),
    }
    yield with_slider("graph", "Time", "showGraph", data)
    rows = [
        (
            title,
            f"{link['dropped']:,} of {link['sent']:,}",
            f"{link['bytes_sent']:,}",
            f"{link['mean_delay']:.3g}".replace("nan", "-"),
            f"{link['mean_age']:,.1f}",
        )
        for title, link in zip(titles[:_WORST_LINKS], links, strict=False)
    ]
    yield html_table(
        rows, ("worst links", "lost", "bytes sent", "mean delay (steps)", "mean age (steps)")
    )


def _messages(result: Result, log: Structured) -> Iterator[str]:
    agents = np.unique(log["sender"])[:_CHARTED_AGENTS]
    log = log[np.isin(log["sender"], agents)][:_MOST_MESSAGES]
    if not len(log):
        yield paragraph("No message was sent.")
        return
    steps = int(log["step"][-1]) + 1
    ends = np.union1d(log["sender"], log["receiver"])
    yield paragraph(
        f"What {len(agents)} agents sent in the first {steps:,} steps. Each line runs from a "
        "message's sending to its arrival, and a cross marks one that was lost."
    )
    data = {
        "names": [plain(result.names[agent]) for agent in ends],
        "window": max(1, min(steps, _MESSAGES_IN_VIEW * steps // len(log))),
        "steps": steps,
        "step": log["step"],
        "delay": log["delay"],
        **{end: np.searchsorted(ends, log[end]) for end in ("sender", "receiver")},
    }
    yield with_slider("messages", "Window", "showMessages", data)
