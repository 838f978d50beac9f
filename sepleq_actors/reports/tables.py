"""A table of results, for a terminal, a page, a spreadsheet or a paper."""

import math
import re
from collections.abc import Mapping, Sequence

from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.base.escaping import for_spreadsheet, for_terminal
from sepleq_actors.monitor.measures import MEASURES, require_measure
from sepleq_actors.monitor.result import Result
from sepleq_actors.reports.axes import Axis
from sepleq_actors.reports.storage.folders import csv_bytes
from sepleq_actors.reports.storage.sweeps import Sweep, median_of

Rows = Sequence[Sequence[str]]

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def _text(rows: Rows) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _markdown(rows: Rows) -> list[str]:
    # An underscore inside a word marks nothing.
    marks = re.compile(r"[\\`*|<>\[\]&$~]|(?<![^\W_])_|_(?![^\W_])")
    header, *body = ([marks.sub(r"\\\g<0>", cell) for cell in row] for row in rows)
    return [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body)]


def _latex(rows: Rows) -> list[str]:
    def cell(text: str) -> str:
        if number := re.fullmatch(r"(\d\.\d+)e([-+]\d+)", text):
            return rf"${number[1]} \times 10^{{{int(number[2])}}}$"
        return "".join(_LATEX.get(c, c) for c in text)

    header, *body = (" & ".join(map(cell, row)) + r" \\" for row in rows)
    begin = ["% Needs \\usepackage{booktabs}", rf"\begin{{tabular}}{{{'l' * len(rows[0])}}}"]
    return [*begin, r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]


_FORMS = {"text": _text, "markdown": _markdown, "latex": _latex}


def _of_runs(results: Mapping[str, Result]) -> list[list[object]]:
    tracks = any(run.status == "tracking" for run in results.values())
    rows: list[list[object]] = [
        ["run", "algorithm", "status", "steps", "relative error", "numbers sent"]
    ]
    rows[0] += ["messages sent", "bits sent", "bytes sent"]
    if tracks:
        rows[0].append("tracking error")
    levels = any(run.levelled for run in results.values())
    if levels:
        rows[0].append("steady error")
    measured = dict.fromkeys(key for run in results.values() for key in run.measures)
    metrics = [key for key in measured if key not in MEASURES]
    rows[0] += metrics
    for name, run in results.items():
        counts = run.messages
        costs = counts.numbers_sent, counts.sent, counts.bits_sent, counts.bytes_sent
        rows.append([name, run.algorithm, run.ending, run.steps, run.relative_error, *costs])
        if tracks:
            rows[-1].append(run.tracking_error)
        if levels:
            rows[-1].append(run.steady_error)
        rows[-1] += [run.measures.get(key, math.nan) for key in metrics]
    return rows


def _in_numbers(sweep: Sweep) -> list[list[object]]:
    columns = (
        "runs",
        "converged",
        "steps_10",
        "steps_median",
        "steps_90",
        "error_median",
        "messages_median",
        "bits_median",
        "bytes_median",
        "tracking_error_median",
        "steady_error_median",
    )
    rows: list[list[object]] = [
        [
            *(axis.title for axis in sweep.axes),
            *columns,
            *(f"{name}_median" for name in sweep.metrics),
        ]
    ]
    for summary in sweep.summaries():
        _, median_error, _ = summary.error
        errors = summary.tracking_error, summary.steady_error
        figures = *summary.steps, median_error, *summary.costs, *errors, *summary.metrics
        numbers = [None if math.isnan(value) else float(value) for value in figures]
        counts = summary.statuses.total(), summary.statuses["converged"]
        rows.append([*map(Axis.value, sweep.axes, summary.cell), *counts, *numbers])
    return rows


def _in_words(value: object) -> str:
    if isinstance(value, str):
        return for_terminal(value)
    return f"{value:,}" if isinstance(value, int) else f"{value:.1e}"


def _measured(results: Mapping[str, Result], measures: Sequence[str]) -> list[list[object]]:
    known = [*dict.fromkeys(name for run in results.values() for name in run.measures)]
    for measure in measures:
        require_measure(measure, known)
    rows: list[list[object]] = [["run", "algorithm", "status", "passed", *measures]]
    for name, run in results.items():
        values = (run.measures.get(measure, math.nan) for measure in measures)
        rows.append([name, run.algorithm, run.ending, "yes" if run.passed else "no", *values])
    return rows


def _of_loops(results: Mapping[str, Result]) -> list[str]:
    """The measures that say how closed loops went, and that some of them have."""
    found = (name for run in results.values() for name, v in run.measures.items() if v == v)
    ends = ("settling_time", "steady_error", ".peak", ".rms")
    return [name for name in dict.fromkeys(found) if name.endswith(ends)]


def _medians(sweep: Sweep, measures: Sequence[str]) -> list[list[object]]:
    sweep.table(measures)  # It refuses one that is unknown.
    rows: list[list[object]] = [[*(axis.title for axis in sweep.axes), *measures]]
    for cell, runs in sweep.by_cell().items():
        medians = (float(median_of(runs, measure)) for measure in measures)
        rows.append([*map(Axis.value, sweep.axes, cell), *medians])
    return rows


def _rounded(value: object) -> object:
    return f"{value:.4g}".replace("nan", "-") if isinstance(value, float) else value


def table_lines(
    results: Sweep | Mapping[str, Result], form: str = "text", measures: Sequence[str] | None = None
) -> list[str]:
    if form == "csv":
        if isinstance(results, Sweep):
            rows = _medians(results, measures) if measures else _in_numbers(results)
        else:
            rows = _measured(results, measures) if measures else _of_runs(results)
        safe = ([for_spreadsheet(c) if isinstance(c, str) else c for c in row] for row in rows)
        return csv_bytes(safe).decode().splitlines()
    if form not in _FORMS:
        raise InputError(f"--format: {form!r} is unknown; {suggestion(form, [*_FORMS, 'csv'])}")
    shown: Sequence[Sequence[object]]
    if isinstance(results, Sweep):
        shown = results.table(measures)
    elif measures or all(run.is_loop for run in results.values()):
        shown = [
            [*map(_rounded, row)] for row in _measured(results, measures or _of_loops(results))
        ]
    else:
        shown = _of_runs(results)
    return _FORMS[form]([list(map(_in_words, row)) for row in shown])
