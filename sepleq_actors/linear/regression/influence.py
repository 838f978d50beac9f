"""Rows that decide a fit, and a site on another scale.

Neither check needs a list of suspicious values, and what each says is true whether or not the data
is at fault. They warn, and never change the data.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.base.cells import NumberStyle, heading, number_in
from sepleq_actors.base.errors import in_a_sentence
from sepleq_actors.linear.regression.measurements import Measurements
from sepleq_actors.linear.regression.rows import Moments, in_pieces, shortened
from sepleq_actors.model.names import category_of
from sepleq_actors.readers.table_checks import quoted

_MOST_ROWS = 10
_SPARE_ROWS_FOR_EACH = 5
_STANDARD_ERRORS = 10
_FOLD = 6
_LEAST_ROWS_AT_A_SITE = 4
# Of a column's size. A smaller part that the others don't explain is rounding.
_INDEPENDENT = 1e-9
# Taking out a row whose leverage is nearer to 1 loses too many digits, so the rest is fitted anew.
_SAFE_TO_DOWNDATE = 1e-4
_MOST_PASSED_OVER = 30


def is_meant(keep: Sequence[str], what: str | float, file: str = "") -> bool:
    """Whether `keep` lists that number, heading or line."""
    if isinstance(what, str):
        spellings = (heading(what), heading(f"{file} {what}"))
        return any(heading(entry) in spellings for entry in keep)
    numbers = [number_in(entry, NumberStyle([], ",", ".")) for entry in keep]
    return any(math.isclose(what, number, rel_tol=1e-7) for number in numbers if number is not None)


class _Whitening(NamedTuple):
    """A fit as W, for which W·Wᵀ is the inverse of [H y]ᵀ·[H y]. Rows times W are orthonormal."""

    W: Floats
    freedom: int

    @classmethod
    def of(cls, table: Floats, freedom: int) -> Self | None:
        """None if the regressors repeat each other."""
        triangle = _triangle(table)
        if _first_repeat(triangle) is not None:
            return None
        # An exact fit gets the errors that rounding would give it.
        least = _INDEPENDENT * np.linalg.norm(table[:, -1]) or 1.0
        triangle[-1, -1] = max(abs(triangle[-1, -1]), least)
        return cls(np.asarray(np.linalg.inv(triangle)), freedom)

    def without(self, row: Floats) -> Self:
        q = row @ self.W
        root = math.sqrt(1 - q @ q)
        return type(self)(self.W + np.outer(self.W @ q, q / (root * (1 + root))), self.freedom - 1)

    @property
    def _to_residual(self) -> Floats:
        """A row times this is its residual, over the root of the sum of their squares."""
        return np.asarray(self.W @ self.W[-1] / np.linalg.norm(self.W[-1]))

    def leverages(self, rows: Floats) -> Floats:
        q = rows @ self.W
        return np.asarray(np.einsum("ij,ij->i", q, q))

    @property
    def coefficients(self) -> Floats:
        return np.asarray(-self._to_residual[:-1] / self._to_residual[-1])

    @property
    def standard_errors(self) -> Floats:
        of_y = self.W[-1] / np.linalg.norm(self.W[-1])
        spreads = np.linalg.norm(self.W - np.outer(self.W @ of_y, of_y), axis=1)
        return np.asarray(spreads[:-1] / self._to_residual[-1] / math.sqrt(self.freedom))


def _triangle(table: Floats) -> Floats:
    size = table.shape[1]
    return np.asarray(np.linalg.qr(np.vstack([table, np.zeros((size, size))]), mode="r"))


def _first_repeat(triangle: Floats) -> int | None:
    repeats = np.abs(triangle.diagonal()) <= _INDEPENDENT * np.linalg.norm(triangle, axis=0)
    return int(repeats.argmax()) if repeats[:-1].any() else None


class _RowSearch:
    """Takes out the row of highest leverage in [H y], and fits again, a few times."""

    def __init__(self, data: Measurements, factor: Floats) -> None:
        self._data = data
        # A site's own rows may lack a level, and then fix only some of the coefficients.
        self.columns = np.union1d(np.flatnonzero(factor.any(axis=0)), factor.shape[1] - 1)
        while (repeat := _first_repeat(_triangle(factor[:, self.columns]))) is not None:
            self.columns = np.delete(self.columns, repeat)
        self._rows = data.rows
        self.first = _Whitening.of(factor[:, self.columns], len(data.rows) + 1 - len(self.columns))

    def _weighed(self, rows: Ints) -> Floats:
        table = self._data.table(rows)
        if self._data.weights is not None:
            table *= np.sqrt(self._data.weights[rows, None])
        return table if table.shape[1] == len(self.columns) else table[:, self.columns]

    def _leverages(self, fit: _Whitening) -> Floats:
        pieces = in_pieces(self._rows, len(self.columns))
        return np.concatenate([fit.leverages(self._weighed(rows)) for rows in pieces])

    def _without(self, fit: _Whitening, place: int, leverage: float) -> _Whitening | None:
        """None if that row alone fixes a coefficient."""
        if 1 - leverage > _SAFE_TO_DOWNDATE:
            return fit.without(self._weighed(self._rows[[place]])[0])
        table = np.empty((0, len(self.columns)))
        for rows in in_pieces(np.delete(self._rows, place), len(self.columns)):
            table = shortened(np.vstack([table, self._weighed(rows)]))
        return _Whitening.of(table, fit.freedom - 1)

    def steps(self, fit: _Whitening, most: int) -> Iterator[tuple[int, _Whitening]]:
        """Each row that is taken out, and the fit that is then left."""
        needed: list[int] = []
        for step in range(most):
            leverages = self._leverages(fit)
            if not step and _cannot_move(leverages, most, fit.freedom):
                return
            leverages[np.searchsorted(self._rows, needed)] = 0
            place = int(leverages.argmax())
            while (left := self._without(fit, place, leverages[place])) is None:
                needed.append(int(self._rows[place]))
                if len(needed) > _MOST_PASSED_OVER:
                    return
                leverages[place] = 0
                place = int(leverages.argmax())
            fit = left
            yield int(self._rows[place]), fit
            self._rows = np.delete(self._rows, place)


def _cannot_move(leverages: Floats, rows: int, freedom: int) -> bool:
    """A bound on what any so many rows can do, which spares a large table the search."""
    most = float(np.partition(leverages, -rows)[-rows:].sum())
    return most < 0.5 and math.sqrt(freedom) * most / (1 - most) ** 2 < 2 * _STANDARD_ERRORS


def _in_words(data: Measurements, rows: Sequence[int]) -> tuple[str, list[str]]:
    """Where the rows are, and the entries of a key that name them."""
    places = [data.place_of(row) for row in sorted(rows)]
    word = places[0][0].line_word
    if len(data.sources) > 1:
        entries = parts = [f"{source.name} {word} {line}" for source, line in places]
        lead = ""
    else:
        entries = [f"{word} {line}" for _, line in places]
        parts = [str(line) for _, line in places]
        name = data.sources[0].name
        lead = f"{name}: {word}" if name else word.title()
        lead += "s " if len(rows) > 1 else " "
    return lead + in_a_sentence(parts), entries


def _is_kept(data: Measurements, row: int) -> bool:
    source, line = data.place_of(row)
    values = data.table(np.array([row]))[0].tolist()
    spellings = [f"{source.line_word} {line}", *values[data.intercept :]]
    return any(is_meant(data.keep, what, source.name) for what in spellings)


def deciding_rows(data: Measurements, factor: Floats) -> Iterator[str]:
    """`factor` is any table with the same fit as all the rows."""
    if len(data.rows) < 1 + _SPARE_ROWS_FOR_EACH or len(data.rows) <= factor.shape[1]:
        return
    with np.errstate(all="ignore"):
        search = _RowSearch(data, factor)
        if (first := search.first) is None or len(search.columns) < 2:
            return
        most = min(_MOST_ROWS, first.freedom // _SPARE_ROWS_FOR_EACH)
        steps = list(search.steps(first, most))
        moves = [
            np.abs(fit.coefficients - first.coefficients)
            / np.minimum(fit.standard_errors, first.standard_errors)
            for _, fit in steps
        ]
    largest = max((move.max() for move in moves), default=0)
    if not largest > _STANDARD_ERRORS:
        return
    # The fewest rows that do most of it, since each further row shrinks the errors a little.
    last = next(
        k for k, move in enumerate(moves) if move.max() > max(largest / 2, _STANDARD_ERRORS)
    )
    rows = [row for row, _ in steps[: last + 1]]
    j = int(moves[last].argmax())
    name = data.unknowns[search.columns[j]]
    if is_meant(data.keep, name) or all(_is_kept(data, row) for row in rows):
        return
    where, entries = _in_words(data, rows)
    decide, them = ("decide", "them") if len(rows) > 1 else ("decides", "it")
    yield (
        f"{where} {decide} the fit: without {them}, {name} is "
        f"{steps[last][1].coefficients[j]:.3g} and not {first.coefficients[j]:.3g}. Look for a "
        f"slip or a code for a missing value there; if all is right, add keep = "
        f"[{', '.join(map(quoted, entries))}]."
    )


@np.errstate(all="ignore")
def _scale_ratios(own: Moments, others: Moments) -> Floats:
    """For each column, the ratio of the two means where it suggests another unit, and else NaN."""
    ratio = own.mean / others.mean
    differs = np.abs(np.log(ratio)) > math.log(_FOLD)
    for part in (own, others):
        is_clear_of_zero = np.abs(part.mean) * np.sqrt(part.rows) > 3 * part.spread
        differs &= is_clear_of_zero & (part.spread > 0) & ~part.is_binary
        differs &= part.rows >= _LEAST_ROWS_AT_A_SITE
    # Others that vary this widely are sites of many sizes, or include the odd site themselves.
    own_variation, variation = (part.spread / np.abs(part.mean) for part in (own, others))
    differs &= variation < np.maximum(0.5, 1.5 * own_variation)
    return np.where(differs, ratio, np.nan).ravel()


def other_scales(
    where: str, titles: Mapping[int, str], own: Moments, others: Moments, keep: Sequence[str]
) -> Iterator[str]:
    """Of the columns with these titles, by their place."""
    ratios = _scale_ratios(own, others)
    for j, title in titles.items():
        if np.isfinite(ratios[j]) and not (is_meant(keep, title) or category_of(title)):
            yield (
                f"{title} at {where} is about {float(f'{ratios[j]:.2g}'):,.10g} times that "
                "elsewhere, on average. That may be a true difference, or another unit. If it is "
                f"true, add keep = [{quoted(title)}]."
            )


def sites_on_other_scales(
    sites: Sequence[str], titles: Sequence[str], moments: Moments, keep: Sequence[str]
) -> Iterator[str]:
    """For each column, the smaller group of sites on either side of a wide gap in their means."""
    judged = np.flatnonzero(moments.rows >= _LEAST_ROWS_AT_A_SITE)
    if len(judged) < 2:
        return
    with np.errstate(all="ignore"):
        means = np.abs(moments.mean[judged])
        sizes = np.sort(means, axis=0)
        gaps = np.nan_to_num(sizes[1:] / sizes[:-1], posinf=0)
    for j in np.flatnonzero(gaps.max(axis=0) > _FOLD).tolist():
        order = judged[np.argsort(means[:, j])]
        low, high = np.split(order, [gaps[:, j].argmax() + 1])
        odd, rest = sorted([high, low], key=len)
        where = in_a_sentence(sites[i] for i in sorted(odd))
        yield from other_scales(
            where, {j: titles[j]}, moments.among(odd), moments.among(rest), keep
        )
