"""A sweep as lines with bands, ready for any plotting library."""

import math
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Floats, Structured
from sepleq_actors.base.errors import InputError, listing, suggestion
from sepleq_actors.monitor.measures import MEASURES, words_for
from sepleq_actors.reports.statistics import mean_of, share_of
from sepleq_actors.reports.storage.formats import FIRST_SWEEP_WITH
from sepleq_actors.reports.storage.sweeps import Cell, Outcome, Sweep, band
from sepleq_actors.scenario.overrides import key_path, names_a_law

PROGRESS = {
    "time": "time (s)",
    "steps": "steps",
    "numbers": "numbers sent",
    "messages": "messages sent",
    "bits": "payload bits sent",
    "bytes": "bytes sent",
}
_COLUMNS = {"time": "time", "steps": "step", "messages": "sent", "bytes": "bytes_sent"}
SAMPLED = {
    "relative_error": "worst agent's relative error",
    "average_error": "average state's error",
    "residual": "relative residual",
    "disagreement": "disagreement between agents",
    "drift": "drift of the conserved sum",
}
RATES = {
    "rate": "rate in a typical run (1/s)",
    "mean_square_rate": "rate of the root mean square (1/s)",
}
Statistic = Literal["median", "mean"]
ERRORS_SHOWN = (1e-17, 1e12)
_MOST_PANELS = 12
_POINTS = 200
_LARGEST_SHOWN = 1e100


class Series(NamedTuple):
    """One line of a sweep's chart, with its band."""

    label: str
    x: Floats
    band: Floats
    """The 10th, 50th and 90th percentile over seeds, as three rows."""


class Chart(NamedTuple):
    """All that Matplotlib or Plotly needs to draw one measure of a sweep."""

    x_title: str
    y_title: str
    panels: dict[str, list[Series]]
    ticks: list[str] | None
    """Where x is no number, the words at 0, 1, 2 and so on."""
    logarithmic: bool
    marked: bool
    is_share: bool = False


def check_measure(measure: str, known: Collection[str]) -> None:
    if measure not in known:
        raise InputError(f"there is no measure {measure!r} here; {suggestion(measure, known)}")


def progress_of(trace: Structured, x: str) -> Floats:
    return np.asarray(trace[_COLUMNS.get(x, "bits_sent")] / (64 if x == "numbers" else 1))


def find_key(sweep: Sweep, key: str, option: str) -> int:
    for k, own in enumerate(sweep.keys):
        if key_path(key) in (key_path(own), key_path(own)[-1:], key_path(sweep.axes[k].key)):
            return k
    if key == "algorithm" and (laws := [k for k, own in enumerate(sweep.keys) if names_a_law(own)]):
        return laws[0]
    others = [*PROGRESS] if option == "x" else []
    raise InputError(
        f"{option}: the sweep does not vary {key!r}; {suggestion(key, [*sweep.keys, *others])}"
    )


def final_measures(sweep: Sweep) -> dict[str, str]:
    """What can be drawn against a key, with the words for its axis."""
    words = {name: words_for(name) for name in (*MEASURES, *sweep.metrics)}
    if sweep.passed == "converged":
        words |= {name: f"{own.words} to converge" for name, own in MEASURES.items() if own.is_cost}
    if sweep.error_name != Sweep.error_name:
        words["relative_error"] = f"final {sweep.error_name}"
        words["steady_error"] = f"rms {sweep.error_name}, over the second half"
    verb = "tracked" if sweep.passed == "tracking" else sweep.passed
    if sweep.judgements[1:]:
        words |= RATES
    share = f"runs that {verb} (%)"
    return {"converged": share, "passed": share, **words}


def require_stored(sweep: Sweep, measure: str) -> None:
    # Bits follow from numbers, where they were not counted.
    if measure != "bits_sent" and sweep.format < FIRST_SWEEP_WITH.get(measure, 1):
        raise InputError(
            f"this sweep is of format {sweep.format}, which lacks {measure}; run it in a new folder"
        )


def is_error(measure: str) -> bool:
    return measure in MEASURES and measure.endswith("error")


def _spread(values: Floats, statistic: Statistic) -> list[float]:
    """Over the first axis: the median between the 10th and 90th percentile, or the mean within its
    interval."""
    if statistic == "median":
        return band(values)
    if values.ndim > 1:
        return list(np.transpose([_spread(column, statistic) for column in values.T]))
    return _interval(mean_of(values))


def _interval(estimate: Mapping[str, float]) -> list[float]:
    return [estimate[key] for key in ("low", "mean", "high")]


def over_seeds(
    sweep: Sweep, runs: list[Outcome], measure: str, statistic: Statistic = "median"
) -> list[float]:
    """A value within its band, over the runs that have the measure."""
    passed = [run for run in runs if sweep.has_passed(run)]
    if measure in ("converged", "passed") and statistic == "mean":
        return [100 * part for part in _interval(share_of([*map(sweep.has_passed, runs)]))]
    if measure in ("converged", "passed"):
        return [100 * len(passed) / len(runs)] * 3
    is_cost = measure in MEASURES and MEASURES[measure].is_cost
    ran = passed if is_cost else [run for run in runs if run.status != "refused"]
    # A run that diverged may have no number for its error, and counts as the worst.
    counted = (run for run in ran if run.status == "diverged" and is_error(measure))
    values = [math.inf for run in counted if math.isnan(run.measure(measure))]
    values += [value for run in ran if not math.isnan(value := run.measure(measure))]
    least = ERRORS_SHOWN[0] if is_error(measure) else -_LARGEST_SHOWN
    most = ERRORS_SHOWN[1] if is_error(measure) else _LARGEST_SHOWN
    return list(np.clip(_spread(np.array(values), statistic), least, most))


