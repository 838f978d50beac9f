"""From tables to measurements: which columns play which part, and which rows count.

Every rule on a table's content is here or in `checks`, and runs once for every source.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Flags, Floats
from sepleq_actors.base.cells import NumberStyle, heading, is_missing, label_of, level_of
from sepleq_actors.base.errors import InputError, listing, located, suggestion
from sepleq_actors.linear.regression.influence import is_meant
from sepleq_actors.linear.regression.keys import TableKeys
from sepleq_actors.linear.regression.measurements import Category, Measurements, Origin
from sepleq_actors.readers import table_checks as checks
from sepleq_actors.readers.table import Column, Labels, Table
from sepleq_actors.readers.table_checks import quoted

AGENT = ("agent", "agentid")
SITE = "site"
"""The column that a site's own table has, whether or not it is written there."""
_PLACE = re.compile(r"(?:(.+),? )?(?:line|row) (\d{1,12})", re.IGNORECASE)
_CELL_OR_KEY = (
    ". If it means that the value is missing, add it to missing_codes; if the column is no "
    "regressor, list the ones that are in columns; if it holds categories, add it to categorical"
)


@dataclass(frozen=True)
class Roles:
    """The part that each column plays, by its place."""

    agent: int | None
    regressors: list[int]
    categories: dict[int, list[str] | None]
    """Those of the regressors, with their levels where they are given."""
    target: int
    weights: int | None
    counts: int | None
    are_named: bool = True
    are_guessed: bool = False
    """Whether the regressors are all the columns of numbers, since no key lists them."""

    @property
    def fitted(self) -> list[int]:
        """The columns of numbers in the model, with the target last."""
        return [*(i for i in self.regressors if i not in self.categories), self.target]

    @property
    def numeric(self) -> list[int]:
        return [*self.fitted, *(i for i in (self.weights, self.counts) if i is not None)]


def _titled(table: Table, title: str) -> list[int]:
    """By the very title, or else whatever its letter case and spacing."""
    header = table.header
    if title in header:
        return [i for i, own in enumerate(header) if own == title]
    return [i for i, own in enumerate(header) if heading(own) == heading(title)]


def _column(table: Table, title: str, key: str) -> int:
    found = _titled(table, title)
    if len(found) > 1:
        raise table.refuse_header(f"two columns are headed {title!r}; rename one")
    if not found:
        own = (column.title for column in table.columns if column.title and not column.is_implied)
        raise InputError(f"has no column {title!r}, which {key} names; {suggestion(title, own)}")
    return found[0]


def _as_listed(names: Sequence[str], levels: list[str]) -> list[str]:
    """Listed levels keep their spelling, and so stay apart even where they are one number."""
    spelt = {level_of(level): level for level in levels}
    spelt |= {level: level for level in levels}
    return [spelt.get(name) or spelt.get(level_of(name), level_of(name)) for name in names]


def _ask_for_keys(
    table: Table, others: list[int], lacking: list[str], has_agent: bool
) -> InputError:
    numeric = [i for i in others if not checks.why_no_regressor(table.columns[i])]
    words = [table.header[i] for i in others if i not in numeric]
    lines = []
    if "target" in lacking:
        title = table.header[numeric[-1]] if numeric else "COLUMN"
        lines.append(f"target = {quoted(title)} (the measured value)")
    if words and not has_agent:
        lines.append(f"agent_column = {quoted(words[0])} (whose each row is)")
    elif "agent" in lacking:
        lines.append("agents = 4 (to share the rows among that many)")
    titles = listing(filter(None, (table.header[i] for i in table.data_columns)), 20)
    if not table.name:
        return InputError(f"the table has the columns {titles}. Give {' and '.join(lines)}")
    return table.refuse_header(
        f"has the columns {titles}. To fit a regression, add to [problem] lines like "
        f"{' and '.join(lines)}; columns = [...] picks the regressors, and intercept = true adds a "
        "constant. If this is one system Ax = b, give b in problem.rhs"
    )


