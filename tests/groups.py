"""Groups of live agents, and what tests ask of them."""

from support import FOUR_AGENTS

from sepleq_actors import FaultyTransport, MemoryTransport, Scenario, Share

SOLUTION = [1, -2]


def shares_of(law, overrides=(), **keys):
    built = Scenario.load(FOUR_AGENTS, {"algorithm": {"name": law, **keys}, **dict(overrides)})
    return [Share.of(built, i, run="test") for i in range(4)]


def changed(share, **keys):
    return Share(**share.settings.model_dump(exclude_none=True) | {"network": None} | keys)


def lossy(**network):
    return FaultyTransport(MemoryTransport(), {"drop": 0.2, **network}, step="5ms")


def problems(agent):
    return " ".join(agent.health().problems)


SITES = ["a", "b", "c"]


def flood(masked=False, **params):
    return {"name": "flood", "params": {"masked": masked, **params}}


def sites(H, y, masked=False, **keys):
    others = {name: [other for other in SITES if other != name] for name in SITES}
    common = {"members": SITES, "algorithm": "flood", "params": {"masked": masked}, **keys}
    return [
        Share.from_measurements(
            name, H[k::3], y[k::3], sends_to=others[name], listens_to=others[name], **common
        )
        for k, name in enumerate(SITES)
    ]
