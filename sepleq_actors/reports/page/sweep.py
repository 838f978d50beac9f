"""The sections of a sweep's page."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from plotly.graph_objects import Figure

from sepleq_actors.base.errors import InputError
from sepleq_actors.base.notebook import html_table
from sepleq_actors.reports.page.parts import (
    drawn,
    heading,
    new_chart,
    paragraph,
    plain,
    side_by_side,
)
from sepleq_actors.reports.plots.figures import line_style
from sepleq_actors.reports.plots.sweep_charts import Chart, chart_of, varied_keys
from sepleq_actors.reports.plots.sweep_maps import STATUS_COLOURS, Map, map_of
from sepleq_actors.reports.plots.sweeps import overview
from sepleq_actors.reports.storage.sweeps import Sweep

_PLOTS = (
    (None, "relative_error"),
    (None, "steps"),
    (None, "bytes_sent"),
    ("steps", "relative_error"),
)


def sections(sweep: Sweep) -> Iterator[str]:
    converged = sum(sweep.has_passed(run) for _, run in sweep.runs)
    tracks = any(run.status == "tracking" for _, run in sweep.runs)
    levelled = sum(run.levelled for _, run in sweep.runs)
    plots: list[tuple[str | None, str]] = [
        plot for plot in _PLOTS if sweep.error_name or plot[1] != "relative_error"
    ]
    plots += [(x, name) for name in sweep.metric_names for x in (None, "time")]
    words = f"{converged:,} of {len(sweep.runs):,} runs {sweep.passed}"
    if tracks:
        plots.insert(0, (None, "tracking_error"))
        words = f"{converged:,} of {len(sweep.runs):,} runs tracked, with the errors below"
    if levelled:
        plots.insert(0, (None, "steady_error"))
        words += f", and {levelled:,} levelled off"
    yield paragraph(f"{words}.", "verdict")
    yield from (paragraph(text, "warning") for text in sweep.lacks)
    if len(varied := varied_keys(sweep)) == 2:
        maps = [map_of(sweep, varied[0], varied[1], name, {}) for name in overview(sweep)]
        charts = [drawn(_map(each), f"map-{k}") for k, each in enumerate(maps)]
        yield heading("Maps") + side_by_side(charts)
    yield paragraph("A line is the median over seeds, and its band the 10th to 90th percentile.")
    for number, (x, measure) in enumerate(plots):
        with suppress(InputError):  # It kept no traces, or has too many panels.
            chart = chart_of(sweep, x, None, measure, {})
            panels = (
                drawn(_panel(chart, name), f"plot-{number}-{k}")
                for k, name in enumerate(chart.panels)
            )
            yield heading(chart.y_title.capitalize()) + side_by_side(list(panels))
    header, *rows = sweep.table()
    yield heading("Table") + html_table(rows, header)


def _panel(chart: Chart, name: str) -> Figure:
    figure = new_chart(
        chart.x_title, chart.y_title, is_logarithmic=chart.logarithmic
    ).update_layout(title=plain(name))
    if chart.ticks:
        figure.update_xaxes(
            tickvals=list(range(len(chart.ticks))), ticktext=list(map(plain, chart.ticks))
        )
    for number, (label, x, (low, median, high)) in enumerate(chart.panels[name]):
        colour = line_style(number)["color"]
        known = np.isfinite(median)
        figure.add_scatter(
            x=np.append(x[known], x[known][::-1]), y=np.append(low[known], high[known][::-1]),
            fill="toself", fillcolor=colour, opacity=0.2, mode="none", hoverinfo="skip",
            showlegend=False, legendgroup=str(number),
        )  # fmt: skip
        mode = "markers" if chart.ticks else "lines+markers" if chart.marked else "lines"
        figure.add_scatter(
            x=x,
            y=median,
            name=plain(label or "median"),
            mode=mode,
            line={"color": colour},
            legendgroup=str(number),
        )
    return figure


def _map(shown: Map) -> Figure:
    figure = new_chart(shown.across.title, shown.up.title).update_layout(title=plain(shown.title))
    (values,) = shown.panels.values()
    texts = [[f"{value:.3g}" for value in row] for row in values]
    scale: dict[str, object] = {"colorscale": "Cividis"}
    if shown.statuses:
        count = len(shown.statuses)
        ends = enumerate(shown.statuses)
        steps = [((k + edge) / count, STATUS_COLOURS[end]) for k, end in ends for edge in (0, 1)]
        bar = {"tickvals": list(range(count)), "ticktext": shown.statuses}
        scale = {"colorscale": steps, "zmin": -0.5, "zmax": count - 0.5, "colorbar": bar}
        texts = [[shown.statuses[int(k)] if k >= 0 else "" for k in row] for row in values]
    elif shown.is_logarithmic:
        values = np.log10(values)
        scale["colorbar"] = {"tickprefix": "1e", "dtick": 1}
    x, y = (
        [*map(plain, side.ticks)] if side.ticks else side.centres
        for side in (shown.across, shown.up)
    )
    return figure.add_heatmap(x=x, y=y, z=values, text=texts, hoverinfo="x+y+text", **scale)
