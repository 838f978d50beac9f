"""Measured latencies."""

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.tables import find_table, number_table

_LATENCY = ("latency", "delay")


def read_samples(files: Files, name: str, unit: float) -> Floats:
    """Seconds, from a file's only column or from the one headed `latency`."""
    with located(name):
        text = files.text(name)
        table = find_table(text, lambda names: any(column in _LATENCY for column in names))
        if table is not None:
            return table.durations(table.column(_LATENCY) or 0, unit)
        table, _ = number_table(text)
        if len(table.header) > 1:
            raise InputError("has several columns or decimal commas; head the samples 'latency'")
        return table.durations(0, unit)


def read_round_trips(files: Files, name: str, unit: float) -> Floats:
    """A square matrix of seconds, with 0 where nothing was measured."""
    with located(name):
        table, _ = number_table(files.text(name))
        columns = table.data_columns
        table.expect_numbers(columns)
        times = np.column_stack([table.durations(column, unit) for column in columns])
        if times.shape[0] != times.shape[1] or not times.any():
            raise InputError(
                f"is {times.shape[0]} × {times.shape[1]}; give a square matrix of round-trip "
                "times, not all 0, with a row and a column for each host"
            )
        return times
