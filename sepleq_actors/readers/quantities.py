"""Columns of times, probabilities and bandwidths, with their units."""

import re
from datetime import UTC, datetime

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.cells import NumberStyle, heading
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.units import SECONDS_PER, bandwidth
from sepleq_actors.readers.table import Table

_PERCENT = {"%": 0.01}
# No run is ten years long, so a later time counts from 1970.
_SINCE_1970 = 3.2e8
TIME_NAMES = (
    "time", "t", "timestamp", "ts", "datetime", "date", "elapsed", "seconds", "sent", "sentat",
    "sendtime", "epoch", "unixtime", "timeutc", "datetimestamputc",
)  # fmt: skip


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


def _moment(cell: str) -> float:
    """A date with its time, or a time of day."""
    text = cell if re.match(r"\d{4}", cell) else f"2000-01-01T{cell}"
    moment = datetime.fromisoformat(text.replace("/", "-"))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _refuse_days(table: Table, i: int, times: Floats) -> None:
    """A spreadsheet counts dates in days since 1900, so probes lie a tiny fraction apart."""
    is_recent_day = len(times) > 1 and 36_000 < times.min() < 55_000
    if is_recent_day and np.median(np.abs(np.diff(times))) < 1e-3:
        raise table.refuse_header(
            f"{table.header[i]!r} looks like a spreadsheet's dates, in days. Save them as dates; "
            "or if they are seconds, add (s) to the heading"
        )


def moments(table: Table, i: int) -> tuple[Floats, bool]:
    """In seconds, and whether they are a calendar's or a clock's, with no meaning for 0."""
    codes, cells = table.columns[i].as_text()
    if not any(":" in cell or re.match(r"\d{4}-\d\d-\d\d", cell) for cell in cells):
        times = table.numbers(i, units=SECONDS_PER)
        if not heading(table.header[i])[1]:
            _refuse_days(table, i, times)
            while len(times) and times.min() > 1e3 * _SINCE_1970:  # In ms, µs or ns.
                times = times / 1e3
        return times, bool(len(times) and times.min() > _SINCE_1970)
    values = np.zeros(len(cells))
    for place in np.unique(codes).tolist():
        try:
            values[place] = _moment(cells[place])
        except ValueError:
            mend = "write it as 2024-03-14T09:00:00, or in seconds"
            raise table.refuse(codes == place, i, f"{cells[place]!r} is no time; {mend}") from None
    return values[codes], True