def needs_logarithm(values: Floats) -> bool:
    """Whether they are all above 0, and span more than a linear axis shows."""
    known = values[np.isfinite(values)]
    return bool(known.size and known.min() > 0 and known.max() > 100 * known.min())


def cell_name(sweep: Sweep, keys: list[int], cell: Cell, labels: Mapping[str, str]) -> str:
    """Those keys' values in words, for a legend or a panel."""
    parts = []
    for k in keys:
        axis = sweep.axes[k]
        word = labels.get(axis.words[cell[k]], axis.words[cell[k]])
        parts.append(word if names_a_law(axis.key) else f"{axis.label(labels, False)} = {word}")
    return ", ".join(parts)


def check_panels(count: int) -> None:
    if count > _MOST_PANELS:
        raise InputError(f"that makes {count} panels, and {_MOST_PANELS} fit; use to_frame()")


def _over_runs(
    sweep: Sweep, cell: Cell, runs: list[Outcome], x: str, measure: str, statistic: Statistic
) -> tuple[Floats, Floats]:
    curves = []
    for run in (run for run in runs if run.status != "refused"):
        if (trace := sweep.trace(cell, run.seed)) is None:
            raise InputError(
                f"this sweep lacks the traces for a plot against {x}; run it again with --traces "
                "(traces=True in Python)"
            )
        if measure in (trace.dtype.names or ()):
            curves.append((progress_of(trace, x), trace[measure]))
    if not curves:
        return np.empty(0), np.empty((3, 0))
    # A run that has ended keeps its last value.
    grid = np.linspace(0, max(along[-1] for along, _ in curves), _POINTS)
    if measure not in SAMPLED:
        values = np.array([np.interp(grid, *curve) for curve in curves])
        return grid, np.array(_spread(values, statistic))
    logs = [
        np.interp(grid, along, np.log(np.clip(values, *ERRORS_SHOWN))) for along, values in curves
    ]
    return grid, np.array(_spread(np.exp(logs), statistic))


def varied_keys(sweep: Sweep) -> list[int]:
    return [k for k, axis in enumerate(sweep.axes) if len(axis.words) > 1]


def _roles(sweep: Sweep, x: str | None, by: str | None) -> tuple[int | None, int | None, list[int]]:
    """The keys across, between lines and between panels. Across is None for a run's progress."""
    across = None if x is None or x in PROGRESS else find_key(sweep, x, "x")
    lines = None if by is None else find_key(sweep, by, "by")
    if across is not None and across == lines:
        raise InputError("x and by name the same key; choose two")
    free = [k for k in varied_keys(sweep) if k not in (across, lines)]
    free.sort(key=lambda k: names_a_law(sweep.keys[k]))
    if x is None:
        spare = free or [k for k in range(len(sweep.keys)) if k != lines]
        if not spare:
            raise InputError(
                f"the sweep has no key left to plot against; give x as {listing(PROGRESS)}"
            )
        across = spare[0]
        free = free[1:]
    if lines is None and free:
        lines = free.pop(-1 if names_a_law(sweep.keys[free[-1]]) else 0)
    return across, lines, free


def chart_of(
    sweep: Sweep,
    x: str | None,
    by: str | None,
    measure: str,
    labels: Mapping[str, str],
    statistic: Statistic = "median",
) -> Chart:
    if not sweep.runs:
        raise InputError("the sweep has no rows yet; run it again to resume")
    across, lines, rest = _roles(sweep, x, by)
    titles = _sampled_measures(sweep) if across is None else final_measures(sweep)
    check_measure(measure, titles)
    require_stored(sweep, measure)
    y_title = labels.get(measure, titles[measure])
    groups: dict[str, dict[str, dict[Cell, list[Outcome]]]] = {}
    for cell, runs in sweep.by_cell().items():
        label = cell_name(sweep, [] if lines is None else [lines], cell, labels)
        groups.setdefault(cell_name(sweep, rest, cell, labels), {}).setdefault(label, {})[cell] = (
            runs
        )
    check_panels(len(groups))

    def series(label: str, cells: dict[Cell, list[Outcome]]) -> Series:
        if across is None:
            return Series(
                label, *_over_runs(sweep, *next(iter(cells.items())), x or "", measure, statistic)
            )
        axis = sweep.axes[across]
        places = axis.numbers or {value: i for i, value in enumerate(axis.words)}
        points = sorted(
            (places[cell[across]], *over_seeds(sweep, runs, measure, statistic))
            for cell, runs in cells.items()
        )
        return Series(label, np.array(points)[:, 0], np.array(points)[:, 1:].T)

    panels = {title: [series(*line) for line in panel.items()] for title, panel in groups.items()}
    is_logarithmic = measure in SAMPLED or (measure in MEASURES and measure != "settling_time")
    drawn = [series.band.ravel() for panel in panels.values() for series in panel]
    is_logarithmic |= measure not in ("converged", "passed") and needs_logarithm(
        np.concatenate(drawn)
    )
    if across is None:
        x_title = labels.get(x or "", PROGRESS[x or ""])
        return Chart(x_title, y_title, panels, None, is_logarithmic, False)
    axis = sweep.axes[across]
    ticks = None if axis.numbers else [labels.get(word, word) for word in axis.words.values()]
    is_share = measure in ("converged", "passed")
    return Chart(axis.label(labels), y_title, panels, ticks, is_logarithmic, True, is_share)


def _sampled_measures(sweep: Sweep) -> dict[str, str]:
    """What can be drawn against a run's progress."""
    words = SAMPLED | {name: name.replace("_", " ") for name in sweep.metric_names}
    if sweep.error_name != Sweep.error_name:
        words["relative_error"] = sweep.error_name
    return words
