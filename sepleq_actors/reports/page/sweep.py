"""The sections of a sweep's page."""

import json
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from plotly.graph_objects import Figure

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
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
from sepleq_actors.reports.plots.figures import line_style
from sepleq_actors.reports.plots.sweep_charts import (
    RATES,
    Chart,
    cell_name,
    chart_of,
    final_measures,
    over_seeds,
    varied_keys,
)
from sepleq_actors.reports.plots.sweep_maps import STATUS_COLOURS, Map, map_of
from sepleq_actors.reports.plots.sweeps import overview, summing_up
from sepleq_actors.reports.storage.formats import FIRST_SWEEP_WITH
from sepleq_actors.reports.storage.sweeps import Sweep
from sepleq_actors.scenario.overrides import names_a_law

_OF_LOOPS = ("steady_error", "settling_time")
_OF_SOLVERS = ("relative_error", "steps", "bytes_sent", "messages_sent", "tracking_error")


def sections(sweep: Sweep) -> Iterator[str]:
    passed = sum(sweep.has_passed(run) for _, run in sweep.runs)
    words = f"{passed:,} of {len(sweep.runs):,} runs {sweep.passed}"
    if sweep.passed == "tracking":
        words = f"{passed:,} of {len(sweep.runs):,} runs tracked, with the errors below"
    if levelled := sum(run.levelled for _, run in sweep.runs):
        words += f", and {levelled:,} levelled off"
    yield paragraph(f"{words}.", "verdict")
    yield from (paragraph(text, "warning") for text in sweep.lacks)
    if measures := [found for name in _measures(sweep) if (found := _measure(sweep, name))]:
        yield paragraph("Values are medians over seeds, and a band is the 10th to 90th percentile.")
        yield called("showMeasures", "measures", measures)
    if "mean_square_rate" in sweep.judgements:
        charts = enumerate(_charts(sweep, "mean_square_rate"))
        yield heading("Stability") + paragraph("A loop is stable where its rate is below 0.")
        yield side_by_side([drawn(chart, f"stability-{k}") for k, chart in charts])
    if len(varied_keys(sweep)) == 2:
        (ends,) = _charts(sweep, "status")
        yield heading("How the runs ended") + drawn(ends, "status")
    header, *rows = sweep.table()
    kept = [k for k in range(len(header)) if any(row[k] not in ("", "-") for row in rows)]
    header, *rows = ([row[k] for k in kept] for row in (header, *rows))
    yield heading("Table") + table(rows, header)


def _measures(sweep: Sweep) -> list[str]:
    """Led by one that sums up a run."""
    own = [*summing_up(sweep), "passed", *sweep.judgements[1:3]]
    if sweep.is_loop:
        first = [name for name in _OF_LOOPS if sweep.error_name]
        return [*dict.fromkeys([*first[:1], *own, *first, "messages_sent", "bytes_sent"])]
    first = [name for name in overview(sweep)[-1:] if name != "status"]
    return [*dict.fromkeys([*first, *_OF_SOLVERS, *own])]


def _charts(sweep: Sweep, measure: str) -> list[Figure]:
    """Against the varied keys."""
    varied = varied_keys(sweep)
    compares_laws = any(names_a_law(sweep.keys[k]) for k in varied)
    if len(varied) == 2 and (measure == "status" or not compares_laws):
        return [_map(map_of(sweep, varied[0], varied[1], measure, {}), measure)]
    with suppress(InputError):  # It varies no key, or has too many panels.
        chart = chart_of(sweep, None, None, measure, {})
        return [_panel(chart, name, measure) for name in chart.panels]
    return []


def _badness(measure: str, values: Floats) -> Floats:
    if measure in ("passed", "converged") or measure.endswith(".min"):
        return -values
    return values if measure in RATES or measure.endswith(".max") else np.abs(values)


def _extremes(measure: str, values: Floats) -> dict[str, int]:
    """The places of the best and the worst value, unless all are alike."""
    badness = _badness(measure, values).ravel()
    if measure == "status" or np.isnan(badness).all() or np.nanmin(badness) == np.nanmax(badness):
        return {}
    return {"best": int(np.nanargmin(badness)), "worst": int(np.nanargmax(badness))}


