"""Tables of measurements: which columns play which part, and their numbers."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, listing, suggestion
from sepleq_actors.model.problem import Problem
from sepleq_actors.readers import bulk
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.matrices import number_table
from sepleq_actors.readers.numbers import is_missing, is_prose
from sepleq_actors.readers.tables import Table, find_table, heading

TABLE_KEYS = ("columns", "agent_column", "target", "intercept", "missing")
_AGENT = ("agent", "agentid")
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")


class TableKeys(NamedTuple):
    agent_column: str | None = None
    target: str | None = None
    columns: list[str] | None = None
    intercept: bool = False
    missing: str = "refuse"
    fit: bool = False
    """Whether another key asks for a regression."""


class _Parts(NamedTuple):
    agent: int | None
    regressors: list[int]
    target: int
    unknowns: list[str] | None


class _Data(NamedTuple):
    agents: list[str] | None
    numbers: Floats
    """The regressors, and last the target."""
    skipped: int


def _table_in(text: str, keys: TableKeys) -> Table | None:
    agent = (heading(keys.agent_column)[0],) if keys.agent_column else _AGENT
    target = heading(keys.target or "y")[0]

    def names_both(names: list[str]) -> bool:
        return target in names and bool(set(names) & set(agent))

    def is_words(names: list[str]) -> bool:
        return len(names) > 1 and 2 * sum(map(is_prose, filter(None, names))) > len(names)

    return (
        find_table(text, lambda names: bool(set(names) & set(agent)), agent, in_comment=names_both)
        or find_table(text, lambda names: len(names) > 1 and target in names, fitting=True)
        or find_table(text, is_words, in_comment=lambda names: False, fitting=True)
    )


def _column(table: Table, title: str, key: str) -> int:
    for spelt in (str, heading):
        found = [i for i, own in enumerate(table.header) if spelt(own) == spelt(title)]
        if len(found) > 1:
            raise InputError(
                f"line {table.header_line}: two columns are headed {title!r}; rename one"
            )
        if found:
            return found[0]
    titles = filter(None, table.header)
    raise InputError(
        f"has no column {title!r}, which problem.{key} names; {suggestion(title, titles)}"
    )


def _ask_for_keys(table: Table, numeric: list[int], lacking: Sequence[str]) -> InputError:
    titles = [table.header[i] for i in numeric] or ["COLUMN"]
    words = [table.header[i] for i in table.data_columns if i not in numeric]
    lines = {
        "target": f"target = {json.dumps(titles[-1], ensure_ascii=False)} (the measured value)",
        "agent": f"agent_column = {json.dumps(words[0], ensure_ascii=False)} (whose each row is)"
        if words
        else "agents = 4 (to share the rows among that many)",
    }
    return InputError(
        f"line {table.header_line}: has the columns {listing(filter(None, table.header), 20)}. "
        f"To fit a regression, add to [problem] lines like "
        f"{' and '.join(lines[key] for key in lacking)}; "
        "columns = [...] picks the regressors, and intercept = true adds a constant. "
        "If this is one system Ax = b, give b in problem.rhs"
    )


def _parts(
    table: Table, keys: TableKeys, agents: int | None, last_is_b: bool, unused: Callable[..., None]
) -> _Parts:
    agent = (
        _column(table, keys.agent_column, "agent_column")
        if keys.agent_column
        else table.column(_AGENT)
    )
    target = _column(table, keys.target, "target") if keys.target else table.column(["y"])
    others = [i for i in table.data_columns if i != agent]
    if target is None and last_is_b and agent is None:
        target = table.column(["rhs"]) or 0 if "rhs" in table.names else others[-1]
    lacking = ["target"] * (target is None) + ["agent"] * (agent is None and agents is None)
    if lacking or target is None:
        numeric = table.of_values(others, lambda *_: None)
        lacking += ["agent"] * (
            agent is None and len(numeric) < len(others) and "agent" not in lacking
        )
        raise _ask_for_keys(table, numeric, lacking)
    if keys.columns is None:
        regressors = table.of_values([i for i in others if i != target], unused)
    else:
        regressors = [_column(table, title, "columns") for title in keys.columns]
    if len({agent, target, *regressors}) < len(regressors) + 2:
        raise InputError("problem.agent_column, target and columns name one column twice; keep one")
    unknowns = [table.header[i] for i in regressors]
    if (
        not (regressors or keys.intercept)
        or not all(unknowns)
        or len(set(unknowns)) < len(unknowns)
    ):
        raise InputError(
            f"line {table.header_line}: give one or more regressor columns, each with a heading "
            "of its own"
        )
    limits.UNKNOWNS.check(len(regressors))
    return _Parts(agent, regressors, target, None if table.header[0] == "#1" else unknowns)


def _cell_by_cell(table: Table, parts: _Parts, drop: bool) -> _Data:
    numeric, count = [*parts.regressors, parts.target], len(table.rows)
    used = numeric if parts.agent is None else [*numeric, parts.agent]
    if drop:
        table.rows = [row for row in table.rows if not any(is_missing(row.cells[i]) for i in used)]
        if not table.rows:
            raise InputError(
                "every row has a missing value; leave the emptiest out of problem.columns"
            )
    table.expect_numbers(numeric)
    try:
        numbers = np.column_stack([table.numbers(column) for column in numeric])
        agents = None if parts.agent is None else table.labels(parts.agent)
    except InputError as error:
        mend = ". If this is no regressor, list the ones that are in problem.columns" * (
            "not a number" in str(error)
        )
        if any(is_missing(row.cells[i]) for row in table.rows for i in used):
            mend = '. To skip rows with an empty or NA cell, add missing = "drop" to [problem]'
        raise InputError(f"{error}{mend}") from None
    if agents and parts.agent is not None and _ends_in_a_summary(agents):
        cause = f"{agents[-1]!r} looks like a summary row; remove it, or rename the agent"
        raise table.refuse(len(agents) - 1, parts.agent, cause)
    return _Data(agents, numbers, count - len(numbers))


def _ends_in_a_summary(agents: list[str]) -> bool:
    return agents[-1].lower().rstrip(":") in _SUMMARIES and agents.count(agents[-1]) == 1


def _measured(text: str, keys: TableKeys, least_squares: bool) -> Table | None:
    """The table, unless it is one system Ax = b."""
    table, asked = _table_in(text, keys), keys != TableKeys()
    if table is not None and (asked or table.column(_AGENT) is not None):
        return table
    if asked or (least_squares and text.count("\n") > limits.UNKNOWNS.most + 1):
        return table or number_table(text)[0]
    if table is None or least_squares:
        return None
    numeric = table.of_values(table.data_columns, lambda *_: None)
    is_system = len(numeric) == len(table.rows) + 1 or "rhs" in table.names
    return None if is_system else table


def read_measurements(
    files: Files, name: str, keys: TableKeys, agents: int | None, least_squares: bool
) -> Problem | None:
    """None where the file is one system instead."""
    unused, drop = partial(files.note_unused, name), keys.missing == "drop"
    content, data = files.binary(name, limits.TEXT_BYTES), None
    if (head := bulk.head_of(content)) is not None:
        with suppress(InputError):  # The whole text gives the better message.
            if (table := _measured(head, keys, least_squares)) and table.header[0] != "#1":
                parts = _parts(table, keys, agents, least_squares, lambda *_: None)
                read = bulk.read_columns(
                    content, table, parts.agent, [*parts.regressors, parts.target], drop
                )
                if read and not (read[0] and _ends_in_a_summary(read[0])):
                    data, parts = _Data(*read), _parts(table, keys, agents, least_squares, unused)
    if data is None:
        if (table := _measured(files.text(name), keys, least_squares)) is None:
            return None
        parts = _parts(table, keys, agents, least_squares or table.header[0] == "#1", unused)
        data = _cell_by_cell(table, parts, drop)
    if data.skipped:
        rows = f"{data.skipped:,} row{'s have' if data.skipped > 1 else ' has'}"
        files.note(f"{name}: {rows} a missing value. The other {len(data.numbers):,} are used.")
    H, y = data.numbers[:, :-1], data.numbers[:, -1]
    return Problem.from_measurements(
        data.agents or agents or 1, H, y, unknowns=parts.unknowns, intercept=keys.intercept
    )
