"""A result as a folder of files, and back."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.escaping import for_spreadsheet
from sepleq_actors.base.records import strict
from sepleq_actors.base.writing import newest_file, replace_together
from sepleq_actors.linear.regression.fit import Fit
from sepleq_actors.monitor.endings import ENDINGS
from sepleq_actors.monitor.measures import metric_columns
from sepleq_actors.monitor.result import TRACE_DTYPE, History, Result
from sepleq_actors.network.counters import LINK_DTYPE, MESSAGE_DTYPE, Traffic
from sepleq_actors.network.events import Mark
from sepleq_actors.readers.arrays import read_numpy
from sepleq_actors.readers.files import read_bytes
from sepleq_actors.reports.plots.errors import plot_results
from sepleq_actors.reports.plots.figures import check_formats, usual_formats
from sepleq_actors.reports.plots.inside import unknown_names
from sepleq_actors.reports.storage.folders import (
    claim_folder,
    csv_bytes,
    fit_csv,
    json_bytes,
    read_text,
    read_versioned,
)
from sepleq_actors.reports.storage.formats import (
    FORMAT,
    newest_summary,
    statistics_from_samples,
    trace_columns,
    with_costs,
)
from sepleq_actors.reports.storage.scenarios import resolved_files
from sepleq_actors.reports.summary import summary

SUMMARY = "summary.json"
RECORD = "record.npz"
_BY_NAME = {"field.": "fields", "sensed.": "sensed", "action.": "action"}
_OPTIONAL = (
    "error.png",
    "error.svg",
    "error.pdf",
    "links.csv",
    "fit.csv",
    "metrics.csv",
    RECORD,
    "report.html",
)
_OURS = (SUMMARY, "trace.csv", "states.csv", "scenario.toml", "inputs", *_OPTIONAL)


def claim_for_result(folder: Path, overwrite: bool) -> None:
    claim_folder(folder, overwrite, _OURS)


def save_result(
    result: Result,
    folder: str | PathLike[str],
    *,
    overwrite: bool = False,
    formats: Sequence[str] | None = None,
) -> None:
    """Write the result, its resolved scenario, and its plot in each format: by default, png."""
    folder = Path(folder)
    formats = check_formats(usual_formats() if formats is None else formats)
    claim_for_result(folder, overwrite)
    states = zip(map(for_spreadsheet, result.names), result.states.tolist(), strict=True)
    files = resolved_files(result.scenario) if result.scenario else {}
    files["trace.csv"] = csv_bytes([TRACE_DTYPE.names or (), *result.trace.tolist()])
    header = ["agent", *map(for_spreadsheet, unknown_names(result))]
    files["states.csv"] = csv_bytes([header, *([name, *x] for name, x in states)])
    files |= _records(result)
    if result.fit is not None:
        files["fit.csv"] = fit_csv(result.fit)
    is_fixed = result.positions is not None and result.positions.ndim == 2
    kept = {
        "agents": result.names,
        "positions": result.positions if is_fixed else None,
        "peaks": result.peaks,
        "statistics": result.statistics,
        "entry_peaks": result.entry_peaks,
        "measured_steady_error": result.measured_steady_error,
        "files": sorted(files),
    }
    files[SUMMARY] = json_bytes(summary(result) | strict(kept))
    # A plot of the run that was overwritten would pass for this one's.
    replace_together(folder, files, remove=_OPTIONAL)
    for ending in formats:
        plot_results(result, folder / f"error.{ending}")


def _records(result: Result) -> dict[str, bytes]:
    arrays = dict[str, Any]()
    files = {}
    if result.traffic is not None:
        arrays |= result.traffic._asdict()
        names = list(map(for_spreadsheet, result.names))
        rows = ([names[row[0]], names[row[1]], *row[2:]] for row in result.traffic.links.tolist())
        files["links.csv"] = csv_bytes([LINK_DTYPE.names or (), *rows])
    if result.history is not None:
        arrays |= result.history._asdict()
        for prefix, key in _BY_NAME.items():
            arrays |= {prefix + name: v for name, v in getattr(result.history, key).items()}
        arrays |= {} if result.history.solution is None else {"solution": result.history.solution}
    if result.message_log is not None:
        arrays["messages"] = result.stored["message_log"]
    if result.positions is not None and result.positions.ndim == 3:
        arrays["positions"] = result.positions
    if result.links_up is not None:
        arrays["links_up"] = result.links_up
    if result.metrics:
        arrays |= {f"metric.{k}": values for k, values in enumerate(result.metrics.values())}
        columns = {name: result.trace[name] for name in ("step", "time")}
        columns |= metric_columns(result.metrics, TRACE_DTYPE.names or ())
        lines = zip(*(column.tolist() for column in columns.values()), strict=True)
        files["metrics.csv"] = csv_bytes([list(map(for_spreadsheet, columns)), *lines])
    if arrays:
        np.savez_compressed(content := io.BytesIO(), **arrays)
        files[RECORD] = content.getvalue()
    return files


def _with_records(result: Result, arrays: dict[str, Any], metric_names: Iterable[str]) -> Result:
    n, m = result.states.shape
    stored = result.stored.copy()
    history = None
    fits = True
    for name, kind in (("links", LINK_DTYPE), ("messages", MESSAGE_DTYPE)):
        if name in arrays:
            arrays[name] = with_costs(arrays[name], kind, result.message_size)
            ends = np.append(arrays[name]["sender"], arrays[name]["receiver"])
            fits &= bool(np.all((ends >= 0) & (ends < n)))
    if "links" in arrays:
        traffic = Traffic._make(arrays[name] for name in Traffic._fields)
        stored["traffic"] = traffic
        fits &= traffic.ages.shape == (len(traffic.steps), len(traffic.links))
    if "x" in arrays:
        trajectories = (arrays[name] for name in History._fields)
        named: dict[str, Any] = {
            key: {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            for prefix, key in _BY_NAME.items()
        }
        history = History(*trajectories, solution=arrays.get("solution"), **named)
        samples = len(history.step)
        fits &= history.x.shape == history.y.shape == (samples, n, m)
        fits &= history.error.shape == (samples, n)
        if history.solution is not None:
            fits &= history.solution.shape in ((samples, m), (samples, n, m))
    metrics = {name: arrays[f"metric.{k}"] for k, name in enumerate(metric_names)}
    moving = {name: arrays[name] for name in ("positions", "links_up") if name in arrays}
    fits &= all(len(rows) == len(result.trace) for rows in (*metrics.values(), *moving.values()))
    if not fits:
        raise ValueError(f"its {RECORD} doesn't fit the summary")
    stored["message_log"] = arrays.get("messages")
    return replace(result, history=history, stored=stored, metrics=metrics, **moving)


def _rows(path: Path) -> list[list[str]]:
    with located(path.name):
        text = read_text(path)
        if not text.endswith(("\n", "\r")):
            raise InputError("is cut short; restore it, or run its scenario.toml again")
        return [row for row in csv.reader(io.StringIO(text)) if row][1:]


def load_result(folder: str | PathLike[str]) -> Result:
    """What `save_result` or `sepleq run --out` wrote. The scenario is in its scenario.toml."""
    folder = Path(folder)
    with located(folder):
        with located(SUMMARY):
            stored = read_versioned(newest_file(folder, SUMMARY), FORMAT)
        try:
            stored = newest_summary(stored)
            tables = (_rows(newest_file(folder, name)) for name in ("trace.csv", "states.csv"))
            result = _result(stored, *tables)
            record = newest_file(folder, RECORD)
            if not (record.exists() if stored["files"] is None else RECORD in stored["files"]):
                return result
            with located(RECORD):
                arrays = read_numpy(read_bytes(record, limits.STORED_BYTES))
            result = _with_records(result, arrays, stored["metrics"])
            if stored["statistics"] is not None:
                return result
            sampled = statistics_from_samples(result.metrics, result.trace["step"], result.peaks)
            return replace(result, statistics=sampled)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, IndexError, OverflowError, csv.Error) as error:
            raise InputError(
                f"the stored result is damaged ({error!r:.80}); run its scenario.toml again"
            ) from None


def _number(stored: float | None) -> float:
    return math.nan if stored is None else float(stored)


def _result(stored: dict[str, Any], samples: list[list[str]], states: list[list[str]]) -> Result:
    trace = np.array([tuple(row) for row in samples], dtype=trace_columns(stored["format"]))
    fit = stored["fit"]
    places = stored["positions"]
    result = Result(
        status=stored["status"],
        algorithm=str(stored["algorithm"]),
        gains={gain: float(value) for gain, value in dict(stored["gains"]).items()},
        tolerance=float(stored["tolerance"]),
        states=np.array([row[1:] for row in states], dtype=np.float64),
        true_solution=np.array(stored["true_solution"], dtype=np.float64),
        trace=with_costs(trace, TRACE_DTYPE, int(stored["message_size"])),
        message_size=int(stored["message_size"]),
        names=tuple(stored["agents"]),
        unknowns=stored["unknowns"] and tuple(stored["unknowns"]),
        events=tuple(Mark(**mark) for mark in stored["events"]),
        warnings=tuple(stored["warnings"]),
        title=stored["title"],
        params={k: np.asarray(v, np.float64).tolist() for k, v in dict(stored["params"]).items()},
        roles=dict(stored["roles"]),
        setting=dict(stored["setting"]),
        unknown_error=_number(stored["unknown_error"]),
        absent=tuple(stored["absent"]),
        choice=str(stored["choice"]),
        advice=str(stored["advice"]),
        remedy=dict(stored["remedy"]),
        faulty=tuple(stored["faulty"]),
        tracking_error=_number(stored["tracking_error"]),
        fit=Fit.from_summary(fit) if fit else None,
        positions=places and np.array(places, dtype=np.float64).reshape(len(states), 2),
        live=bool(stored["live"]),
        goal=stored["goal"],
        evidence=str(stored["evidence"]),
        levelled=bool(stored["levelled"]),
        sample_every=int(stored["sample_every"]),
        goal_metric=str(stored["goal_metric"]),
        settling_time=stored["settling_time"] and float(stored["settling_time"]),
        stayed=float(stored["stayed"]),
        stalled=bool(stored["stalled"]),
        unmoved_error=_number(stored["unmoved_error"]),
        peaks={name: _number(value) for name, value in dict(stored["peaks"]).items()},
        statistics={
            name: {part: _number(value) for part, value in dict(own).items()}
            for name, own in dict(stored["statistics"] or {}).items()
        },
        entry_peaks={k: np.array(v, np.float64) for k, v in dict(stored["entry_peaks"]).items()},
        measured_steady_error=_number(stored["measured_steady_error"]),
        missed=stored["status"] == "finished" and not stored["passed"],
        reason=str(stored["reason"]),
        stored={"format": stored["format"]},
    )
    shape = (len(result.names), result.true_solution.shape[-1])
    if result.status not in ENDINGS or result.states.shape != shape:
        raise ValueError("its status or states don't fit the summary")
    if result.steps != stored["steps"]:
        raise ValueError("its trace is cut short")
    found = np.append(result.solution, result.relative_error)
    told = np.array([*stored["solution"], stored["relative_error"]], dtype=np.float64)
    known = np.isfinite(told)
    rounding = 1e-9 * np.append(np.abs(result.states).max(axis=0), result.relative_error)
    if (np.abs(found[known] - told[known]) > rounding[known]).any():
        raise ValueError("its files are of different runs")
    return result
