"""Arrays and pandas objects, as tables. Their rows count from 0.

pandas is optional, so its objects are known by their attributes.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.linear.regression.pipeline import Roles
from sepleq_actors.model.names import checked_names
from sepleq_actors.readers.table import SINCE_1970, Column, Table, plain_text

if TYPE_CHECKING:
    from pandas import DataFrame, Series


_NO_HEADER_LINE = -1


def frame_column(frame: "DataFrame", name: str) -> "Series":
    if name not in frame.columns:
        raise InputError(
            f"there is no column {name!r}; {suggestion(name, map(str, frame.columns))}"
        )
    return frame[name]


def _column_of(title: str, series: "Series") -> Column:
    kind = series.dtype.kind
    if kind in "iuf" and isinstance(series.dtype, np.dtype):
        return Column(title, series.to_numpy())
    # Whole numbers with gaps may be ids, which a float would round.
    if kind == "f" or (kind in "iu" and not (series.abs() > 2**53).any()):
        return Column(title, series.to_numpy(dtype=float, na_value=np.nan))
    try:
        codes, distinct = series.factorize()
    except TypeError:  # Lists and the like can't be compared.
        return Column(title, np.zeros(len(series), np.int8), ["nested"])
    codes = np.where(codes < 0, len(distinct), codes)
    if kind not in "mM":
        return Column.of_objects(title, codes, [*distinct.tolist(), None])
    # As text, which leaves them out unless a key names them. They then count as numbers.
    if kind == "m":
        times = distinct.to_numpy("timedelta64[ns]") / np.timedelta64(1, "s")
    else:
        times = distinct.to_numpy("datetime64[us]").astype(np.int64) / 1e6
    cells = [*distinct.astype(str), ""]
    return Column(
        title, codes, cells, np.append(times, np.nan), unit="s" if kind == "m" else SINCE_1970
    )


def table_of_frame(frame: "DataFrame") -> Table:
    if not (hasattr(frame, "columns") and hasattr(frame, "iloc")):
        raise InputError(f"give a pandas DataFrame, not a {type(frame).__name__}")
    if frame.empty:
        raise InputError("the DataFrame is empty; give one or more rows")
    columns = [_column_of(str(title), series) for title, series in frame.items()]
    for level, title in enumerate(frame.index.names):
        if title is not None and title not in frame.columns:
            labels = frame.index.get_level_values(level).to_series()
            columns.append(_column_of(str(title), labels).as_index())
    table = Table(columns, range(len(frame)), _NO_HEADER_LINE, keeps_labels=True)
    return table.without(table.blank_rows())


def _numbers(values: "ArrayLike | Series", name: str) -> Floats:
    """With NaN for pandas' own kinds of missing value."""
    if hasattr(values, "to_numpy"):
        try:
            values = values.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            values = values.to_numpy()
    return real_array(values, name, gaps=True)


def in_order_of(regressors: Any, values: Any) -> Any:
    """A Series with the regressors' row labels in another order is matched to them by label."""
    if not (hasattr(regressors, "reindex") and hasattr(values, "reindex")):
        return values
    rows = regressors.index
    if rows.equals(values.index) or {*rows} != {*values.index}:
        return values
    if not (rows.is_unique and values.index.is_unique):
        raise InputError(
            "the rows' labels repeat, and stand in different orders; give all columns one index"
        )
    return values.reindex(rows)


def _agents(labels: Iterable[object]) -> Column:
    if hasattr(labels, "factorize") or (
        isinstance(labels, np.ndarray) and labels.dtype.kind in "iuf"
    ):
        return (
            Column("agent", labels)
            if isinstance(labels, np.ndarray)
            else _column_of("agent", labels)
        )
    texts = ("" if label is None or label != label else str(label) for label in labels)
    column = Column.of_text("agent", texts)
    return replace(column, cells=[*map(plain_text, column.cells or ())])


def table_of_arrays(
    agent: Sequence[object] | None,
    regressors: ArrayLike,
    y: ArrayLike,
    unknowns: Sequence[str] | None,
    weights: ArrayLike | None,
    counts: ArrayLike | None,
) -> tuple[Table, Roles]:
    if unknowns is None and hasattr(regressors, "columns"):
        unknowns = [str(name) for name in regressors.columns]
    agent, y, weights, counts = (
        in_order_of(regressors, own) for own in (agent, y, weights, counts)
    )
    H = _numbers(regressors, "regressors")
    measured = _numbers(y, "y")
    if H.ndim != 2 or measured.shape != (len(H),) or not (agent is None or len(agent) == len(H)):
        raise InputError("give one agent, one row of regressors and one y per measurement")
    m = H.shape[1]
    names = checked_names(unknowns, m, "unknowns") or [f"x{j}" for j in range(m)]
    columns = [*map(Column, names, H.T), Column("y", measured)]
    places: dict[str, int] = {}
    for title, values in (("weights", weights), ("counts", counts)):
        if values is not None:
            places[title] = len(columns)
            columns.append(Column(title, _numbers(values, title)))
            if columns[-1].values.shape != measured.shape:
                raise InputError(f"{title}: give one for each row, 0 or more")
    if agent is not None:
        places["agent"] = len(columns)
        columns.append(_agents(agent))
    roles = Roles(
        agent=places.get("agent"),
        regressors=[*range(m)],
        categories={},
        target=m,
        weights=places.get("weights"),
        counts=places.get("counts"),
        are_named=unknowns is not None,
    )
    return Table(columns, range(len(H)), _NO_HEADER_LINE, keeps_labels=True), roles
