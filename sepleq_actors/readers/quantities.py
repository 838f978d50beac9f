"""Columns of times, probabilities and bandwidths, with their units."""

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.cells import NumberStyle, heading
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.units import SECONDS_PER, bandwidth
from sepleq_actors.readers.table import Table

_PERCENT = {"%": 0.01}


def durations(table: Table, i: int, style: NumberStyle | None = None, bare: float = 1.0) -> Floats:
    values = table.numbers(i, style, units=SECONDS_PER, bare=bare)
    table.require(i, values >= 0, "is negative; a duration is 0 or more")
    return values


def probabilities(table: Table, i: int, style: NumberStyle | None = None) -> Floats:
    values = table.numbers(i, style, units=_PERCENT)
    table.require(i, (values >= 0) & (values <= 1), "is not a probability; write 0.1 or 10%")
    return values


def bandwidths(table: Table, i: int) -> Floats:
    unit = heading(table.header[i])[1]
    codes, cells = table.columns[i].as_text()
    values = np.empty(len(cells))
    for place, cell in enumerate(cells):
        try:
            values[place] = bandwidth(cell + unit if cell[-1:].isdigit() else cell)
        except InputError as error:
            raise table.refuse(codes == place, i, error) from None
    return values[codes]
