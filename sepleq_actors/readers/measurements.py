"""Tables of measurements: which columns play which part, and which rows count."""

import json
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Flags
from sepleq_actors.base.errors import InputError, listing, located, suggestion
from sepleq_actors.model.attributes import heading
from sepleq_actors.model.measurements import Category, Labels, Measurements
from sepleq_actors.model.problem import Problem
from sepleq_actors.readers import suspects
from sepleq_actors.readers.files import Files, base_name
from sepleq_actors.readers.frames import Frame
from sepleq_actors.readers.sources import AGENT, read_frame
from sepleq_actors.readers.table_keys import TableKeys
from sepleq_actors.readers.tables import label_of

_CELL_OR_KEY = (
    ". If it means that the value is missing, add it to missing_codes; if the column is no "
    "regressor, list the ones that are in columns; if it holds categories, add it to categorical"
)


class _Parts(NamedTuple):
    agent: int | None
    regressors: list[int]
    categories: dict[int, list[str] | None]
    """Those of the regressors, with their levels where they are given."""
    target: int
    weights: int | None


def _column(frame: Frame, title: str, key: str) -> int:
    for spelt in (str, heading):
        found = [i for i, own in enumerate(frame.header) if spelt(own) == spelt(title)]
        if len(found) > 1:
            raise InputError(
                f"line {frame.header_line}: two columns are headed {title!r}; rename one"
            )
        if found:
            return found[0]
    raise InputError(
        f"has no column {title!r}, which {key} names; "
        f"{suggestion(title, filter(None, frame.header))}"
    )


def _usual(frame: Frame, names: Sequence[str]) -> int | None:
    found = [i for i, title in enumerate(frame.header) if heading(title)[0] in names]
    if len(found) > 1:
        first, second = (frame.header[i] for i in found[:2])
        raise InputError(
            f"line {frame.header_line}: {first!r} and {second!r} mean the same; keep one column"
        )
    return found[0] if found else None


def _ask_for_keys(
    frame: Frame, others: list[int], lacking: list[str], has_agent: bool
) -> InputError:
    numeric = frame.of_values(others, lambda *_: None)
    titles = [frame.header[i] for i in numeric] or ["COLUMN"]
    words = [frame.header[i] for i in others if i not in numeric]
    lacking += ["agent"] * bool(not has_agent and words and "agent" not in lacking)
    lines = {
        "target": f"target = {json.dumps(titles[-1], ensure_ascii=False)} (the measured value)",
        "agent": f"agent_column = {json.dumps(words[0], ensure_ascii=False)} (whose each row is)"
        if words
        else "agents = 4 (to share the rows among that many)",
    }
    return InputError(
        f"line {frame.header_line}: has the columns {listing(filter(None, frame.header), 20)}. "
        f"To fit a regression, add to [problem] lines like "
        f"{' and '.join(lines[key] for key in lacking)}; "
        "columns = [...] picks the regressors, and intercept = true adds a constant. "
        "If this is one system Ax = b, give b in problem.rhs"
    )


def _parts(
    frame: Frame,
    keys: TableKeys,
    has_owner: bool,
    last_is_b: bool,
    unused: Callable[[str, str], None],
) -> _Parts:
    agent = (
        _column(frame, keys.agent_column, "agent_column")
        if keys.agent_column
        else _usual(frame, AGENT)
    )
    target = _column(frame, keys.target, "target") if keys.target else _usual(frame, ["y"])
    weights = _column(frame, keys.weights, "weights") if keys.weights else None
    told = (
        keys.categorical
        if isinstance(keys.categorical, dict)
        else dict.fromkeys(keys.categorical or ())
    )
    categories = {_column(frame, title, "categorical"): levels for title, levels in told.items()}
    others = [i for i in frame.data_columns if i not in (agent, weights)]
    if target is None and last_is_b and agent is None and others:
        target = others[-1] if (rhs := _usual(frame, ["rhs"])) is None else rhs
    if target is None or not (has_owner or agent is not None):
        lacking = ["target"] * (target is None) + ["agent"] * (agent is None and not has_owner)
        raise _ask_for_keys(frame, others, lacking, agent is not None)
    if keys.columns is None:
        plain = [i for i in others if i != target and i not in categories]
        regressors = sorted([*frame.of_values(plain, unused, keys.missing_codes), *categories])
    else:
        regressors = [_column(frame, title, "columns") for title in keys.columns]
        regressors += [i for i in categories if i not in regressors]
    # A site may be a category too, which gives each site its own intercept.
    roles = [
        i
        for i in (None if agent in categories else agent, target, weights, *regressors)
        if i is not None
    ]
    if len(set(roles)) < len(roles):
        raise InputError(
            "agent_column, target, weights and columns name one column twice; keep one"
        )
    titles = [frame.header[i] for i in regressors]
    if not (regressors or keys.intercept) or not all(titles) or len(set(titles)) < len(titles):
        raise InputError(
            f"line {frame.header_line}: give one or more regressor columns, each with a heading "
            "of its own"
        )
    limits.UNKNOWNS.check(len(regressors))
    return _Parts(agent, regressors, categories, target, weights)


