"""A site's `min_rows`: it sends nothing that rests on fewer rows, in all or in any one level."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sepleq_actors.base.errors import InputError
from sepleq_actors.linear.regression.measurements import indicator_counts
from sepleq_actors.live.shares.share_keys import ShareSettings
from sepleq_actors.model.names import category_of


class Counts(NamedTuple):
    """Of some rows, by what they have in common. The key "" stands for all of them."""

    levels: Mapping[str, int]
    indicators: Mapping[str, int] = {}

    @classmethod
    def of_coded(
        cls,
        unknowns: Sequence[str] | None,
        H: ArrayLike,
        y: ArrayLike,
        weights: ArrayLike | None,
        counts: ArrayLike | None = None,
    ) -> Self:
        """Of rows whose categories are coded already, in columns with names such as arm[drug]."""
        table = np.column_stack([np.asarray(H, np.float64), np.asarray(y, np.float64)])
        repeats = np.ones(len(table)) if counts is None else np.asarray(counts, np.float64)
        is_used = ~np.isnan(table).any(axis=1) & (repeats > 0)
        if weights is not None and np.shape(weights) == is_used.shape:
            is_used &= np.asarray(weights, np.float64) > 0
        width = table.shape[1] - 1
        names = [*(unknowns or [f"x{j}" for j in range(width)])[-width:], "y"]
        found = indicator_counts(dict(zip(names, table[is_used].T, strict=True)), repeats[is_used])
        rows = int(repeats[is_used].sum())
        levels = {
            name: found[f"{name} = 1"]
            for name in names
            if category_of(name) and f"{name} = 1" in found
        }
        for category in {*map(category_of, levels)}:
            coded = sum(count for name, count in levels.items() if category_of(name) == category)
            levels[f"the first level of {category}"] = max(rows - coded, 0)
        return cls({"": rows, **levels}, found)

    def by_name(self, bases: Mapping[str, str], target: str = "y") -> dict[str, int]:
        """With the first levels and the target under their own names, as a table has them."""
        names = {f"the first level of {name}": f"{name}[{base}]" for name, base in bases.items()}
        names |= {f"y = {value}": f"{target} = {value}" for value in (0, 1)}
        return {names.get(k, k): count for k, count in {**self.levels, **self.indicators}.items()}

    def check(self, whose: str, told: ShareSettings) -> list[str]:
        """Refuses too few. Gives the warnings that a share of an earlier release gets instead."""
        least = told.min_rows or 0
        warnings = []
        for name, count in {**self.levels, **self.indicators}.items():
            if count >= least or (name and not count):
                continue
            rows = "1 row" if count == 1 else f"{count} rows"
            lack = f"min_rows: {whose} has {rows}{name and f' of {name}'}, fewer than {least}"
            if name in self.levels or not told.is_of_earlier_release:
                raise InputError(f"{lack}, so none is sent. Wait for more rows, or leave those out")
            warnings.append(f"{lack}. The sum can give those rows away; leave that column out.")
        return warnings
