"""Finds the tables of measurements in files of any kind, and says whose each is."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from urllib.parse import unquote

from sepleq_actors.base import limits
from sepleq_actors.base.cells import heading, is_prose
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.linear.regression.keys import TableKeys
from sepleq_actors.linear.regression.pipeline import AGENT, SITE
from sepleq_actors.readers import bulk
from sepleq_actors.readers.delimited import ABOVE, Row, find_table, table_of
from sepleq_actors.readers.files import PARQUET, Files, base_name, suffix
from sepleq_actors.readers.matrices import number_table
from sepleq_actors.readers.parquet import parquet_table
from sepleq_actors.readers.table import Column, Table
from sepleq_actors.readers.table_checks import why_no_regressor
from sepleq_actors.readers.workbooks import Workbook

_WORKBOOKS = (".xlsx", ".xlsm")
_COPY = re.compile(r"(?i)( ?\(\d+\)|[ _-]+(copy|kopie|copie)( ?\(?\d+\)?)?)(?=\.\w+(\.gz)?$)")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_NIST_DATA = re.compile(
    r"\ANIST/ITL StRD.*?Data\s+\(lines (\d{1,6}) to (\d{1,9})\)", re.DOTALL | re.IGNORECASE
)


def _table_in(text: str, keys: TableKeys, titles: Sequence[str]) -> Table | None:
    agent = (heading(keys.agent_column)[0],) if keys.agent_column else AGENT
    target = heading(keys.target or "y")[0]
    find = partial(
        find_table, text, quotes=keys.quotes, keep=keys.keep, titles=[*titles, *keys.named_columns]
    )

    def names_both(names: list[str]) -> bool:
        return target in names and bool(set(names) & set(agent))

    def is_words(names: list[str]) -> bool:
        return len(names) > 1 and 2 * sum(map(is_prose, filter(None, names))) > len(names)

    return (
        find(lambda names: bool(set(names) & set(agent)), agent, in_comment=names_both)
        or find(lambda names: len(names) > 1 and target in names, fitting=True)
        or find(is_words, in_comment=lambda names: False, fitting=True)
    )


def _nist_table(text: str) -> Table | None:
    """A file of NIST's Statistical Reference Datasets heads its data with `Data:` and the names."""
    if not (found := _NIST_DATA.search(text[:5_000].lstrip())):
        return None
    lines = text.split("\n")
    above = max((i for i, line in enumerate(lines) if line.lower().startswith("data:")), default=0)
    lines[above] = lines[above][5:]
    body = [Row(i, line.split()) for i, line in enumerate(lines[above:], above + 1) if line.strip()]
    if len(body) - 1 != (promised := int(found[2]) - int(found[1]) + 1):
        raise InputError(
            f"promises {promised} rows of data, and has {len(body) - 1}; fetch it again"
        )
    titles = [i for i, line in enumerate(lines[:above], 1) if line.strip()]
    return table_of(body[0], body[1:], " ", {ABOVE: titles})


def _measured(text: str, keys: TableKeys, titles: Sequence[str] = ()) -> Table:
    return _nist_table(text) or _table_in(text, keys, titles) or number_table(text)[0]


def _measured_or_system(text: str, keys: TableKeys, least_squares: bool) -> Table | None:
    """None where no key asks for a fit, and the text is one system Ax = b."""
    if keys.asks_for_a_fit or (least_squares and text.count("\n") > limits.UNKNOWNS.most + 1):
        return _measured(text, keys)
    if nist := _nist_table(text):
        return nist
    table = _table_in(text, keys, ())
    if table is None or table.find(AGENT) is not None:
        return table
    numeric = [i for i in table.data_columns if not why_no_regressor(table.columns[i])]
    is_system = len(numeric) == len(table.lines) + 1 or "rhs" in table.names
    return None if is_system or least_squares else table


def _text_table(
    files: Files, name: str, keys: TableKeys, find: Callable[[str], Table | None]
) -> Table | None:
    content = files.binary(name, limits.TABLE_BYTES)
    if keys.quotes is not False and (text := bulk.head_of(content)) is not None:
        with suppress(InputError):  # The whole text gives the better message.
            if (head := find(text)) and head.header[0] != "#1":
                titles = (keys.agent_column or "", *(keys.categorical or ()))
                named = [*AGENT, *(heading(title)[0] for title in titles)]
                labels = [i for i, plain in enumerate(head.names) if plain in named]
                head.decimal = keys.decimal_mark
                if table := bulk.read_rest(content, head, labels):
                    return table
    limits.TEXT_BYTES.check(len(content))
    return find(files.decoded(name, content))


