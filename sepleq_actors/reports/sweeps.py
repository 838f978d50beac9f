"""A sweep's rows, on disk and summed up."""

import csv
import io
import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from sepleq_actors.base.errors import InputError, located
from sepleq_actors.reports.folders import read_text, read_versioned

FORMAT = 1
MANIFEST, RESULTS = "sweep.json", "results.csv"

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


class CellSummary(NamedTuple):
    cell: Cell
    statuses: Counter[str]
    success: float
    steps: list[float]
    """The 10th, 50th and 90th percentile of the runs that converged."""
    error: list[float]
    """The same, of the relative error of all that ran."""


def _band(values: list[float]) -> list[float]:
    if not values:
        return [math.nan] * 3
    return list(np.percentile(np.nan_to_num(values, nan=1e300, posinf=1e300), [10, 50, 90]))


@dataclass(frozen=True)
class Sweep:
    keys: tuple[str, ...]
    runs: list[tuple[Cell, Outcome]]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each line of results.csv."""
        return [dict(zip(self.keys, cell, strict=True)) | run._asdict() for cell, run in self.runs]

    def summaries(self) -> list[CellSummary]:
        cells: dict[Cell, list[Outcome]] = {}
        for cell, run in self.runs:
            cells.setdefault(cell, []).append(run)
        return [
            CellSummary(
                cell,
                statuses := Counter(run.status for run in runs),
                statuses["converged"] / len(runs),
                _band([run.steps for run in runs if run.status == "converged"]),
                _band([run.relative_error for run in runs if run.steps or not run.note]),
            )
            for cell, runs in cells.items()
        ]

    @classmethod
    def load(cls, folder: Path) -> Self:
        """The rows saved so far. A last line that a kill cut short is left out."""
        with located(folder / MANIFEST):
            keys = read_versioned(folder / MANIFEST, FORMAT).get("keys")
            if not isinstance(keys, list):
                raise InputError("is damaged; start the sweep again in another folder")
        if not (folder / RESULTS).exists():
            return cls(tuple(keys), [])
        with located(folder / RESULTS):
            text, runs = read_text(folder / RESULTS), []
            reader = csv.reader(io.StringIO(text[: text.rfind("\n") + 1]))
            types = Outcome.__annotations__.values()
            try:
                if next(reader, None) not in (None, [*keys, *Outcome._fields]):
                    raise ValueError
                for row in filter(None, reader):
                    values = (
                        kind(cell) for kind, cell in zip(types, row[len(keys) :], strict=True)
                    )
                    runs.append((tuple(row[: len(keys)]), Outcome._make(values)))
            except (ValueError, csv.Error):
                raise InputError(
                    f"line {reader.line_num} is not as the sweep wrote it; restore or remove it"
                ) from None
            return cls(tuple(keys), runs)
