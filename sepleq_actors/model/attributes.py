"""What the attributes of a graph's edges and nodes mean, as other tools name them."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real

import numpy as np

from sepleq_actors.base import units
from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.cells import heading, is_missing
from sepleq_actors.base.errors import InputError, located

Attributes = Mapping[str, object]
ALIASES = {
    "weight": ("weight",),
    "drop": (
        *("drop", "loss", "packetloss", "lossrate", "droprate", "packetlossrate", "plr"),
        *("lossprobability", "dropprobability", "lossprob", "dropprob", "lossratio"),
    ),
    "delivery": ("pdr", "prr", "deliveryratio", "packetdeliveryratio"),
    "latency": ("latency", "delay", "linklatency", "linkdelay", "propagationdelay"),
    "bandwidth": ("bandwidth", "bw", "bitrate", "datarate"),
}
_MEANING = {alias: key for key, aliases in ALIASES.items() for alias in aliases}
_SUGGESTIVE = re.compile(
    r"loss|lost|drop|deliver|reliab|^[pb]er$|latenc|delay|rtt|ping|jitter|"
    r"bandw|^bw|capacit|speed|rate|throughput|bps"
)
_LABELS = re.compile(r"(edge)?(id|key|label|index)")
_COORDINATES = (("x", "y"), ("longitude", "latitude"), ("lon", "lat"))


def _value(key: str, value: object, unit: str) -> float:
    with suppress(InputError):
        value = f"{units.number(value)!r}{unit}" if unit and key != "weight" else value
    if key == "delivery":
        return float(f"{1 - units.probability(value):.15g}")
    read = {"drop": units.probability, "latency": units.seconds, "bandwidth": units.bandwidth}
    return read.get(key, units.number)(value)


def _is_blank(value: object) -> bool:
    if isinstance(value, str):
        return is_missing(value.strip())
    return value is None or (isinstance(value, Real) and math.isnan(value))


def link_values(data: Attributes, notes: dict[str, None]) -> list[float]:
    """The weight, drop, latency and bandwidth. `notes` gains what a user might expect to count."""
    found = {"weight": 1.0, "drop": np.nan, "latency": np.nan, "bandwidth": np.nan}
    for title, value in data.items():
        name, unit = heading(re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", str(title)))
        key = _MEANING.get(name)
        if _is_blank(value):  # That edge lacks the attribute.
            continue
        with suppress(InputError):
            # Tools differ on the unit of a bare bandwidth, by factors of a million.
            if key == "bandwidth" and not unit and units.number(value) < 1e4:
                key = None
        if key is None:
            is_figure = isinstance(value, Real) and not isinstance(value, bool)
            if _SUGGESTIVE.search(name + unit) or (is_figure and not _LABELS.fullmatch(name)):
                notes[
                    f"the edges' attribute {title!r:.60} is not used. If it is meant for the "
                    "network, call it weight, drop, latency or bandwidth, with a unit as in "
                    "latency_ms."
                ] = None
            continue
        with located(title):
            found["drop" if key == "delivery" else key] = _value(key, value, unit)
    return list(found.values())


def _place(data: Attributes) -> object:
    plain = {str(key).lower(): value for key, value in data.items()}
    if isinstance(inner := plain.get("graphics"), Mapping):
        return _place(inner)
    pairs = ([plain[x], plain[y]] for x, y in _COORDINATES if x in plain and y in plain)
    return plain.get("pos", next(pairs, None))


def positions_of(nodes: Sequence[Attributes]) -> Floats | None:
    """Where every node has a place in the plane."""
    with suppress(ValueError, TypeError):
        places = real_array(np.array([_place(data) for data in nodes], dtype=float), "positions")
        return places if places.shape == (len(nodes), 2) else None
    return None
