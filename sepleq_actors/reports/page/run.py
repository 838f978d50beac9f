"""The sections of a run's page."""

from collections.abc import Iterator

import numpy as np
from plotly.graph_objects import Figure

from sepleq_actors.base.arrays import Floats
from sepleq_actors.monitor.result import History, Result
from sepleq_actors.reports.page import experiment, network
from sepleq_actors.reports.page.parts import (
    called,
    drawn,
    heading,
    new_chart,
    paragraph,
    plain,
    side_by_side,
    table,
)
from sepleq_actors.reports.plots import inside
from sepleq_actors.reports.plots.error_chart import Curve, chart_of_run, metric_curves
from sepleq_actors.reports.plots.figures import colours_in_order, line_style
from sepleq_actors.reports.plots.sweep_charts import ERRORS_SHOWN, SAMPLED
from sepleq_actors.reports.summary import verdict

_MOST_SHADED = 20
_MOST_PEAKS = 1_000
_MOST_PORTS = 12
_TRAJECTORY_POINTS = 600
# Labels nearer than this share of the run would touch, on a narrow page.
_LABEL_WIDTH = 0.15


def sections(result: Result) -> Iterator[str]:
    first, *rest = verdict(result)
    yield paragraph(first, f"verdict {_tone(result)}")
    yield paragraph(_standing(result), "standing")
    yield from map(paragraph, rest)
    yield table(row for row in result.facts().items() if row[0] not in ("gains", "params"))
    yield from (paragraph(text, "warning") for text in result.warnings if text not in rest)
    yield from (paragraph(text, "warning") for text in result.lacks)
    yield from experiment.sections(result)
    yield from _peaks(result)
    yield _clock(result)
    if result.goal != "none":
        yield heading("Error") + _in_time(result, _errors(result), "errors")
    if result.metrics:
        yield heading("Metrics") + side_by_side(list(_metrics(result)))
    if result.history is not None:
        yield from _histories(result, result.history)
    if result.traffic is not None:
        yield from network.graph(result, result.traffic)
    if result.message_log is not None:
        yield from network.messages(result, result.message_log)
    if result.history is None or result.message_log is None:
        yield paragraph('With run.record = ["states", "messages"], or --report, it shows more.')


def _standing(result: Result) -> str:
    if not result.passed:
        return "This run did not pass."
    if result.status == "finished":
        return "This run passed, in that it reached its end. It was given no tolerance to meet."
    return "This run passed."


def _tone(result: Result) -> str:
    """Whether a steady error is small enough is for the reader to say."""
    if result.status == "converged":
        return "good"
    ran_as_asked = result.status == "max_steps" and not result.tolerance
    return "neutral" if result.passed or result.levelled or ran_as_asked else "bad"


def _peaks(result: Result) -> Iterator[str]:
    """Of the metrics that are arrays: in one table those with an entry for each agent."""
    tables: dict[str, dict[str, list[str]]] = {}
    for name, values in result.metrics.items():
        sampled = np.fmax.reduce(np.abs(values))
        peaks = np.ravel(result.entry_peaks.get(name, sampled))
        if values.ndim > 1 and 0 < peaks.size <= _MOST_PEAKS:
            is_by_agent = values.shape[1] == len(result.names) and not result.has_plant
            if is_by_agent:
                peaks = np.fmax.reduce(peaks.reshape(len(result.names), -1), axis=1)
            own = tables.setdefault("agent" if is_by_agent else f"{len(peaks)}", {})
            own[name] = [f"{peak:.4g}".replace("nan", "-") for peak in peaks]
    if tables:
        yield heading("Peaks") + paragraph("The largest size of each entry, over the whole run.")
    for kind, columns in tables.items():
        labels = result.names if kind == "agent" else range(int(kind))
        header = ["agent" if kind == "agent" else "entry", *columns]
        yield table(zip(labels, *columns.values(), strict=True), header)


def _clock(result: Result) -> str:
    events = [
        {"at": mark.at, "end": mark.end(result.final.time), "words": f"{number}. {mark.kind}"}
        for number, mark in enumerate(experiment.in_order(result), start=1)
    ]
    return called(
        "showClock",
        "clock",
        {"h": network.step_of(result), "steps": result.steps, "events": events},
    )


