"""A chance or a mean over some runs, with its 95% interval."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.logs import log

_LEVEL = 0.95
_FEW = 0.05
_LEAST_RUNS_TO_TELL = 20


def share_of(outcomes: Sequence[bool]) -> dict[str, Any]:
    """The interval is exact, by Clopper and Pearson's method."""
    from scipy.stats import binomtest

    low, high = binomtest(sum(outcomes), len(outcomes)).proportion_ci(_LEVEL, "exact")
    mean = sum(outcomes) / len(outcomes)
    return {"mean": mean, "low": float(low), "high": float(high), "runs": len(outcomes)}


def mean_of(values: Floats) -> dict[str, Any]:
    """By Student's t, of the runs that have a value."""
    from scipy.stats import t

    known = values[~np.isnan(values)]
    found = {"mean": math.nan, "low": math.nan, "high": math.nan, "runs": len(known)}
    notes = []
    if lacking := len(values) - len(known):
        notes.append(f"{lacking:,} of {len(values):,} runs have no value, and are left out.")
    with np.errstate(all="ignore"):
        if len(known):
            found["mean"] = mean = float(known.mean())
        if len(known) > 1:
            error = known.std(ddof=1) / math.sqrt(len(known))
            reach = float(t.ppf((1 + _LEVEL) / 2, len(known) - 1) * error)
            found |= {"low": mean - reach, "high": mean + reach}
        sizes = np.sort(np.abs(known))
        few = math.ceil(_FEW * len(sizes))
        share = sizes[-few:].sum() / sizes.sum() if len(sizes) >= _LEAST_RUNS_TO_TELL else 0.0
    if share > 0.5 or np.isinf(known).any():
        notes.append(
            f"A few runs ({few:,} of {len(sizes):,}) carry most of this mean, so its interval "
            "can't be trusted. Rarer runs may be larger still; see `stability`."
        )
    if not notes:
        return found
    log("doubtful_mean", logging.WARNING, message=" ".join(notes))
    return {**found, "note": " ".join(notes)}
