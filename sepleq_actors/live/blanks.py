"""The shares of a group whose sites each bring their own table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tomli_w

from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.section import parse
from sepleq_actors.live.share import Share, digest_of
from sepleq_actors.live.share_keys import OwnTable, format_of
from sepleq_actors.model.problem import Problem
from sepleq_actors.scenario.overrides import set_keys
from sepleq_actors.scenario.scenario import Scenario

_KINDS = ("complete", "ring", "path", "star")


def blank_shares(
    members: Sequence[str], links: str, data: Mapping[str, Any], overrides: Mapping[str, Any]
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
            "format": format_of(["data"]),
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
        with located("data"):
            parse(OwnTable, table["data"])
        # All but the table can be checked now.
        Share(A=[[1]], b=[1], **{key: value for key, value in table.items() if key != "data"})
        files[name] = tomli_w.dumps(table)
    return files
