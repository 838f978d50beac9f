"""A live agent's node, from its share."""

import zlib
from collections.abc import Mapping

import numpy as np

from sepleq_actors.agent.node import Node
from sepleq_actors.agent.nodes import nodes_of
from sepleq_actors.agent.placement import LinkEnds, Placement
from sepleq_actors.agent.roles import Role
from sepleq_actors.agent.views import UNCOUNTED, UNLISTED
from sepleq_actors.base.arrays import Floats
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.live.shares.share import Share
from sepleq_actors.model.behaviour import Site


def _ends(weights: Mapping[str, float], share: Share) -> LinkEnds:
    members = share.settings.members
    names = share.in_order(weights)
    peers = [members.index(name) if members else UNLISTED for name in names]
    own = np.zeros(len(names), np.int64)
    return LinkEnds(own, np.array(peers, np.int64), np.array([[weights[name] for name in names]]))


def node_of(
    share: Share, A: Floats, b: Floats, factor: Factor | None, dither_seed: bytes | None
) -> Node:
    """The data is as the law runs on it."""
    told = share.settings
    is_listed = told.members or share.law.is_built_in
    site = Site(
        share.run,
        told.members or [],
        True,
        factor,
        share.arrays,
        dither_seed,
        told.is_of_earlier_release,
    )
    placement = Placement(
        roles=[Role(share.law, share.gains._asdict() | share.values, np.zeros(1, np.int64))],
        names=[share.name],
        indices=np.array([share.index if is_listed else UNLISTED if told.agents else UNCOUNTED]),
        n=share.agents,
        h=told.step,
        A=A[None],
        b=b[None],
        start=share.start[None],
        arrays=[share.arrays] if share.arrays else [],
        tick_rates=np.array([told.step / share.period]),
        v_bar=np.array([[told.v_bar or 0.0]]),
        sending=_ends(told.sends_to, share),
        listening=_ends(told.listens_to, share),
        seed=told.seed,
        streams=[share.index if told.members else zlib.crc32(share.name.encode())],
        sites=lambda: [site],
    )
    return nodes_of(placement, out=[])[0]
