"""A sweep's rows as they come in: kept in memory, and saved one by one if it has a folder."""

import io
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from sepleq_actors.base.arrays import Structured
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.writing import sync, write_whole, writing
from sepleq_actors.monitor.measures import MEASURES
from sepleq_actors.reports.storage.folders import json_bytes, read_versioned
from sepleq_actors.reports.storage.formats import FORMAT
from sepleq_actors.reports.storage.scenarios import resolved_files
from sepleq_actors.reports.storage.sweeps import MANIFEST, RESULTS, Cell, Outcome, Sweep, trace_path
from sepleq_actors.studies.jobs import Done
from sepleq_actors.studies.plan import Plan
from sepleq_actors.studies.resuming import require_same_code
from sepleq_actors.studies.trials import Engines


class Rows:
    """Those of one sweep, by combination and seed."""

    def __init__(self, plan: Plan, folder: Path | None, engines: Engines) -> None:
        self._plan = plan
        self._folder = folder
        others = *(name for name in MEASURES if name not in Outcome._fields), "passed"
        self._table = Sweep(
            plan.keys,
            [],
            tuple(plan.parameters),
            FORMAT,
            folder,
            others,
            error_name=plan.error_name,
            is_loop=plan.base.is_loop,
        )
        self._runs: dict[tuple[Cell, int], Outcome] = {}
        if folder is not None:
            self._resume(folder, engines)

    def _resume(self, folder: Path, engines: Engines) -> None:
        plan = self._plan
        if (folder / MANIFEST).exists():
            with located(folder):
                plan.require_continues(manifest := read_versioned(folder / MANIFEST, FORMAT))
            old = Sweep.load(folder)
            with located(folder):
                require_same_code(plan, old, engines, manifest.get("code"))
            for cell, run in old.runs:
                # A combination that was refused may be possible now.
                if run.status != "refused" or cell not in plan.code:
                    self._runs[cell, run.seed] = run
            if old.format < FORMAT and old.runs:
                self._table = replace(old, runs=[])
            self._add_columns(old.others)
        elif (folder / RESULTS).exists():
            raise InputError(
                f"{folder}: has a {RESULTS} that no sweep wrote; choose another folder"
            )
        write_whole(folder / MANIFEST, json_bytes(plan.manifest(self._table.format)))
        for name, content in resolved_files(plan.base, chosen_gains=False).items():
            if not (folder / "base" / name).exists():
                write_whole(folder / "base" / name, content)
        self.finish()

    def _add_columns(self, names: Iterable[str]) -> bool:
        """Only a run shows which metrics a world has. Gives whether any is new."""
        table = self._table
        new = [name for name in names if name not in table.others and table.format == FORMAT]
        if new:
            self._table = replace(table, others=(*table.others, *new))
        return bool(new)

    def whole(self, needs_traces: bool) -> set[tuple[Cell, int]]:
        """The runs that need not be repeated."""
        folder = self._folder
        return {
            key
            for key, run in self._runs.items()
            if not needs_traces
            or run.status == "refused"
            or (folder and trace_path(folder, *key).exists())
        }

    def add(self, cell: Cell, runs: list[Done]) -> None:
        new = [done.outcome for done in runs if (cell, done.outcome.seed) not in self._runs]
        has_new_columns = False
        for outcome, trace in runs:
            self._runs[cell, outcome.seed] = outcome
            has_new_columns |= self._add_columns(outcome.others)
            if trace is not None:
                self._keep_trace(cell, outcome.seed, trace)
        if self._folder is None:
            return
        if has_new_columns:
            self.finish()
        elif new:
            path = self._folder / RESULTS
            with writing(path), path.open("ab") as results:
                results.write(self._table.csv_lines((cell, outcome) for outcome in new))
                results.flush()
                sync(results.fileno())

    def _keep_trace(self, cell: Cell, seed: int, trace: Structured) -> None:
        if self._folder is None:
            self._table.traces[cell, seed] = trace
        else:
            np.save(content := io.BytesIO(), trace)
            write_whole(trace_path(self._folder, cell, seed), content.getvalue())

    def finish(self) -> Sweep:
        """In the plan's order, so that the file doesn't show where or in what order runs ran."""
        keys = product(self._plan.cells, self._plan.seeds)
        runs = [(cell, self._runs[cell, seed]) for cell, seed in keys if (cell, seed) in self._runs]
        if self._folder is not None:
            write_whole(self._folder / RESULTS, self._table.csv_lines(runs, header=True))
        return replace(self._table, runs=runs)