def _unskipped(frame: Frame, keys: TableKeys) -> Flags:
    kept, words = np.ones(len(frame.lines), bool), {word.casefold() for word in keys.skip}
    for column in frame.columns if words else ():
        if column.cells is not None:
            kept &= ~column.where(lambda cell: cell.casefold() in words)
    frame.skipped["listed in skip"] = [frame.lines[row] for row in np.flatnonzero(~kept)]
    return kept


def _complete(
    frame: Frame, parts: _Parts, keys: TableKeys, kept: Flags, note: Callable[[str], None]
) -> Flags:
    """Those of the rows that have all their values."""
    used = [i for i in (*parts.regressors, parts.target, parts.weights) if i is not None]
    complete, where = kept.copy(), []
    if parts.agent is not None and keys.missing == "drop":
        used.append(parts.agent)
        told = {word.casefold() for word in (*keys.keep, *keys.missing_codes)}
        if (
            named := kept
            & frame.columns[parts.agent].where(lambda c: c.casefold() in {"na"} - told)
        ).any():
            cause = (
                'NA may be a name, or mean missing. Add keep = ["NA"], or missing_codes = ["NA"]'
            )
            raise frame.refuse(named, parts.agent, cause)
    for i in dict.fromkeys(used):
        if (gaps := kept & frame.gaps(i, keys.missing_codes, keys.keep)).any():
            codes, cells = frame.columns[i]._replace(values=frame.columns[i].values[gaps]).as_text()
            cell = cells[codes[0]]
            if keys.missing != "drop":
                what = f"{cell!r} means that the value is missing" if cell else "the cell is empty"
                raise frame.refuse(
                    gaps, i, f'{what}. Fill it in, or to skip such rows add missing = "drop"'
                )
            complete &= ~gaps
            where.append(f"{cell or 'an empty cell'} in {frame.header[i]}")
    if not complete.any():
        raise InputError(
            "every row is skipped or has a missing value; leave the emptiest out of columns"
        )
    if count := int(kept.sum() - complete.sum()):
        rows = f"{count:,} row{'s have' if count > 1 else ' has'}"
        note(
            f"{rows} a missing value. The other {complete.sum():,} are used. "
            f"(Missing: {listing(where, 4)}.)"
        )
    return complete


def _category(frame: Frame, i: int, levels: list[str] | None, kept: Flags) -> Category:
    labels = Labels(*frame.labels(i, kept))
    levels = levels and [*map(label_of, levels)]
    if levels and (other := kept & ~np.isin(labels.names, levels)[labels.codes]).any():
        cell = labels.names[labels.codes[other.argmax()]]
        raise frame.refuse(
            other, i, f"{cell!r} is not among its levels; {suggestion(cell, levels)}"
        )
    return Category(labels, levels)