class Pipeline:
    """Reads the tables of one problem under one set of keys.

    With `only`, tables of several agents' rows give that one's. With `has_agents`, the rows may
    be no one's, to be dealt out later. With `last_is_target`, a table needs no heading for it.
    With `always_a_base`, every category loses a level, as in shares before format 5.
    """

    def __init__(
        self,
        keys: TableKeys,
        has_agents: bool = False,
        last_is_target: bool = False,
        only: str | None = None,
        always_a_base: bool = False,
    ) -> None:
        self._always_a_base = always_a_base
        self._keys = keys
        self._has_agents = has_agents or only is not None
        self._last_is_target = last_is_target
        self._only = only
        self._notes: list[str] = []
        self._matched: set[tuple[str, str]] = set()
        """The entries that some table has, each after its key."""

    def run(self, tables: Iterable[Table], roles: Roles | None = None) -> Measurements:
        """`roles` are for a table whose columns no key has to find."""
        parts: list[Measurements] = []
        for table in tables:
            with located(table.name) if table.name else nullcontext():
                table = self._completed(table)
                part = self._measure(table, roles or self._roles(table))
                parts.append(self._aligned(table, part, parts[0]) if parts else part)
        whole = Measurements.joined(parts)
        whole.is_pooled = self._only is None
        self._keep_a_constant(whole)
        whole.notes = [*self._notes, *self._unmatched()]
        return whole

    def _keep_a_constant(self, data: Measurements) -> None:
        """Without one, the first category keeps every level, or its base would be held at zero."""
        categories = {
            name: own for name, own in data.regressors.items() if isinstance(own, Category)
        }
        if data.intercept or not categories:
            return
        # Sites must all code alike, so one site's own rows can't decide this.
        if (self._only is None or self._always_a_base) and data.numbers_hold_a_constant():
            return
        first = next(iter(categories))
        if self._always_a_base:
            self._notes.append(
                f"The model has no intercept and no unknown for {first}[{data.bases[first]}], so "
                "that level is forced through zero, which can bias every coefficient. Give all "
                "sites new shares from sepleq group, or set intercept = true in each."
            )
            return
        data.uncut = first
        if categories[first].base is not None:
            self._notes.append(
                f"base.{first} has no effect: without a constant, every level of {first} gets a "
                "coefficient. To compare them with one level, set intercept = true."
            )

    def _note(self, table: Table, text: str) -> None:
        self._notes.append(f"{table.name}: {text}" if table.name else text[0].upper() + text[1:])

    def _completed(self, table: Table) -> Table:
        site = self._only or table.site
        columns = table.columns
        if site is not None and SITE not in table.names:
            columns = [*columns, Column.implied(SITE, site, len(table.lines))]
        return replace(table, columns=columns, decimal=self._keys.decimal_mark)

    def _codes(self, table: Table, i: int) -> list[tuple[str, str]]:
        """The codes for a missing value in that column, each after its key."""
        told = self._keys.missing_codes
        if not isinstance(told, dict):
            return [("missing_codes", code) for code in told]
        own = (title for title in told if i in _titled(table, title))
        return [(f"missing_codes.{title}", code) for title in own for code in told[title]]

    def _roles(self, table: Table) -> Roles:
        keys = self._keys

        def column_of(key: str, *usual: str) -> int | None:
            title = getattr(keys, key)
            return _column(table, title, key) if title else table.find(usual)

        agent = column_of("agent_column", *AGENT)
        target = column_of("target", "y")
        weights = column_of("weights")
        counts = column_of("counts")
        told = keys.categorical or {}
        levels = told if isinstance(told, dict) else dict.fromkeys(told)
        categories = {_column(table, title, "categorical"): own for title, own in levels.items()}
        for title in keys.base or ():
            if _column(table, title, "base") not in categories:
                raise InputError(f"base.{title}: {title!r} is no category; add it to categorical")
        if isinstance(keys.missing_codes, dict):
            for title in keys.missing_codes:
                _column(table, title, "missing_codes")
        others = [i for i in table.data_columns if i not in (agent, weights, counts)]
        are_named = table.header[0] != "#1"
        if target is None and (self._last_is_target or not are_named) and agent is None and others:
            target = others[-1] if (rhs := table.find(["rhs"])) is None else rhs
        lacking = ["target"] if target is None else []
        if agent is None and table.site is None and not self._has_agents:
            lacking.append("agent")
        if lacking or target is None:
            raise _ask_for_keys(table, others, lacking, agent is not None)
        if keys.columns is None:
            plain = [i for i in others if i != target and i not in categories]
            regressors = sorted([*self._of_numbers(table, plain), *categories])
            for i, column in enumerate(table.columns):
                if column.is_index and i not in (agent, target, weights, counts, *categories):
                    self._note(
                        table, f"the column {column.title!r} is not used, since it is an index."
                    )
        else:
            regressors = [_column(table, title, "columns") for title in keys.columns]
            regressors += [i for i in categories if i not in regressors]
        roles = Roles(
            agent, regressors, categories, target, weights, counts, are_named, keys.columns is None
        )
        self._check_roles(table, roles)
        return roles

    def _of_numbers(self, table: Table, columns: list[int]) -> Iterator[int]:
        for i in columns:
            codes = [code for _, code in self._codes(table, i)]
            if why := checks.why_no_regressor(table.columns[i], codes):
                self._note(table, f"the column {table.header[i]!r} is not used, since {why}.")
            else:
                yield i

    def _check_roles(self, table: Table, roles: Roles) -> None:
        # A site may be a category too, which gives each site its own intercept.
        agent = None if roles.agent in roles.categories else roles.agent
        parts = (agent, roles.target, roles.weights, roles.counts, *roles.regressors)
        taken = [i for i in parts if i is not None]
        if len(set(taken)) < len(taken):
            twice = next(i for i in taken if taken.count(i) > 1)
            raise InputError(
                f"agent_column, target, weights, counts and columns name one column twice, "
                f"{table.header[twice]!r}; keep one"
            )
        titles = [table.header[i] for i in roles.regressors]
        if (
            not (titles or self._keys.intercept)
            or not all(titles)
            or len(set(titles)) < len(titles)
        ):
            raise table.refuse_header(
                "give one or more regressor columns, each with a heading of its own"
            )
        limits.UNKNOWNS.check(len(titles))

    def _rows_with(self, table: Table, key: str, entry: str, columns: Iterable[Column]) -> Flags:
        style = NumberStyle([], table.delimiter, table.decimal or ".")
        rows = ~table.all_rows
        for column in columns:
            rows |= column.holding(entry, style)
        if rows.any():
            self._matched.add((key, entry))
        return rows

    def _rows_named(self, table: Table, key: str, entry: str) -> Flags:
        """By a cell, by a place such as "line 9" or "north.csv line 9", or as hidden."""
        rows = self._rows_with(table, key, entry, table.columns)
        lines = table.hidden if entry.lower() == "hidden" else []
        if (place := _PLACE.fullmatch(entry)) and place[1] in (None, table.name):
            lines = [int(place[2])]
        if lines and (there := np.isin(table.lines, lines)).any():
            self._matched.add((key, entry))
            rows |= there
        return rows

    def _listed(self, table: Table, roles: Roles) -> Flags:
        """The rows that are neither skipped nor another agent's."""
        listed = table.all_rows
        for entry in self._keys.skip:
            listed &= ~self._rows_named(table, "skip", entry)
        for entry in self._keys.keep:
            self._rows_named(table, "keep", entry)
            if _titled(table, entry):
                self._matched.add(("keep", entry))
        skipped = {**table.skipped, "listed in skip": table.lines_of(~listed)}
        if self._only is not None and roles.agent is not None:
            own = table.columns[roles.agent].where(lambda cell: label_of(cell[:200]) == self._only)
            if not own.any():
                cause = f"no row is of agent {self._only!r}; check the share's name"
                raise table.refuse(listed, roles.agent, cause)
            skipped["of other agents"] = table.lines_of(listed & ~own)
            listed &= own
        for text in replace(table, skipped=skipped).skipped_notes():
            self._note(table, text)
        return listed

    def _gaps(self, table: Table, roles: Roles, i: int) -> Flags:
        """The rows whose cell in that column is empty, NA or a code. A listed level is no gap."""
        column = table.columns[i]
        gaps = column.gaps([*self._keys.keep, *(roles.categories.get(i) or ())])
        for key, code in self._codes(table, i):
            # A typed source keeps no spelling of its gaps.
            if is_missing(code) and gaps.any():
                self._matched.add((key, code))
            gaps |= self._rows_with(table, key, code, [column])
        return gaps

    def _refuse_na_as_agent(self, table: Table, agent: int, listed: Flags) -> None:
        told = [*self._keys.keep, *(code for _, code in self._codes(table, agent))]
        column = table.columns[agent]
        if column.cells is not None and "na" not in map(str.casefold, told):
            named = listed & column.where(lambda cell: cell.casefold() == "na")
            if named.any():
                mend = 'Add keep = ["NA"], or missing_codes = ["NA"]'
                raise table.refuse(named, agent, f"NA may be a name, or mean missing. {mend}")

    def _complete(self, table: Table, roles: Roles, listed: Flags) -> Flags:
        """Those of the rows that have all their values."""
        drops = self._keys.missing == "drop"
        used = [*roles.regressors, *roles.numeric]
        if roles.agent is not None and drops:
            self._refuse_na_as_agent(table, roles.agent, listed)
            used.append(roles.agent)
        complete = listed.copy()
        titles = []
        for i in dict.fromkeys(used):
            if not (gaps := listed & self._gaps(table, roles, i)).any():
                continue
            if not drops:
                row = int(gaps.argmax())
                checks.refuse_as_summary(table, row, self._keys.keep)
                cell = table.columns[i].cell(row)
                what = "the cell is empty or NA" if is_missing(cell) else "the cell has a code"
                mend = 'Fill it in, or to skip such rows add missing = "drop"'
                raise table.refuse(row, i, f"{what}, so its value is missing. {mend}")
            complete &= ~gaps
            titles.append(table.header[i])
        if not complete.any():
            raise InputError(
                "every row is skipped or has a missing value; leave the emptiest out of columns"
            )
        if count := int(listed.sum() - complete.sum()):
            rows = "1 row has" if count == 1 else f"{count:,} rows have"
            where = f"(Missing in {listing(titles, 4)}.)"
            self._note(
                table, f"{rows} a missing value. The other {complete.sum():,} are used. {where}"
            )
        return complete

    def _weighed(
        self, table: Table, roles: Roles, numbers: dict[int, Floats], kept: Flags
    ) -> Flags:
        """Without the rows that have no weight."""
        for i, what in ((roles.weights, "weight"), (roles.counts, "count")):
            if i is None:
                continue
            table.require(i, ~kept | (numbers[i] >= 0), f"is negative; a {what} must be 0 or more")
            if zero := table.lines_of(kept & (numbers[i] == 0)):
                self._note(table, *replace(table, skipped={f"of {what} 0": zero}).skipped_notes())
                kept = kept & (numbers[i] > 0)
        if roles.counts is not None:
            counts = np.where(kept, numbers[roles.counts], 0)
            mend = "is no count of observations; for an inverse variance, use the key weights"
            table.require(roles.counts, (counts % 1 == 0) & (counts < 1e12), mend)
        if not kept.any():
            raise InputError("no row is left; give one or more a weight above 0")
        if roles.weights is not None and roles.counts is None:
            self._doubt_weights(table, table.header[roles.weights], numbers[roles.weights][kept])
        return kept

    def _doubt_weights(self, table: Table, title: str, weights: Floats) -> None:
        if checks.may_be_counts(title, weights) and not is_meant(self._keys.keep, title):
            self._note(
                table,
                f"the column {title!r} is taken as inverse variances. If it says for how many "
                f"observations each row stands, write counts = {quoted(title)} in place of "
                f"weights, or the standard errors are too large; if not, keep = [{quoted(title)}].",
            )

    def _category(self, table: Table, i: int, levels: list[str] | None, kept: Flags) -> Category:
        labels = table.labels(i, kept)
        levels = levels and [*map(label_of, levels)]
        labels = labels._replace(names=_as_listed(labels.names, levels or []))
        if levels and (other := kept & ~np.isin(labels.names, levels)[labels.codes]).any():
            cell = labels.names[labels.codes[other.argmax()]]
            raise table.refuse(
                other, i, f"{cell!r} is not among its levels; {suggestion(cell, levels)}"
            )
        bases = (self._keys.base or {}).items()
        base = next((level for title, level in bases if i in _titled(table, title)), None)
        return Category(labels, levels, base)

    def _owner(self, table: Table, roles: Roles, kept: Flags) -> Labels | None:
        if self._only is not None:
            return None
        if roles.agent is None:
            return (
                None if table.site is None else Labels(np.zeros(len(kept), np.int32), [table.site])
            )
        column = table.columns[roles.agent]
        labels = table.labels(roles.agent, kept)
        if table.keeps_labels and column.cells is None:
            return labels._replace(names=[*map(str, np.unique(column.values))])
        return labels._replace(names=column.cells or ()) if table.keeps_labels else labels

    def _measure(self, table: Table, roles: Roles) -> Measurements:
        keys = self._keys
        listed = self._listed(table, roles)
        if listed.any():
            checks.refuse_units(table, roles.numeric, int(listed.argmax()))
        kept = self._complete(table, roles, listed)
        style = table.style(roles.numeric, kept)
        numbers = {i: table.numbers(i, style, kept, mend=_CELL_OR_KEY) for i in roles.numeric}
        fitted = {i: numbers[i] for i in roles.fitted}
        checks.refuse_totals(table, [*fitted.values()], kept, roles.agent, keys.keep)
        for i in (*roles.categories, roles.agent):
            if i is not None:
                checks.refuse_dittos(table, i, kept, keys.keep)
        kept = self._weighed(table, roles, numbers, kept)
        guessed = roles.regressors if roles.are_guessed else ()
        meant = partial(is_meant, keys.keep, file=table.name)
        for doubt in checks.doubts(table, fitted, kept, guessed, meant):
            self._note(table, doubt)
        names = table.header
        if self._only is not None:
            # A key's own spelling names the unknown, so that sites which differ in case agree.
            for title in (*(keys.columns or ()), *(keys.categorical or ())):
                names[_column(table, title, "columns")] = title
        regressors = {
            names[i]: self._category(table, i, roles.categories[i], kept)
            if i in roles.categories
            else numbers[i]
            for i in roles.regressors
        }
        weights, counts = (None if i is None else numbers[i] for i in (roles.weights, roles.counts))
        if counts is not None:
            weights = counts if weights is None else weights * counts
        by_key = {"target": roles.target, "weights": roles.weights, "counts": roles.counts}
        return Measurements(
            regressors=regressors,
            y=numbers[roles.target],
            rows=np.flatnonzero(kept),
            owner=self._owner(table, roles, kept),
            weights=weights,
            counts=counts,
            dropped=int(listed.sum() - kept.sum()),
            intercept=keys.intercept,
            are_named=roles.are_named,
            titles={key: names[i] for key, i in by_key.items() if i is not None},
            units={names[i]: table.columns[i].unit for i in fitted if table.columns[i].unit},
            sources=[Origin(table.name, table.line_word, table.lines)],
            keep=keys.keep,
        )

    def _aligned(self, table: Table, part: Measurements, first: Measurements) -> Measurements:
        """With the first table's regressors, which must be the same in any order and spelling."""
        other = first.sources[0].name
        ours = part.titles["target"]
        theirs = first.titles["target"]
        if heading(ours) != heading(theirs):
            raise InputError(
                f"its target is {ours!r}, and that of {other} is {theirs!r}. Give all sites the "
                "same target, in the same unit"
            )
        own = {heading(title): title for title in part.regressors}
        titles = {
            title: title if title in part.regressors else own.get(heading(title), "")
            for title in first.regressors
        }
        differences = [f"lacks {title!r}" for title, found in titles.items() if not found]
        differences += [
            f"has {title!r}" for title in part.regressors if title not in titles.values()
        ]
        if differences:
            raise InputError(
                f"unlike {other}, it {listing(differences, 4)} as a regressor. Correct the file, "
                "or list the regressors in columns"
            )
        for title, found in (*titles.items(), (theirs, ours)):
            here = part.units.get(found)
            there = first.units.get(title)
            if here != there and not is_meant(self._keys.keep, title):
                self._note(
                    table,
                    f"the column {found!r} is in {here or 'plain numbers'}, and in {other} it is "
                    f"in {there or 'plain numbers'}. Give both one unit, or add "
                    f"keep = [{quoted(title)}].",
                )
        return replace(
            part, regressors={title: part.regressors[found] for title, found in titles.items()}
        )

    def _unmatched(self) -> Iterator[str]:
        keys = self._keys
        entries = {"skip": keys.skip, "keep": keys.keep}
        if isinstance(keys.missing_codes, dict):
            entries |= {f"missing_codes.{title}": own for title, own in keys.missing_codes.items()}
        else:
            entries["missing_codes"] = keys.missing_codes
        for key, own in entries.items():
            if unmatched := [entry for entry in own if (key, entry) not in self._matched]:
                yield (
                    f"In {key}, {listing(map(quoted, unmatched))} matches nothing in the columns "
                    "that it applies to, and so has no effect. Check its spelling, or remove it."
                )
