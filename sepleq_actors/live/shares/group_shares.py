"""The shares of a group whose sites each bring their own table."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.section import given, parse
from sepleq_actors.linear.system.problem import Problem
from sepleq_actors.live.shares.share import Share, digest_of
from sepleq_actors.live.shares.share_keys import FORMAT, OwnTable, ShareSettings
from sepleq_actors.readers.files import Files, suffix
from sepleq_actors.scenario.overrides import set_keys
from sepleq_actors.scenario.scenario import Scenario

_MADE_UP = "made-up.csv"
_KINDS = ("complete", "ring", "path", "star")


def _made_up_table(keys: OwnTable, site: str) -> bytes:
    """One with just the columns that the keys name."""
    levels = keys.categorical if isinstance(keys.categorical, dict) else {}
    cells = dict.fromkeys([keys.target or "y", *keys.named_columns], "1")
    cells |= {title: own[0] for title, own in levels.items()}
    if keys.agent_column:
        cells[keys.agent_column] = site
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows([cells, cells.values()])
    return text.getvalue().encode()


def _try_out(table: Mapping[str, Any]) -> None:
    """Refuse now what every site would refuse, whatever its table holds."""
    keys = parse(ShareSettings, table).data
    assert keys is not None
    if keys.sheet is not None and not all(suffix(file).startswith(".xls") for file in keys.file):
        raise InputError("data.sheet: is for a workbook; set data.file to one")
    files = Files(Path.cwd())
    files.contents[_MADE_UP] = _made_up_table(keys, table["name"])
    on_cells = ("sheet", "skip", "missing_codes", "quotes")
    data = {key: value for key, value in given(keys).items() if key not in on_cells}
    try:
        Share.with_files({**table, "min_rows": None, "data": data | {"file": _MADE_UP}}, files)
    except InputError as error:
        raise InputError(re.sub(rf"{_MADE_UP}: (line \d+: )?", "", str(error))) from None


def blank_shares(
    members: Sequence[str], links: str, data: Mapping[str, object], overrides: Mapping[str, object]
) -> dict[str, str]:
    """Each member's file. `overrides` are dotted keys of a share."""
    if not members:
        raise InputError("--members: give the sites' names, with commas")
    with located("--links"):
        stand_in = Problem(np.ones((len(members), 1, 1)), np.ones((len(members), 1)), names=members)
        source = {"kind" if links in _KINDS else "file": links}
        graph = Scenario(stand_in, source, algorithm="krylov").graphs.mean
    files = {}
    for i, name in enumerate(members):
        table: dict[str, Any] = {
            "format": FORMAT,
            "name": name,
            "run": digest_of((members, data)),
            "algorithm": "flood",
            "members": [*members],
            "sends_to": [members[j] for j in graph.receiver[graph.sender == i]],
            "listens_to": [members[j] for j in graph.sender[graph.receiver == i]],
            "data": {"file": f"{name}.csv", **{k: v for k, v in data.items() if v is not None}},
        }
        table = set_keys(
            table, {key: value for key, value in overrides.items() if value is not None}
        )
        _try_out(table)
        files[name] = tomli_w.dumps(table)
    return files