def _read(
    files: Files,
    name: str,
    frame: Frame,
    keys: TableKeys,
    has_owner: bool,
    last_is_b: bool,
    only: str | None = None,
) -> Measurements:
    """With `only`, a table of several agents' rows gives that one's."""

    def note(text: str) -> None:
        files.note(f"{name}: {text}")

    unnamed = frame.header[0] == "#1"
    parts = _parts(frame, keys, has_owner, last_is_b or unnamed, partial(files.note_unused, name))
    listed = _unskipped(frame, keys)
    if only is not None and parts.agent is not None:
        own = frame.columns[parts.agent].where(lambda cell: label_of(cell[:200]) == only)
        if not own.any():
            raise frame.refuse(
                listed, parts.agent, f"no row is of agent {only!r}; check the share's name"
            )
        frame.skipped["of other agents"] = [
            frame.lines[row] for row in np.flatnonzero(listed & ~own)
        ]
        listed &= own
    files.note_skipped(name, frame.skipped)
    kept = _complete(frame, parts, keys, listed, note)
    fitted = [*(i for i in parts.regressors if i not in parts.categories), parts.target]
    numeric = fitted if parts.weights is None else [*fitted, parts.weights]
    numbers = dict(zip(numeric, frame.numbers(numeric, kept, _CELL_OR_KEY), strict=True))
    weights = None if parts.weights is None else numbers.pop(parts.weights)
    suspects.refuse_totals(frame, [*numbers.values()], kept, parts.agent, keys.keep)
    for i in {*parts.categories, parts.agent} - {None}:
        suspects.refuse_dittos(frame, i or 0, kept, keys.keep)
    for doubt in suspects.doubts(frame, numbers, kept, keys.columns is not None, keys.keep):
        note(doubt)
    if weights is not None and (negative := kept & (weights < 0)).any():
        raise frame.refuse(negative, parts.weights or 0, "a weight must be 0 or more")
    if weights is not None and (zero := kept & (weights == 0)).any():
        files.note_skipped(
            name, {"of weight 0": [frame.lines[row] for row in np.flatnonzero(zero)]}
        )
        kept &= ~zero
    # A key's own spelling names the unknown, so that sites which differ in letter case agree.
    spelt = {
        _column(frame, title, ""): title
        for title in (*(keys.columns or ()), *(keys.categorical or ()))
        if only
    }
    regressors = {
        spelt.get(i, frame.header[i]): _category(frame, i, parts.categories[i], kept)
        if i in parts.categories
        else numbers[i]
        for i in parts.regressors
    }
    owner = None if parts.agent is None else Labels(*frame.labels(parts.agent, kept))
    dropped = int(listed.sum() - kept.sum())
    return Measurements(
        regressors,
        numbers[parts.target],
        np.flatnonzero(kept),
        owner,
        weights,
        dropped,
        not unnamed,
    )


def _stem(name: str) -> str:
    return re.sub(r"(?i)(\.[a-z]\w*)?(\.gz)?$", "", base_name(name), count=1)


def _sites(
    files: Files, patterns: Sequence[str], keys: TableKeys, only: str | None = None
) -> Measurements:
    """One file a site, with the columns in any order."""
    parts: dict[str, Measurements] = {}
    stems: dict[str, str] = {}
    for name in (name for pattern in patterns for name in files.matches(pattern)):
        with located(name):
            frame = read_frame(files, name, keys, True, False)
            assert frame is not None
            part = _read(files, name, frame, keys, True, False, only)
            first, *_ = [*parts.items(), (name, part)]
            if name in parts or (part.owner is None and not only and _stem(name) in stems):
                raise InputError(
                    f"is of the same site as {stems[_stem(name)]}; give each site one file"
                )
            stems[_stem(name)] = name
            if part.owner is None:
                part = part._replace(owner=Labels(np.zeros(len(part.y), np.int32), [_stem(name)]))
            parts[name] = _aligned(part, *first)
    return Measurements.joined([*parts.values()])


def _aligned(part: Measurements, first_name: str, first: Measurements) -> Measurements:
    own = {heading(title): title for title in part.regressors}
    titles = {
        title: title if title in part.regressors else own.get(heading(title))
        for title in first.regressors
    }
    lacks = [f"lacks {title!r}" for title, found in titles.items() if found is None]
    if differences := lacks + [
        f"has {title!r}" for title in part.regressors if title not in titles.values()
    ]:
        raise InputError(
            f"unlike {first_name}, it {listing(differences, 4)} as a regressor. Correct the file, "
            "or list the regressors in columns"
        )
    return part._replace(
        regressors={title: part.regressors[found or ""] for title, found in titles.items()}
    )


def read_sites(files: Files, patterns: Sequence[str], keys: TableKeys) -> Problem:
    return Problem.of(_sites(files, patterns, keys), 1, keys.intercept)


def read_own_table(files: Files, patterns: Sequence[str], keys: TableKeys, agent: str) -> Problem:
    return Problem.of(_sites(files, patterns, keys, agent)._replace(owner=None), 1, keys.intercept)


def read_measurements(
    files: Files, name: str, keys: TableKeys, agents: int | None, least_squares: bool
) -> Problem | None:
    """None where the file is one system instead."""
    if (frame := read_frame(files, name, keys, keys.asks_for_a_fit, least_squares)) is None:
        return None
    data = _read(files, name, frame, keys, agents is not None, least_squares)
    return Problem.of(data, agents or 1, keys.intercept)
