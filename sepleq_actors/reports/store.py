"""A result as a folder of files, and back."""

import csv
import io
import os
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.escaping import for_spreadsheet
from sepleq_actors.core.result import TRACE_DTYPE, Result, Sample, Status
from sepleq_actors.network.events import Mark
from sepleq_actors.reports.curves import plot_results
from sepleq_actors.reports.figures import check_formats
from sepleq_actors.reports.folders import (
    csv_bytes,
    json_bytes,
    read_text,
    read_versioned,
    refuse_existing,
    write_whole,
    writing,
)
from sepleq_actors.reports.resolved import resolved_files
from sepleq_actors.reports.summary import FORMAT, summary

SUMMARY = "summary.json"
_PLOTS = ("error.png", "error.svg", "error.pdf")
_OURS = (SUMMARY, "trace.csv", "states.csv", "scenario.toml", "inputs", *_PLOTS)


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that can't take a result, before a long run finds that out."""
    for name in _OURS:
        refuse_existing(folder / name, overwrite)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: can't be written; choose another folder")


def save_result(
    result: Result,
    folder: str | PathLike[str],
    *,
    overwrite: bool = False,
    formats: Sequence[str] = ("png",),
) -> None:
    """Write the summary, trace, states, resolved scenario, and the error plot in each format."""
    folder, formats = Path(folder), check_formats(formats)
    claim_folder(folder, overwrite)
    unknowns = result.unknowns or [f"x{j}" for j in range(result.states.shape[1])]
    states = zip(map(for_spreadsheet, result.names), result.states.tolist(), strict=True)
    files = resolved_files(result.scenario) if result.scenario else {}
    files["trace.csv"] = csv_bytes([Sample._fields, *result.trace.tolist()])
    header = ["agent", *map(for_spreadsheet, unknowns)]
    files["states.csv"] = csv_bytes([header, *([name, *x] for name, x in states)])
    files[SUMMARY] = json_bytes({**summary(result), "agents": result.names})
    for name, content in files.items():
        write_whole(folder / name, content)
    with writing(folder):
        # A plot of the run that was overwritten would pass for this one's.
        for name in _PLOTS:
            (folder / name).unlink(missing_ok=True)
    for ending in formats:
        plot_results(result, folder / f"error.{ending}")


def _rows(path: Path) -> list[list[str]]:
    with located(path.name):
        return [row for row in csv.reader(io.StringIO(read_text(path))) if row][1:]


def load_result(folder: str | PathLike[str]) -> Result:
    """What `save_result` or `sepleq run --out` wrote. The scenario is in its scenario.toml."""
    folder = Path(folder)
    with located(folder):
        with located(SUMMARY):
            stored = read_versioned(folder / SUMMARY, FORMAT)
        try:
            return _result(stored, _rows(folder / "trace.csv"), _rows(folder / "states.csv"))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, IndexError, OverflowError, csv.Error) as error:
            raise InputError(
                f"the stored result is damaged ({error!r:.80}); run its scenario.toml again"
            ) from None


def _result(stored: dict[str, Any], samples: list[list[str]], states: list[list[str]]) -> Result:
    result = Result(
        status=stored["status"],
        algorithm=str(stored["algorithm"]),
        gains={gain: float(value) for gain, value in dict(stored["gains"]).items()},
        tolerance=float(stored["tolerance"]),
        states=np.array([row[1:] for row in states], dtype=np.float64),
        true_solution=np.array(stored["true_solution"], dtype=np.float64),
        trace=np.array([tuple(row) for row in samples], dtype=TRACE_DTYPE),
        message_size=int(stored["message_size"]),
        names=tuple(stored["agents"]),
        unknowns=stored["unknowns"] and tuple(stored["unknowns"]),
        events=tuple(Mark(**mark) for mark in stored["events"]),
        warnings=tuple(stored["warnings"]),
        title=stored["title"],
    )
    shape = (len(result.names), len(result.true_solution))
    if result.status not in get_args(Status) or result.states.shape != shape:
        raise ValueError("its status or states don't fit the summary")
    if result.steps != stored["steps"]:
        raise ValueError("its trace is cut short")
    return result