def _measure(sweep: Sweep, name: str) -> dict[str, object] | None:
    """None where no run has it."""
    column = "converged" if name == "passed" else name
    if sweep.format < FIRST_SWEEP_WITH.get(column, 1):
        return None
    cells = sweep.by_cell()
    values = np.array([over_seeds(sweep, runs, name)[1] for runs in cells.values()])
    if np.isnan(values).all():
        return None
    charts = _charts(sweep, column)
    over_time = {"steady_error": "relative_error"}.get(name, name.rpartition(".")[0] or name)
    with suppress(InputError):  # It kept no traces, or none of this.
        chart = chart_of(sweep, "time" if sweep.is_loop else "steps", None, over_time, {})
        charts += [_panel(chart, title, name) for title in chart.panels]
    extremes = [
        f"{word.capitalize()}: {cell_name(sweep, varied_keys(sweep), [*cells][k], {})}, with "
        f"{values[k]:.4g}."
        for word, k in _extremes(name, values).items()
    ]
    return {
        "name": name,
        "words": final_measures(sweep)[name],
        "extremes": " ".join(extremes),
        "charts": [json.loads(chart.to_json()) for chart in charts],
    }


def _mark(figure: Figure, word: str, x: float, y: float) -> None:
    figure.add_annotation(x=x, y=y, text=word, bgcolor="white", bordercolor="#333", ax=0, ay=-22)


def _panel(chart: Chart, name: str, measure: str) -> Figure:
    figure = new_chart(
        chart.x_title, chart.y_title, is_logarithmic=chart.logarithmic
    ).update_layout(title=plain(name))
    if chart.ticks:
        figure.update_xaxes(
            tickvals=list(range(len(chart.ticks))), ticktext=list(map(plain, chart.ticks))
        )
    elif chart.marked:
        tested = np.unique(np.concatenate([series.x for series in chart.panels[name]]))
        figure.update_xaxes(tickvals=tested, ticktext=[f"{value:g}" for value in tested])
    if chart.marked:
        everywhere = [series for panel in chart.panels.values() for series in panel]
        medians = np.concatenate([series.band[1] for series in everywhere])
        points = [(series, k) for series in everywhere for k in range(len(series.x))]
        for word, place in _extremes(measure, medians).items():
            series, k = points[place]
            if any(series is own for own in chart.panels[name]):
                y = series.band[1, k]
                _mark(
                    figure, word, series.x[k], np.log10(max(y, 1e-300)) if chart.logarithmic else y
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


def _map(shown: Map, measure: str) -> Figure:
    """Its cells are of one size, with a tick for each tested value."""
    figure = new_chart(shown.across.title, shown.up.title, height=420)
    figure.update_layout(title={"text": plain(shown.title), "font": {"size": 13}})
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
    elif shown.is_rate:
        reach = float(np.nanpercentile(np.abs(np.clip(values, -1e3, 1e3)), 90)) or 1.0
        scale = {"colorscale": "RdBu_r", "zmin": -reach, "zmax": reach}
    for word, place in _extremes(measure, values).items():
        row, column = divmod(place, values.shape[1])
        _mark(figure, word, column, row)
    if shown.is_logarithmic:
        values = np.log10(values)
        scale["colorbar"] = {"tickprefix": "1e", "dtick": 1}
    across, up = (
        [*map(plain, side.ticks)] if side.ticks else [f"{value:g}" for value in side.centres]
        for side in (shown.across, shown.up)
    )
    figure.update_xaxes(tickvals=[*range(len(across))], ticktext=across, zeroline=False)
    figure.update_yaxes(tickvals=[*range(len(up))], ticktext=up, zeroline=False)
    hover = [
        [f"{x}, {y}: {text}" for x, text in zip(across, row, strict=True)]
        for y, row in zip(up, texts, strict=True)
    ]
    figure.add_heatmap(z=values, text=hover, hoverinfo="text", **scale)
    figure.update_traces(colorbar={"thickness": 12})
    if shown.is_rate:
        at_zero = {"start": 0, "end": 0, "size": 1, "coloring": "none"}
        figure.add_contour(
            z=np.clip(values, -1e3, 1e3), contours=at_zero, line={"color": "black", "width": 2},
            showlegend=False, hoverinfo="skip",
        )  # fmt: skip
    return figure
