"""A share's agent, as a node."""

import zlib
from functools import partial

import numpy as np

from sepleq_actors.algorithms.behaviour import BehaviourLaw, Site
from sepleq_actors.base.arrays import Floats
from sepleq_actors.live.share import Share
from sepleq_actors.model.data import schema_of
from sepleq_actors.model.rows import Factor
from sepleq_actors.network.streams import Purpose, stream
from sepleq_actors.runtime.behaviour_node import BehaviourNode, Neighbours
from sepleq_actors.runtime.law_node import LawNode
from sepleq_actors.runtime.node import Node
from sepleq_actors.runtime.population import LinkEnds, Population
from sepleq_actors.runtime.views import UNLISTED, views_of
from sepleq_actors.scenario.algorithm import Role


def node_of(share: Share, A: Floats, b: Floats, factor: Factor | None) -> Node:
    """It has yet to boot. The data is as the law runs on it."""
    told, law, rate = share.settings, share.law, share.settings.step / share.period
    own = share.index if told.members else zlib.crc32(share.name.encode())
    source = partial(stream, told.seed, Purpose.AGENT, own)
    links = [dict(sorted(weights.items())) for weights in (told.sends_to, told.listens_to)]
    if isinstance(law, BehaviourLaw):
        members = told.members or []
        outs, ins = (
            Neighbours([*map(members.index, each)], np.ones((1, len(each)), bool)) for each in links
        )
        site = Site(share.run, members, True, factor, share.arrays)
        given = {"index": own, "n": share.agents, "tick_rate": rate}
        return BehaviourNode(
            share.name, law, share.values, (A, b), site, (outs, ins), told.step, source(), **given
        )
    sending, listening = (
        LinkEnds(np.zeros(len(each), np.int64), np.array([[*each.values()]])) for each in links
    )
    cells = Population.build(
        [Role(law, share.gains._asdict() | share.values, np.zeros(1, np.int64))],
        index=share.index if told.members or law.is_built_in else UNLISTED,
        n=share.agents,
        h=told.step,
        data=(A[None], b[None], share.start[None]),
        tick_rate=rate,
        v_bar=told.v_bar or 0.0,
        sending=sending,
        listening=listening,
        arrays=[share.arrays] if share.arrays else [],
    ).cells
    return LawNode(
        share.name, law, cells, views_of(law, schema=schema_of(share.arrays or {})), source
    )
