"""A sweep's rows, on disk and summed up."""

import csv
import hashlib
import io
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, Structured
from sepleq_actors.base.errors import InputError, import_extra, located
from sepleq_actors.base.escaping import for_spreadsheet, from_spreadsheet
from sepleq_actors.base.notebook import html_table
from sepleq_actors.model.law import GAINS
from sepleq_actors.model.values import Values
from sepleq_actors.monitor.endings import ENDINGS, SUCCESSES
from sepleq_actors.monitor.measures import MEASURES, require_measure
from sepleq_actors.monitor.result import TRACE_DTYPE, Result
from sepleq_actors.readers.arrays import read_numpy
from sepleq_actors.readers.files import read_bytes
from sepleq_actors.reports.axes import Axis
from sepleq_actors.reports.statistics import mean_of, share_of
from sepleq_actors.reports.storage.folders import csv_bytes, read_text, read_versioned
from sepleq_actors.reports.storage.formats import (
    FIRST_SWEEP_WITH,
    FORMAT,
    SWEEP_COLUMNS,
    trace_columns,
    with_costs,
)

if TYPE_CHECKING:
    from pandas import DataFrame


MANIFEST = "sweep.json"
RESULTS = "results.csv"
_SHOWN_ROWS = 40
_KEEP_AN_ERROR = ("tracking", "finished")
_RATES = ("rate", "mean_square_rate", "stable")
_TRUTHS = {"True": True, "False": False}
_COSTS = ("messages_sent", "bits_sent", "bytes_sent")

Cell = tuple[str, ...]
"""One value of each varied key, as results.csv writes them."""


class Outcome(NamedTuple):
    """The columns that follow the varied keys. A refused run has only a note."""

    seed: int
    status: str
    steps: int = 0
    average_error: float = math.nan
    relative_error: float = math.nan
    messages_sent: int = 0
    numbers_sent: int = 0
    note: str = ""
    algorithm: str = ""
    unknown_error: float = math.nan
    bytes_sent: int = 0
    bits_sent: int = 0
    overflowed: int = 0
    tracking_error: float = math.nan
    steady_error: float = math.nan
    levelled: int = 0
    """1 if it used up its steps with an error that had levelled off."""
    values: Mapping[str, float] = {}
    """The gains, and as params.NAME the other parameters. Each has a column of its own."""
    others: Mapping[str, float] = {}
    """The measures that have no field above, metrics among them. Each has a column too."""

    @classmethod
    def of(cls, seed: int, result: Result, judged: Mapping[str, float]) -> Self:
        """`judged` has the sweep's own columns, to which a metric of the same name gives way."""
        measures: dict[str, Any] = {
            f"metrics.{name}" if name.partition(".")[0] in judged else name: value
            for name, value in result.measures.items()
        }
        own = {name: measures.pop(name) for name in cls._fields if name in MEASURES}
        values = parameter_columns(result.gains, result.params)
        return cls(
            seed,
            result.status,
            algorithm=result.algorithm,
            levelled=int(result.levelled),
            values=values,
            others={**judged, **measures},
            **own,
        )

    def measure(self, name: str) -> float:
        """NaN for one that this run lacks."""
        is_field = name in MEASURES and name in self._fields
        return float(getattr(self, name) if is_field else self.others.get(name, math.nan))


def parameter_columns(gains: Mapping[str, float], params: Values) -> dict[str, float]:
    """A vector or a matrix has none."""
    numbers = {f"params.{name}": v for name, v in params.items() if not isinstance(v, list)}
    return {**gains, **numbers}


def _is_parameter(column: str) -> bool:
    return column in GAINS or column.startswith("params.")


class CellSummary(NamedTuple):
    """The runs of one combination of values, over all its seeds."""

    cell: Cell
    statuses: Counter[str]
    success: float
    steps: list[float]
    """The 10th, 50th and 90th percentile of the runs that converged."""
    error: list[float]
    """The same, of the relative error of all that ran."""
    costs: list[float]
    """The medians of the messages, bits and bytes that those took which converged."""
    tracking_error: float
    steady_error: float
    """The median of the runs that levelled off, or that tracked."""
    levelled: int
    metrics: list[float]
    """The median of each of `Sweep.metrics`."""


def band(values: Sequence[float] | Floats) -> list[float]:
    """The 10th, 50th and 90th percentile."""
    if not len(values):
        return [math.nan] * 3
    return list(
        np.percentile(
            np.nan_to_num(values, nan=1e300, posinf=1e300, neginf=-1e300), [10, 50, 90], axis=0
        )
    )


def _is_steady(run: Outcome) -> bool:
    return run.steady_error >= 0 and (bool(run.levelled) or run.status in _KEEP_AN_ERROR)


