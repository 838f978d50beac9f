"""What a statistician expects beside the coefficients of a least-squares fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.model.reference import factors_of_columns
from sepleq_actors.model.rows import Factor

_SHOWN = 12


class Fit(NamedTuple):
    """Of a fit to measurements, if their errors are independent and of one variance.

    With weights, that variance is over each row's weight.
    """

    standard_errors: Floats | None
    """Of each coefficient. None where they would mislead."""
    rows: int
    dropped: int
    residual_sd: float | None
    note: str = ""
    """Why there are no standard errors."""

    @classmethod
    def of(cls, factor: Factor | None) -> Self | None:
        if factor is None or factor.rows is None:
            return None
        counts, table = (factor.rows, factor.dropped), factor.table
        if factor.penalised:
            return cls(None, *counts, None, "a ridge biases the coefficients, so none would hold")
        table = np.vstack([table, np.zeros(table.shape[1])])
        H, y = table[:, :-1], table[:, -1]
        parts = factors_of_columns(H)
        if (freedom := factor.rows - len(parts.values)) < 1:
            return cls(None, *counts, None, "there are no more rows than unknowns")
        misses = y - H.astype(np.longdouble) @ parts.solve(y)
        sd = math.hypot(*misses.tolist()) / math.sqrt(freedom)
        if parts.null.size:
            return cls(None, *counts, sd, "the design is singular: some columns repeat the others")
        if parts.condition > 1e8:
            return cls(None, *counts, sd, "the design is too near to singular for float64")
        return cls(sd * np.linalg.norm(parts.inverse, axis=1), *counts, sd)

    def facts(self, unknowns: Sequence[str] | None) -> dict[str, str]:
        errors = f"none, since {self.note}"
        if self.standard_errors is not None:
            names = [f"{name}: " for name in unknowns] if unknowns else [""] * _SHOWN
            shown = zip(names, self.standard_errors[:_SHOWN], strict=False)
            errors = ", ".join(f"{name}{error:.4g}" for name, error in shown)
            errors += ", …" * (len(self.standard_errors) > _SHOWN)
        rows = f"{self.rows:,} used, {self.dropped:,} dropped"
        if self.residual_sd is not None:
            rows += f"; the residual's standard deviation is {self.residual_sd:.6g}"
        return {"std error": errors, "rows": rows}