def _sheets(files: Files, name: str, keys: TableKeys) -> Iterator[Table]:
    content = files.binary(name, limits.WORKBOOK_BYTES)
    book = Workbook(content, lambda text: files.note(f"{name}: {text}"))
    one_a_site = isinstance(keys.sheet, list)
    sheets = [*map(book.sheet_name, keys.sheet if isinstance(keys.sheet, list) else [keys.sheet])]
    if len(set(sheets)) < len(sheets):
        raise InputError("sheet: names one sheet twice; give each once")
    for sheet in sheets:
        with located(f"sheet {sheet}") if one_a_site else nullcontext():
            table = book.table(sheet, lambda text, titles: _measured(text, keys, titles))
        yield replace(table, name=f"{name}[{sheet}]", site=sheet) if one_a_site else table


def _folders(name: str) -> list[str]:
    return [part for part in name.replace("\\", "/").split("/")[:-1] if part not in ("", ".", "..")]


def _partitions(name: str) -> dict[str, str]:
    """What the folders of a Parquet file say of all its rows, as in site=north."""
    pairs = [folder.partition("=") for folder in _folders(name) if suffix(name) in PARQUET]
    return {
        key: "" if cell == _HIVE_NULL else unquote(cell) for key, is_pair, cell in pairs if is_pair
    }


def tables_in(
    files: Files, name: str, keys: TableKeys, least_squares: bool | None = None
) -> list[Table]:
    """With `least_squares` given, text may be one system instead, and then there are none."""
    with located(name):
        if suffix(name) in _WORKBOOKS:
            tables = list(_sheets(files, name, keys))
        elif keys.sheet is not None:
            raise InputError("is no workbook, so has no sheets; remove sheet")
        elif suffix(name) in PARQUET:
            table = parquet_table(files.binary(name))
            for title, cell in _partitions(name).items():
                if title not in table.header:
                    table.columns.append(Column.implied(title, cell, len(table.lines)))
            tables = [table]
        else:
            find: Callable[[str], Table | None] = partial(_measured, keys=keys)
            if least_squares is not None:
                find = partial(_measured_or_system, keys=keys, least_squares=least_squares)
            tables = list(filter(None, [_text_table(files, name, keys, find)]))
    return [replace(table, name=table.name or name) for table in tables]


def _stem(name: str) -> str:
    return re.sub(r"(?i)(\.[a-z]\w*)?(\.gz)?$", "", base_name(name), count=1)


def _telling_folders(names: Sequence[str]) -> dict[str, list[str]]:
    """For each file, those of its folders that say whose it is."""
    paths = [_folders(name) for name in names]
    if len(names) == 1 or len(set(map(_stem, names))) > 1:
        paths = [[] for _ in names]
    # The folders that all files share, at the front and at the back, tell nothing.
    for end in (0, -1):
        while all(paths) and len({path[end] for path in paths}) == 1:
            paths = [path[1:] if end == 0 else path[:-1] for path in paths]
    return {
        name: [folder for folder in _folders(name) if "=" in folder] if _partitions(name) else path
        for name, path in zip(names, paths, strict=True)
    }


def site_paths(names: Sequence[str]) -> dict[str, str]:
    """The shortest path under which each file would still be of the same site."""
    telling = _telling_folders(names)
    return {name: "/".join([*telling[name], base_name(name)]) for name in names}


def _site_names(names: Sequence[str]) -> dict[str, str]:
    sites = {}
    parts = [_partitions(name) for name in names]
    differing = [key for key in parts[0] if len({own.get(key) for own in parts}) > 1]
    key = next((key for key in (SITE, *differing) if key in parts[0]), None)
    for (name, folders), own in zip(_telling_folders(names).items(), parts, strict=False):
        if key in own:
            sites[name] = own[key]
        else:
            plain = [folder.rpartition("=")[2] for folder in folders if not own]
            sites[name] = "/".join(plain) or _stem(name)
    return sites


def _note_copies(files: Files, names: Sequence[str]) -> None:
    first_with: dict[bytes, str] = {}
    for name in sorted(names, key=len):
        # Parts of one table may be alike by right, since their folders hold some of the cells.
        original = name if _partitions(name) else first_with.setdefault(files.contents[name], name)
        if original == name and (plain := _COPY.sub("", name)) in names:
            original = plain
        if original != name:
            files.note(
                f"{name} looks like a copy of {original}, and the rows of both are fitted. If it "
                "is one, move it away."
            )


def site_tables(
    files: Files, patterns: Sequence[str], keys: TableKeys, of_one_site: bool = False
) -> Iterator[Table]:
    """A table for each file, or for each of a workbook's sheets."""
    names = [name for pattern in patterns for name in files.matches(pattern)]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{twice}: is given twice; give each site one file")
    sites = _site_names(names)
    first_of: dict[str, str] = {}
    for name in names:
        for table in tables_in(files, name, keys):
            table.site = table.site or sites[name]
            has_agents = keys.agent_column or {*AGENT} & {*table.names}
            other = first_of.setdefault(table.site, table.name)
            if other != table.name and not (of_one_site or has_agents or _partitions(name)):
                raise InputError(
                    f"{table.name}: is of the same site as {other}; give each site one file"
                )
            yield table
    _note_copies(files, names)