def _ends_of(runs: Iterable[Outcome]) -> str:
    ends = Counter("levelled off" if run.levelled else run.status for run in runs)
    return ", ".join(f"{n} {end}" for end, n in ends.items())


def median_of(runs: Iterable[Outcome], measure: str) -> float:
    """Over the runs that have it."""
    values = [run.measure(measure) for run in runs if run.status != "refused"]
    return band([value for value in values if not math.isnan(value)])[1]


def trace_path(folder: Path, cell: Cell, seed: int) -> Path:
    return folder / "traces" / f"{hashlib.sha256(repr(cell).encode()).hexdigest()[:16]}-{seed}.npy"


@dataclass(frozen=True)
class Sweep:
    """The runs of a sweep, as `sweep` gives them and `Sweep.load` reads them."""

    keys: tuple[str, ...]
    runs: list[tuple[Cell, Outcome]]
    parameters: tuple[str, ...] = ()
    """The columns that hold the gains and parameters used."""
    format: int = FORMAT
    folder: Path | None = field(default=None, compare=False)
    others: tuple[str, ...] = ()
    """The columns that hold `Outcome.others`."""
    traces: dict[tuple[Cell, int], Structured] = field(
        default_factory=dict, compare=False, repr=False
    )
    """Those of a sweep that has no folder."""
    error_name: str = field(default="relative error", compare=False)
    """What the column `relative_error` holds; empty where the runs have no goal."""
    is_loop: bool = field(default=False, compare=False)
    """Whether its runs took a given time, so that their steps and bytes say little."""

    @property
    def metrics(self) -> list[str]:
        """The columns that come from metrics."""
        return [name for name in self.others if name not in (*MEASURES, *self.judgements)]

    @property
    def judgements(self) -> tuple[str, ...]:
        """The columns that say whether a run passed, and how stable its combination is."""
        if self.format < FIRST_SWEEP_WITH["passed"] or "passed" not in self.others:
            return ()
        return ("passed", *_RATES) if "mean_square_rate" in self.others else ("passed",)

    @property
    def metric_names(self) -> list[str]:
        """Those of them that hold a metric itself, and not its peak, mean or rms."""
        return [name for name in self.metrics if f"{name}.peak" in self.metrics]

    @cached_property
    def passing(self) -> tuple[str, ...]:
        """The statuses of the runs that pass."""
        if self.judgements:
            ends = {run.status for _, run in self.runs if self.has_passed(run)}
            return tuple(end for end in ENDINGS if end in ends)
        # Older rows don't say, and were judged so: beside a run that converged, finishing fails.
        converges = any(run.status == "converged" for _, run in self.runs)
        return tuple(end for end in SUCCESSES if not (converges and end == "finished"))

    def has_passed(self, run: Outcome) -> bool:
        return bool(run.others.get("passed")) if self.judgements else run.status in self.passing

    @cached_property
    def passed(self) -> str:
        """What the runs that pass did, in a word. It is a status only if that tells them apart."""
        good = {run.status for _, run in self.runs if self.has_passed(run)}
        bad = {run.status for _, run in self.runs if not self.has_passed(run)}
        if len(good) > 1 or good & bad or good - {*SUCCESSES} or "converged" in bad:
            return "passed"
        return good.pop() if good else "converged"

    def _check_measure(self, measure: str) -> None:
        known = ["passed", *MEASURES, *self.judgements[1:], *self.metrics]
        require_measure(measure, known)

    def estimate(self, measure: str) -> list[dict[str, Any]]:
        """For each combination: its keys, the `mean`, its 95% interval `low` to `high`, and `runs`.

        "passed" gives the chance of passing. A `note` says where the interval can't be trusted.
        """
        self._check_measure(measure)
        estimates = []
        for cell, runs in self.by_cell().items():
            keys = dict(zip(self.keys, map(Axis.value, self.axes, cell), strict=True))
            if measure == "passed":
                found = share_of([self.has_passed(run) for run in runs])
            else:
                found = mean_of(
                    np.array([run.measure(measure) for run in runs if run.status != "refused"])
                )
            estimates.append(keys | found)
        return estimates

    @property
    def _fields(self) -> tuple[str, ...]:
        return Outcome._fields[: SWEEP_COLUMNS[self.format]]

    @property
    def header(self) -> tuple[str, ...]:
        return *self.keys, *self._fields, *self.parameters, *self.others

    def line(self, cell: Cell, run: Outcome) -> list[object]:
        further = *map(run.values.get, self.parameters), *map(run.others.get, self.others)
        return [*map(from_spreadsheet, cell), *run[: len(self._fields)], *further]

    def csv_lines(self, runs: Iterable[tuple[Cell, Outcome]], header: bool = False) -> bytes:
        lines = [self.line(*run) for run in runs]
        return csv_bytes(
            [for_spreadsheet(cell) if isinstance(cell, str) else cell for cell in line]
            for line in ([self.header, *lines] if header else lines)
        )

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each line of results.csv."""
        return [dict(zip(self.header, self.line(*run), strict=True)) for run in self.runs]

    @cached_property
    def axes(self) -> list[Axis]:
        return [Axis.of(key, [cell[k] for cell, _ in self.runs]) for k, key in enumerate(self.keys)]

    @property
    def lacks(self) -> list[str]:
        old = "This sweep is of format 1, so it lacks the gains used, bytes sent and traces."
        return [old] if self.format == 1 else []

    def to_frame(self) -> "DataFrame":
        """The rows as a pandas DataFrame, with varied values as numbers, and times in seconds."""
        lines = [
            [*map(Axis.value, self.axes, cell), *self.line((), run)] for cell, run in self.runs
        ]
        frame = import_extra("pandas", "to_frame()", "frames").DataFrame(lines, columns=self.header)
        return frame.astype(dict.fromkeys((*self.parameters, *self.others), float))

    def by_cell(self) -> dict[Cell, list[Outcome]]:
        cells: dict[Cell, list[Outcome]] = {}
        for cell, run in self.runs:
            cells.setdefault(cell, []).append(run)
        return cells

    def summaries(self) -> list[CellSummary]:
        return [
            CellSummary(
                cell,
                Counter(run.status for run in runs),
                len(good := [run for run in runs if self.has_passed(run)]) / len(runs),
                band([run.steps for run in good]),
                band(
                    [
                        run.relative_error
                        for run in runs
                        if run.status != "refused" and self.error_name
                    ]
                ),
                [band([getattr(run, key) for run in good])[1] for key in _COSTS],
                band([run.tracking_error for run in good if run.tracking_error >= 0])[1],
                band([run.steady_error for run in runs if _is_steady(run)])[1],
                sum(run.levelled for run in runs),
                [median_of(runs, name) for name in self.metrics],
            )
            for cell, runs in self.by_cell().items()
        ]

    def _measures_of_loops(self) -> list[str]:
        """Those that some run has."""
        own = [name for name in self.metrics if name.endswith((".peak", ".rms"))]
        errors = ["settling_time", "steady_error"] if self.error_name else []
        names = [*errors, *self.judgements[1:3], *own, *self.metric_names]
        runs = [run for _, run in self.runs]
        return [name for name in names if not math.isnan(median_of(runs, name))]

    def _table_of(self, measures: Sequence[str]) -> list[list[str]]:
        if isinstance(measures, str):
            measures = [measures]
        for measure in measures:
            self._check_measure(measure)
        lines = [[*self.keys, self.passed, "other ends", *measures]]
        for cell, runs in self.by_cell().items():
            failed = [run for run in runs if not self.has_passed(run)]
            passed = len(runs) - len(failed)
            medians = (f"{median_of(runs, name):.4g}".replace("nan", "-") for name in measures)
            words = [axis.words[label] for axis, label in zip(self.axes, cell, strict=True)]
            share = f"{passed}/{len(runs)} ({passed / len(runs):.0%})"
            lines.append([*words, share, _ends_of(failed), *medians])
        return lines

    def table(self, measures: Sequence[str] | None = None) -> list[list[str]]:
        """A header, and a line in words for each combination of values.

        `measures` are the columns to show, each as its median over seeds.
        """
        if measures is not None or self.is_loop:
            return self._table_of(self._measures_of_loops() if measures is None else measures)
        tracks = any(run.status == "tracking" for _, run in self.runs)
        levels = any(
            run.levelled or (run.status == "finished" and _is_steady(run)) for _, run in self.runs
        )
        good = self.passed
        cells = self.by_cell()
        shown = [*self.judgements[1:3], *self.metric_names]
        header = [*self.keys, good, "median steps", "10% to 90%", "median error", "other ends"]
        if tracks:
            header.append("tracking error")
        if levels:
            header.append("steady error")
        lines = [[*header, "messages", "bits", "bytes", *shown]]
        for summary in self.summaries():
            line = [axis.words[label] for axis, label in zip(self.axes, summary.cell, strict=True)]
            runs = summary.statuses.total()
            line.append(f"{round(summary.success * runs)}/{runs} ({summary.success:.0%})")
            low, steps, high = summary.steps
            line += (
                [f"{steps:,.0f}", f"{low:,.0f} to {high:,.0f}"] if summary.success else ["-", "-"]
            )
            line.append("-" if math.isnan(summary.error[1]) else f"{summary.error[1]:.1e}")
            failed = (run for run in cells[summary.cell] if not self.has_passed(run))
            line.append(_ends_of(failed))
            figures = [summary.tracking_error] if tracks else []
            if levels:
                figures.append(summary.steady_error)
            line += [f"{value:.2e}" if value > 0 else "-" for value in figures + summary.costs]
            medians = (median_of(cells[summary.cell], name) for name in shown)
            line += [f"{median:.4g}".replace("nan", "-") for median in medians]
            lines.append(line)
        return lines

    def _repr_html_(self) -> str:
        header, *lines = self.table()
        rest = [[f"and {len(lines) - _SHOWN_ROWS:,} more"]] if len(lines) > _SHOWN_ROWS else []
        return html_table(lines[:_SHOWN_ROWS] + rest, header)

    def trace(self, cell: Cell, seed: int) -> Structured | None:
        """A run's samples, where the sweep was asked to keep them; else None."""
        if self.folder is None or not (path := trace_path(self.folder, cell, seed)).exists():
            return self.traces.get((cell, seed))
        with located(path):
            trace = next(iter(read_numpy(read_bytes(path, limits.ARRAY_BYTES)).values()), None)
            known = [trace_columns(version) for version in SWEEP_COLUMNS]
            own = [] if trace is None else trace.dtype.descr[: len(TRACE_DTYPE.descr)]
            if trace is None or own not in known or trace.ndim != 1 or not len(trace):
                raise InputError("is no trace; remove it, and run the sweep again")
        if own == TRACE_DTYPE.descr:  # Any metrics follow.
            return np.asarray(trace)
        run = next(run for own, run in self.runs if (own, run.seed) == (cell, seed))
        return with_costs(trace, TRACE_DTYPE, run.numbers_sent / max(run.messages_sent, 1))

    def _read(self, row: list[str]) -> tuple[Cell, Outcome]:
        own = row[len(self.keys) :]
        used = len(self._fields)
        if len(row) != len(self.header):
            raise ValueError
        kinds = Outcome.__annotations__.values()
        cells = map(from_spreadsheet, own[:used])
        run = Outcome(*(kind(text) for kind, text in zip(kinds, cells, strict=False)))
        further = zip((*self.parameters, *self.others), own[used:], strict=True)
        given = {
            name: _TRUTHS[text] if text in _TRUTHS else float(text)
            for name, text in further
            if text
        }
        values = {name: given.pop(name) for name in self.parameters if name in given}
        if self.format < FIRST_SWEEP_WITH["bits_sent"]:
            run = run._replace(bits_sent=64 * run.numbers_sent)
        return tuple(row[: len(self.keys)]), run._replace(values=values, others=given)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """The rows saved so far. A last line that a kill cut short is left out."""
        folder = Path(folder)
        with located(folder / MANIFEST):
            manifest = read_versioned(folder / MANIFEST, FORMAT)
            if not isinstance(keys := manifest.get("keys"), list):
                raise InputError("is damaged; start the sweep again in another folder")
        if not (folder / RESULTS).exists():
            return cls(tuple(keys), [], (), manifest["format"], folder)
        with located(folder / RESULTS):
            text = read_text(folder / RESULTS)
            if "\n" not in text:  # It is cut short within its header.
                return cls(tuple(keys), [], (), manifest["format"], folder)
            reader = csv.reader(io.StringIO(text[: text.rfind("\n") + 1]))
            try:
                # The header decides, since a kill may come between writing the two files.
                header = next(reader)
                own = header[len(keys) :]
                whole = (
                    v for v, n in SWEEP_COLUMNS.items() if tuple(own[:n]) == Outcome._fields[:n]
                )
                version = max(whole, default=FORMAT)
                further = [*map(from_spreadsheet, own[SWEEP_COLUMNS[version] :])]
                parameters = tuple(filter(_is_parameter, further))
                others = tuple(further[len(parameters) :])
                for column in ("passed", "settling_time"):
                    is_ours = column in others and f"{column}.peak" not in others
                    if version == FIRST_SWEEP_WITH[column] and not is_ours:
                        version -= 1
                name = str(manifest.get("error_name", cls.error_name))
                is_loop = bool(manifest.get("is_loop", not name))
                sweep = cls(tuple(keys), [], parameters, version, folder, others, {}, name, is_loop)
                if tuple(map(from_spreadsheet, header)) != sweep.header:
                    raise ValueError
                sweep.runs.extend(map(sweep._read, filter(None, reader)))
            except (ValueError, csv.Error):
                raise InputError(
                    f"line {reader.line_num} is not as the sweep wrote it; restore or remove it"
                ) from None
            return sweep
