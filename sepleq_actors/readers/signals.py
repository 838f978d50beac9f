"""A table of every agent's b over time."""

import re
from collections.abc import Sequence

import numpy as np

from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.cells import heading, label_of
from sepleq_actors.base.errors import InputError, listing, located
from sepleq_actors.readers.arrays import ARRAY_FILES, read_matrix
from sepleq_actors.readers.delimited import find_table
from sepleq_actors.readers.files import Files, suffix
from sepleq_actors.readers.matrices import number_table
from sepleq_actors.readers.quantities import TIME_NAMES, moments
from sepleq_actors.readers.table import Table


def _owner(title: str, names: Sequence[str]) -> int | None:
    """The agent that a heading names, as "north", "North (MW)" and "north_x" all do."""
    if label_of(title) in names:
        return names.index(label_of(title))
    plain = [heading(name)[0] for name in names]
    stem = re.sub(r"[\s_.:\[]+\w+\]?$", "", title)
    found = (heading(text)[0] for text in (title, stem))
    return next((plain.index(each) for each in found if plain.count(each) == 1), None)


def _in_agents_order(table: Table, columns: list[int], names: Sequence[str]) -> list[int]:
    owners = [_owner(table.header[i], names) for i in columns]
    is_numbered = all(name.isdigit() for name in names)
    if all(owner is None for owner in owners) or (is_numbered and None in owners):
        return columns
    if None in owners:
        stranger = table.header[columns[owners.index(None)]]
        raise table.refuse_header(f"{stranger!r} names no agent; use {listing(names, 5)}")
    counts = np.bincount(np.array(owners), minlength=len(names))
    if counts.min() != counts.max():
        raise table.refuse_header(
            f"agent {names[int(counts.argmax())]} has {counts.max()} columns, and agent "
            f"{names[int(counts.argmin())]} has {counts.min()}; give each as many"
        )
    return [columns[k] for k in np.argsort(np.array(owners), kind="stable")]


def _without_strangers(files: Files, name: str, table: Table, names: Sequence[str]) -> list[int]:
    kept = []
    for i, title in enumerate(table.header):
        if table.names[i] in TIME_NAMES or _owner(title, names) is not None:
            kept.append(i)
        else:
            files.note_unused(name, title, "it names no agent")
    return kept


def _wrong_width(names: Sequence[str], m: int) -> InputError:
    return InputError(
        f"give {1 + len(names) * m} columns: the time in seconds, rising, and then the {m} of each "
        "agent's b"
    )


def _from_text(files: Files, name: str, names: Sequence[str], m: int) -> Floats:
    text = files.text(name)
    table = find_table(text, lambda titles: any(title in TIME_NAMES for title in titles))
    has_header = table is not None
    if table is None:
        table, has_header = number_table(text)
    files.note_skipped(name, table)
    columns = table.data_columns
    if len(columns) == len(names) * m:  # pandas writes its index, the time, under no heading.
        columns = [*range(len(table.columns))]
    if has_header and len(columns) > 1 + len(names) * m:
        columns = _without_strangers(files, name, table, names)
    if len(columns) != 1 + len(names) * m or not len(table.lines):
        raise _wrong_width(names, m)
    clock = next((i for i in columns if table.names[i] in TIME_NAMES), columns[0])
    times, is_by_calendar = moments(table, clock)
    table.require(
        clock, np.diff(times, prepend=-np.inf) > 0, "is not rising; sort the rows by time"
    )
    if is_by_calendar:
        files.note(f"{name}: its times are a calendar's, so the run begins at its first row.")
        times = times - times[0]
    elif times[0] > 0:
        files.note(f"{name} begins at {times[0]:g} s, and its first row holds until then.")
    columns.remove(clock)
    if has_header:
        columns = _in_agents_order(table, columns, names)
    style = table.style(columns)
    return np.column_stack([times, *(table.numbers(i, style) for i in columns)])


def read_signal(files: Files, name: str, names: Sequence[str], m: int) -> Floats:
    """Rows of the time in seconds, and then each agent's b in turn."""
    with located(name):
        if suffix(name) not in (*ARRAY_FILES, ".mtx"):
            return _from_text(files, name, names, m)
        rows = real_array(read_matrix(files, name)[0], "the table")
        if rows.shape[1:] != (1 + len(names) * m,) or np.any(np.diff(rows[:, 0]) <= 0):
            raise _wrong_width(names, m)
        return rows