def _in_time(result: Result, figure: Figure, name: str) -> str:
    """With the events, by their numbers in the list, and the clock's hand."""
    end = result.final.time
    marks = [(k, m) for k, m in enumerate(experiment.in_order(result), start=1) if m.at <= end]
    is_few = len(marks) <= _MOST_SHADED
    shapes = [
        {
            "type": "rect", "x0": mark.at, "x1": mark.end(end) if is_few else mark.at,
            "y0": 0, "y1": 1 if is_few else 0.04, "yref": "paper", "layer": "below",
            "fillcolor": "grey", "opacity": 0.2, "line": {"width": 1, "color": "black"},
        }
        for _, mark in marks
    ]  # fmt: skip
    groups: dict[float, list[int]] = {}
    for number, mark in marks:
        near = (at for at in groups if mark.at - at < _LABEL_WIDTH * end)
        groups.setdefault(next(near, mark.at), []).append(number)
    labels = [
        {
            "x": at, "y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False,
            "text": f"{own[0]}–{own[-1]}" if own[1:] else str(own[0]), "font": {"size": 10},
        }
        for at, own in groups.items()
    ]  # fmt: skip
    figure.update_layout(shapes=shapes, annotations=labels, xaxis={"range": [0, end or 1]})
    return drawn(figure, name, "showInTime")


def _errors(result: Result) -> Figure:
    chart = chart_of_run(result)
    title = "relative to the solution or to b" if result.has_solution else result.error_name
    figure = new_chart(chart.x_title, title, height=420, is_logarithmic=True)
    further = [
        Curve.of(SAMPLED[measure], result, measure, "time") for measure in ("residual", "drift")
    ]
    for number, curve in enumerate([*chart.curves, *further]):
        if number < len(chart.curves) or not np.isnan(curve.y).all():
            figure.add_scatter(
                x=curve.x,
                y=np.minimum(curve.y, ERRORS_SHOWN[1]),
                name=plain(curve.label),
                mode="lines",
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
    return figure


def _metrics(result: Result) -> Iterator[str]:
    for number, name in enumerate(result.metrics):
        chart = new_chart("time (s)", name, height=340)
        curves = metric_curves(result, name, "time")
        for curve, colour in zip(curves, colours_in_order(len(curves)), strict=True):
            chart.add_scatter(
                x=curve.x, y=curve.y, name=plain(curve.label), mode="lines", line={"color": colour}
            )
        chart.update_layout(showlegend=1 < len(curves) <= inside.COLOURED_AGENTS)
        yield _in_time(result, chart, f"metric-{number}")


def _histories(result: Result, history: History) -> Iterator[str]:
    stride = -(-len(history.step) // _TRAJECTORY_POINTS)
    rows = np.union1d(np.arange(0, len(history.step), stride), [len(history.step) - 1])
    time = inside.seconds_at(result, history.step[rows])
    agents = inside.shown_agents(history, result)
    has_legend = len(result.names) <= inside.COLOURED_AGENTS and not result.faulty

    def chart_of(name: str, values: Floats) -> Figure:
        chart = new_chart("time (s)", name, height=340).update_layout(showlegend=has_legend)
        for i in agents:
            if not np.isnan(values[:, i]).all():
                line = {"width": 1.2, "color": inside.agent_style(result, i)[1]}
                label = plain(result.names[i])
                chart.add_scatter(x=time, y=values[rows, i], name=label, mode="lines", line=line)
        return chart

    for title, kind, fields in (
        ("What each agent sensed", "sensed", history.sensed),
        ("What each agent commanded", "action", history.action),
    ):
        entries = [*inside.entries_of(fields).items()][:_MOST_PORTS]
        charts = [_in_time(result, chart_of(*e), f"{kind}-{k}") for k, e in enumerate(entries)]
        if charts:
            yield heading(title) + side_by_side(charts)
    if not inside.has_moving_x(result, history):
        return
    goals, label = inside.goal_over_time(result, history)
    charts = []
    for j, name in enumerate(inside.unknown_names(result)[: inside.SHOWN_UNKNOWNS]):
        chart = chart_of(name, history.x[:, :, j])
        truth = {"color": "black", "dash": "dash", "width": 1}
        for goal in goals[rows, :, j].T:
            chart.add_scatter(
                x=time, y=goal, name="solution", mode="lines", line=truth, showlegend=False
            )
        charts.append(_in_time(result, chart, f"unknown-{j}"))
    legend = f"A line for each of {len(agents)} agents. "
    if result.faulty:
        legend += "A faulty agent's is orange. "
    if label:
        legend += f"Dashed is {label}."
    yield heading("Trajectories") + paragraph(legend) + side_by_side(charts)
