"""What a statistician expects beside the coefficients of a least-squares fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Any, Self

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats
from sepleq_actors.base.errors import InputError, in_a_sentence
from sepleq_actors.base.records import Record, strict
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.linear.solving import factors_of_columns
from sepleq_actors.model.names import category_of

_SHOWN = 12
_TOO_ILL_CONDITIONED = 1e8
COLUMNS = ("name", "coefficient", "std_error", "t", "p_value", "lower_95", "upper_95")


def _mix_of_indicators(factor: Factor) -> Floats | None:
    """A mix of the columns of 0 and 1 that is 1 in every row, as male + female is.

    Such a column adds up to its own sum of squares, so the factor alone gives the test by rank.
    """
    H = factor.table[:, :-1]
    squares = np.square(H).sum(axis=0)
    is_count = factor.may_be_indicators()
    if not is_count.any():
        return None
    mix = np.zeros(len(squares))
    counted = H[:, is_count]
    mix[is_count] = np.linalg.lstsq(counted.T @ counted, squares[is_count], rcond=1e-10)[0]
    return mix if math.isclose(mix @ squares, factor.rows or 0, rel_tol=1e-10) else None


def _centred(column: Floats, constant: Floats) -> Floats:
    return np.asarray(column - constant * (constant @ column) / (constant @ constant))


def _absent_levels(
    H: Floats, names: Sequence[str], ones: Floats | None, bases: Mapping[str, str]
) -> tuple[Flags, str]:
    """The unknowns that a listed level without rows leaves open, and a note that names it."""
    categories = np.array([category_of(name) or "" for name in names])
    is_open = (categories != "") & ~H.any(axis=0)
    absent = [names[j] for j in np.flatnonzero(is_open).tolist()]
    for category in dict.fromkeys(filter(None, categories.tolist())):
        present = np.flatnonzero((categories == category) & ~is_open)
        if ones is None or not present.size or np.abs(ones[present]).max() > 1e-9:
            continue
        levels = H[:, present].sum(axis=1)
        if np.linalg.norm(_centred(levels, H @ ones)) < 1e-9 * np.linalg.norm(levels):
            is_open[present[0]] = True
            base = (
                f"{category}[{bases[category]}]" if category in bases else f"the base of {category}"
            )
            absent.append(f"{base} (so {names[present[0]]} is the base)")
    return is_open, f"no row has {in_a_sentence(absent)}" if absent else ""


def _r_squared(y: Floats, misses: float, constant: Floats | None) -> float | None:
    if constant is not None:
        y = _centred(y, constant)
    total = math.hypot(*y.tolist())
    return 1 - (misses / total) ** 2 if total else None


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


class Fit(Record):
    """Of a fit to measurements, if their errors are independent and of one variance.

    With weights, that variance is over each row's weight. Print it for the usual table.
    """

    standard_errors: Floats | None
    """Of each coefficient. None where they would mislead, and NaN for a level without rows."""
    rows: int
    dropped: int
    residual_sd: float | None
    note: str = ""
    """Why there are no standard errors, or which levels have none."""
    _: KW_ONLY
    names: tuple[str, ...] = ()
    coefficients: Floats | None = None
    covariance: Floats | None = None
    r_squared: float | None = None
    """About the mean if the model has a constant, and else about zero."""
    degrees_of_freedom: int | None = None
    """Of the residuals: the rows less the rank."""

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        factor: Factor | None,
        names: Sequence[str] | None = None,
        ones: Floats | int | None = None,
        bases: Mapping[str, str] | None = None,
    ) -> Self | None:
        """`ones` is the regressor that is constant, or a mix of them that is, if known."""
        if factor is None or factor.rows is None:
            return None
        table = np.vstack([factor.table, np.zeros(factor.table.shape[1])])
        H = table[:, :-1]
        y = table[:, -1]
        names = tuple(names or (f"x{j}" for j in range(H.shape[1])))
        if ones is None:
            ones = _mix_of_indicators(factor)
        mix = np.eye(len(names))[ones] if isinstance(ones, int) else ones
        is_open, note = _absent_levels(H, names, mix, bases or {})
        if factor.penalised or is_open.all():
            is_open[:] = False
        parts = factors_of_columns(H.compress(~is_open, axis=1))
        x = np.full(len(names), np.nan)
        x[~is_open] = parts.solve(y)
        fit = cls(None, factor.rows, factor.dropped, None, names=names, coefficients=x)
        if factor.penalised:
            return fit._replace(note="a ridge biases the coefficients, so none would hold")
        also = f", and {note}" if note else ""
        if (freedom := factor.rows - len(parts.values)) < 1:
            return fit._replace(note=f"there are no more rows than unknowns{also}")
        misses = math.hypot(*(y - H.astype(np.longdouble) @ np.where(is_open, 0, x)).tolist())
        sd = misses / math.sqrt(freedom)
        r_squared = _r_squared(y, misses, None if mix is None else H @ mix)
        fit = fit._replace(residual_sd=sd, r_squared=r_squared, degrees_of_freedom=freedom)
        if parts.null.size:
            return fit._replace(
                note=f"the design is singular: some columns repeat the others{also}"
            )
        if parts.condition > _TOO_ILL_CONDITIONED:
            return fit._replace(note=f"the design is too near to singular for float64{also}")
        root = np.full((len(x), parts.inverse.shape[1]), np.nan)
        root[~is_open] = sd * parts.inverse
        errors = np.linalg.norm(root, axis=1)
        return fit._replace(standard_errors=errors, covariance=root @ root.T, note=note)

    @property
    def _freedom(self) -> float:
        """A fit from an earlier release doesn't hold it."""
        unknowns = 0 if self.coefficients is None else len(self.coefficients)
        return float(self.degrees_of_freedom or self.rows - unknowns)

    @property
    def about_levels(self) -> str:
        """A sentence on the listed levels that no row has, if the rest has standard errors."""
        if self.note and self.standard_errors is not None:
            return f"The fit is of the other levels, since {self.note}."
        return ""

    @property
    def _t_values(self) -> Floats | None:
        if self.standard_errors is None or self.coefficients is None:
            return None
        with np.errstate(all="ignore"):
            return self.coefficients / self.standard_errors

    @property
    def p_values(self) -> Floats | None:
        """Two-sided, from Student's t. None without standard errors."""
        from scipy.special import stdtr

        if (t := self._t_values) is None:
            return None
        return np.asarray(2 * stdtr(self._freedom, -np.abs(t)))

    def intervals(self, level: float = 0.95) -> Floats | None:
        """Each coefficient's confidence interval, as (m, 2). None without standard errors."""
        from scipy.special import stdtrit

        if not 0 < level < 1:
            raise InputError(f"level is a probability such as 0.95, not {level!r}")
        if self.standard_errors is None or self.coefficients is None:
            return None
        reach = self.standard_errors * stdtrit(self._freedom, (1 + level) / 2)
        return np.column_stack([self.coefficients - reach, self.coefficients + reach])

    def summary(self) -> dict[str, object]:
        """All its figures, as JSON files hold them."""
        return vars(self) | {"p_values": self.p_values, "intervals": self.intervals()}

    def to_dict(self) -> dict[str, Any]:
        """The same as plain values, ready for strict JSON."""
        return dict(strict(self.summary()))

    @classmethod
    def from_summary(cls, stored: Mapping[str, Any]) -> Self:
        own = {name: stored[name] for name in cls.__signature__.parameters if name in stored}
        for name in ("standard_errors", "coefficients", "covariance"):
            if own.get(name) is not None:
                own[name] = np.array(own[name], dtype=np.float64)
        own["names"] = tuple(own.get("names", ()))
        return cls(**own)

    def table(self) -> list[list[Any]]:
        """A row of `COLUMNS` for each coefficient, with None for what it lacks."""
        intervals = self.intervals()
        ends = (None, None) if intervals is None else intervals.T
        columns = self.coefficients, self.standard_errors, self._t_values, self.p_values, *ends
        return [
            [name, *(None if column is None else _known(column[j]) for column in columns)]
            for j, name in enumerate(self.names)
        ]

    def _about_rows(self) -> str:
        words = f"{self.rows:,} used, {self.dropped:,} dropped"
        if self.residual_sd is not None:
            words += f"; the residual's standard deviation is {self.residual_sd:.6g}"
        return words

    def __str__(self) -> str:
        cells = [["", "coef", "std err", "t", "P>|t|", "[0.025", "0.975]"]]
        for name, *values in self.table():
            forms = zip(values, (".6g", ".4g", ".3g", ".3g", ".4g", ".4g"), strict=True)
            cells.append([name, *("-" if v is None else format(v, form) for v, form in forms)])
        name_width, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines = [
            "  ".join([name.ljust(name_width), *map(str.rjust, numbers, widths)])
            for name, *numbers in cells
        ]
        lines.append(f"Rows: {self._about_rows()}.")
        if self.r_squared is not None:
            lines[-1] += f" R² is {self.r_squared:.4g}."
        if self.note:
            lines.append(self.about_levels or f"There are no standard errors, since {self.note}.")
        return "\n".join(lines)

    def facts(self, unknowns: Sequence[str] | None) -> dict[str, str]:
        """Two lines for a run's summary."""
        errors = f"none, since {self.note}"
        if self.standard_errors is not None:
            names = [f"{name}: " for name in unknowns] if unknowns else [""] * _SHOWN
            shown = zip(names, self.standard_errors[:_SHOWN], strict=False)
            errors = ", ".join(f"{name}{error:.4g}" for name, error in shown)
            if len(self.standard_errors) > _SHOWN:
                errors += ", …"
            errors += f"; {self.note}" if self.note else ""
        return {"std error": errors, "rows": self._about_rows()}
