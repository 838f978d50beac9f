"""The formats in which results and sweeps have been stored, and the way from each to the newest.

    1   the first
    2   links' counts, records and any law's parameters; for sweeps, traces and fingerprints
    3   costs in bits and bytes, each unknown's error, signals and fits
    4   goals, evidence, steady errors, and all the figures of a fit
    5   metrics, settling times, and a world's positions and links
    6   whether a run passed, metrics' statistics, each agent's law, and rates of stability
A new format gets a new number here, and a new folder in tests/stored/.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints, Structured
from sepleq_actors.base.units import HEADER_BYTES
from sepleq_actors.monitor.result import TRACE_DTYPE, Sample
from sepleq_actors.monitor.trend import root_mean_square
from sepleq_actors.scenario.settings import RunSettings

FORMAT = 6
SWEEP_COLUMNS = {1: 8, 2: 11, 3: 14, 4: 16, 5: 16, 6: 16}
"""By format: how many of an `Outcome`'s fields a sweep's rows have."""
FIRST_SWEEP_WITH = {
    "unknown_error": 2,
    "bytes_sent": 2,
    "bits_sent": 3,
    "steady_error": 4,
    "settling_time": 5,
    "passed": 6,
}

_LATER_IN_A_SUMMARY: dict[str, Any] = {
    "params": {},
    "unknown_error": None,
    "absent": [],
    "choice": "",
    "advice": "",
    "remedy": {},
    "live": False,
    "faulty": [],
    "tracking_error": None,
    "fit": None,
    "positions": None,
    "goal": "linear",
    "evidence": "",
    "levelled": False,
    "sample_every": 1,
    "goal_metric": "",
    "settling_time": None,
    "stayed": 0.0,
    "stalled": False,
    "unmoved_error": None,
    "metrics": {},
    "peaks": {},
    "statistics": None,
    "entry_peaks": {},
    "measured_steady_error": None,
    "reason": "",
    "roles": {},
    "setting": {},
    "files": None,
}


def trace_columns(version: int) -> list[Any]:
    return TRACE_DTYPE.descr[: None if version > 2 else len(Sample._fields)]


def newest_summary(stored: dict[str, Any]) -> dict[str, Any]:
    """With every key of the newest format, but its own format's number."""
    summary = _LATER_IN_A_SUMMARY | stored
    if "passed" not in summary:
        # Whether the user gave the tolerance was not stored, but one that isn't the default was.
        was_given = summary["tolerance"] not in (0, RunSettings().tolerance)
        summary["passed"] = not (was_given and summary["status"] == "finished")
    if summary["fit"] and summary["format"] < 4:
        x = summary["true_solution"]
        names = summary["unknowns"] or [f"x{j}" for j in range(len(x))]
        summary["fit"] = {"coefficients": x, "names": names, **summary["fit"]}
    return summary


def with_costs(table: Structured, kind: np.dtype[np.void], numbers: float) -> Structured:
    """A stored trace, link table or log from before costs were counted, when all sent alike."""
    if table.dtype.names == kind.names:
        return np.asarray(table)
    whole = np.zeros(len(table), kind)
    for name in table.dtype.names or ():
        whole[name] = table[name]
    if kind == TRACE_DTYPE:
        whole["unknown_error"] = np.nan
    if "bits" in (kind.names or ()):
        whole["bits"] = 64 * numbers
    else:
        whole["bits_sent"] = 64 * numbers * table["sent"]
        whole["bytes_sent"] = (HEADER_BYTES + 8 * numbers) * table["sent"]
    return whole


def statistics_from_samples(
    metrics: Mapping[str, Floats], steps: Ints, peaks: Mapping[str, float]
) -> dict[str, dict[str, float]]:
    """Of a result up to format 5, which has only its samples to go by."""
    found = {}
    for name, values in metrics.items():
        if values.ndim == 1:
            late = values[steps > steps[-1] / 2] if steps[-1] else values
            with np.errstate(all="ignore"):
                mean = float(late.mean())
            found[name] = {"peak": peaks[name], "mean": mean, "rms": root_mean_square(late)}
    return found
