"""Users' measurements, as arrays or pandas objects, checked and dealt to agents."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints, real_array
from sepleq_actors.base.errors import InputError, suggestion
from sepleq_actors.model.names import natural_order

_COUNTER = re.compile(r"index|row|obs|id|no\.?|#")
_SURE_COUNTER = re.compile(r"unnamed:?[\d.]*|rownames?|rowid|rownumber|level0|\.{3}\d+")


def _plain(title: object) -> str:
    return re.sub(r"[\s_-]", "", str(title).lower())


def may_count_rows(title: object) -> bool:
    return bool(_COUNTER.fullmatch(_plain(title)) or _SURE_COUNTER.fullmatch(_plain(title)))


def counts_rows(title: object, values: Floats) -> bool:
    """Whether a column only numbers the rows, as pandas and R write them."""
    plain = _plain(title)
    if not _COUNTER.fullmatch(plain):
        return bool(_SURE_COUNTER.fullmatch(plain))
    return bool(np.all(values == np.rint(values)) and len(np.unique(values)) == len(values))


def is_regressor(series: Any) -> bool:
    numeric = series.dtype.kind in "biuf"
    return numeric and not counts_rows(series.name, _numbers(series))


def frame_column(frame: Any, name: str) -> Any:
    if name not in frame.columns:
        raise InputError(
            f"there is no column {name!r}; {suggestion(name, map(str, frame.columns))}"
        )
    return frame[name]


def _numbers(values: Any) -> Any:
    """With NaN for pandas' own kinds of missing value."""
    if not hasattr(values, "to_numpy"):
        return values
    try:
        return values.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        return values.to_numpy()


class Measurements(NamedTuple):
    owner: Ints
    agents: int
    names: tuple[str, ...] | None
    H: Floats
    y: Floats
    unknowns: Sequence[str] | None
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        agent: Any,
        regressors: Any,
        y: Any,
        unknowns: Sequence[str] | None,
        intercept: bool,
        missing: str,
    ) -> Self:
        if missing not in ("refuse", "drop"):
            raise InputError(f"missing is 'refuse' or 'drop', not {missing!r:.40}")
        if unknowns is None and hasattr(regressors, "columns"):
            unknowns = [str(name) for name in regressors.columns]
        H = real_array(_numbers(regressors), "regressors", gaps=True)
        measured, shared = (
            real_array(_numbers(y), "y", gaps=True),
            isinstance(agent, int | np.integer),
        )
        if H.ndim != 2 or measured.shape != (len(H),) or not (shared or len(agent) == len(H)):
            raise InputError("give one agent, one row of regressors and one y per measurement")
        gaps = np.isnan(H).any(axis=1) | np.isnan(measured)
        if hasattr(agent, "isna"):
            gaps |= agent.isna().to_numpy()
        elif not shared and set(map(type, agent)) != {str}:
            gaps |= np.array([label is None or label != label for label in agent], dtype=bool)
        notes: tuple[str, ...] = ()
        if gaps.any():
            if missing == "refuse":
                raise InputError(
                    f"row {gaps.argmax()} has a missing value (nan), as do {gaps.sum()} in all; "
                    'fill them in, or pass missing="drop"'
                )
            H, measured = H[~gaps], measured[~gaps]
            agent = agent if shared else [a for a, gap in zip(agent, gaps, strict=True) if not gap]
            notes = (f"{gaps.sum():,} rows with a missing value are skipped; {len(H):,} are used.",)
        if not len(H):
            raise InputError("no row is left; give one or more with all their values")
        if intercept:
            unknowns = ["intercept", *(unknowns or (f"x{j}" for j in range(H.shape[1])))]
            H = np.column_stack([np.ones(len(H)), H])
        if shared:
            return cls(
                np.arange(len(H)) * agent // len(H), int(agent), None, H, measured, unknowns, notes
            )
        names = natural_order(labels := list(map(str, agent)))
        position = {name: i for i, name in enumerate(names)}
        owner = np.fromiter(map(position.__getitem__, labels), np.int64, len(H))
        return cls(owner, len(names), names, H, measured, unknowns, notes)
