"""Finds the table of measurements in a file of any kind."""

import re
from contextlib import suppress
from functools import partial

from sepleq_actors.base import limits
from sepleq_actors.base.errors import InputError
from sepleq_actors.model.attributes import heading
from sepleq_actors.readers import bulk
from sepleq_actors.readers.files import Files, suffix
from sepleq_actors.readers.frames import Frame
from sepleq_actors.readers.matrices import number_table
from sepleq_actors.readers.numbers import is_prose
from sepleq_actors.readers.table_keys import TableKeys
from sepleq_actors.readers.tables import ABOVE, Row, Table, find_table
from sepleq_actors.readers.workbooks import parquet_frame, sheet_text

AGENT = ("agent", "agentid")
WORKBOOKS, PARQUET = (".xlsx", ".xlsm"), (".parquet", ".pq")
_NIST_DATA = re.compile(
    r"\ANIST/ITL StRD.*?Data\s+\(lines (\d{1,6}) to (\d{1,9})\)", re.DOTALL | re.IGNORECASE
)


def _table_in(text: str, keys: TableKeys) -> Table | None:
    agent = (heading(keys.agent_column)[0],) if keys.agent_column else AGENT
    target = heading(keys.target or "y")[0]
    find = partial(find_table, text, quotes=keys.quotes, keep=keys.keep)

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
    return Table(body[0], body[1:], " ", {ABOVE: titles})


def _measured(text: str, keys: TableKeys, asked: bool, least_squares: bool) -> Frame | None:
    if nist := _nist_table(text):
        return Frame.of(nist)
    table = _table_in(text, keys)
    if table is not None and (asked or table.column(AGENT) is not None):
        return Frame.of(table)
    if asked or (least_squares and text.count("\n") > limits.UNKNOWNS.most + 1):
        return Frame.of(table or number_table(text)[0])
    if table is None or least_squares:
        return None
    frame = Frame.of(table)
    numeric = frame.of_values(frame.data_columns, lambda *_: None)
    is_system = len(numeric) == len(table.rows) + 1 or "rhs" in table.names
    return None if is_system else frame


def _text_frame(
    files: Files, name: str, keys: TableKeys, asked: bool, least_squares: bool
) -> Frame | None:
    content = files.binary(name, limits.TABLE_BYTES)
    if keys.quotes is not False and (text := bulk.head_of(content)) is not None:
        with suppress(InputError):  # The whole text gives the better message.
            if (head := _measured(text, keys, asked, least_squares)) and head.header[0] != "#1":
                named = [
                    *AGENT,
                    *(heading(k)[0] for k in (keys.agent_column or "", *(keys.categorical or ()))),
                ]
                labels = [i for i, title in enumerate(head.header) if heading(title)[0] in named]
                head.decimal = keys.decimal_mark
                if frame := bulk.read_rest(content, head, labels):
                    return frame
    limits.TEXT_BYTES.check(len(content))
    return _measured(files.decoded(name, content), keys, asked, least_squares)


def read_frame(
    files: Files, name: str, keys: TableKeys, asked: bool, least_squares: bool
) -> Frame | None:
    """None where nothing has `asked` for a fit, and the file is one system Ax = b."""
    if keys.sheet is not None and suffix(name) not in WORKBOOKS:
        raise InputError("is no workbook, so has no sheets; remove sheet")
    if suffix(name) in PARQUET:
        frame: Frame | None = parquet_frame(files.binary(name))
    elif suffix(name) in WORKBOOKS:
        text = sheet_text(files.binary(name, limits.WORKBOOK_BYTES), keys.sheet, keys.decimal_mark)
        frame = _measured(text, keys, True, least_squares)
    else:
        frame = _text_frame(files, name, keys, asked, least_squares)
    if frame is not None:
        frame.decimal = keys.decimal_mark
    return frame
