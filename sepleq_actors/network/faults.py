"""Each link's faults: the network's, then the graph file's, then `network.links`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints, compacted
from sepleq_actors.base.errors import InputError, listing, located
from sepleq_actors.base.units import SECONDS_PER
from sepleq_actors.model.graph import MEASURED, Graph
from sepleq_actors.model.names import Roster
from sepleq_actors.network.events import TERMS, LinkChange, find_link
from sepleq_actors.network.latency import (
    Constant,
    Distribution,
    Empirical,
    LinkModel,
    Matrix,
    Samples,
)
from sepleq_actors.network.settings import LinkSettings, NetworkSettings
from sepleq_actors.network.traces import Replay, replays_of
from sepleq_actors.readers.files import Files


@dataclass
class LinkFaults:
    """The network's settings, as arrays with an entry for each link."""

    ends: Ints
    """A row (sender, receiver) for each link."""
    drop: Floats
    burst: Floats
    """NaN where losses are independent."""
    latency: Floats
    """The constant latencies; 0 where a model draws them."""
    duplicate: Floats
    ordered: Flags
    latency_models: list[tuple[Ints, Distribution | LinkModel]]
    loss_models: list[tuple[Ints, LinkModel]]
    noise: float
    quantum: float
    bandwidth: Floats
    """Infinite where there is no limit."""
    queue: Floats
    header: Floats

    @property
    def replays(self) -> list[Replay]:
        return [model for _, model in self.latency_models if isinstance(model, Replay)]

    @property
    def drawing_models(self) -> list[Distribution | LinkModel]:
        """The models of loss and latency, but for those that replay a trace."""
        replayed = [part for replay in self.replays for part in (replay, replay.is_lost)]
        models = (model for _, model in (*self.loss_models, *self.latency_models))
        return [model for model in models if model not in replayed]

    @property
    def is_random(self) -> bool:
        return bool(self.drop.any() or self.duplicate.any() or self.drawing_models)

    @cached_property
    def terms(self) -> Floats:
        """A row of the last three for each link, as its counters hold them."""
        return _as_terms(vars(self))

    def terms_under(self, changes: Sequence[LinkChange]) -> Floats:
        if not (changes := [c for c in changes if c.terms]):
            return self.terms
        columns = {key: getattr(self, key).copy() for key in TERMS}
        for change in changes:
            for key, value in change.terms.items():
                columns[key][change.links] = value
        return _as_terms(columns)


def _as_terms(columns: Mapping[str, Floats]) -> Floats:
    return np.nan_to_num(np.column_stack([columns[key] for key in TERMS]), posinf=0.0)


def resolve_links(
    network: NetworkSettings, graph: Graph, roster: Roster, files: Files, place: str = "network"
) -> LinkFaults:
    faults = LinkFaults(
        ends=np.column_stack([graph.sender, graph.receiver]),
        drop=np.zeros(graph.links),
        burst=np.full(graph.links, np.nan),
        latency=np.zeros(graph.links),
        duplicate=np.zeros(graph.links),
        ordered=np.zeros(graph.links, dtype=bool),
        latency_models=[],
        loss_models=[],
        noise=network.noise,
        quantum=network.quantum,
        bandwidth=np.full(graph.links, np.inf),
        queue=np.zeros(graph.links),
        header=np.zeros(graph.links),
    )
    own: dict[int, LinkSettings] = {}
    for number, link in enumerate(network.links):
        with located(f"network.links[{number}]"):
            if (
                own.setdefault(find_link(graph, roster, link.sender, link.receiver), link)
                is not link
            ):
                raise InputError("this link is listed twice; merge the two entries")
    replays = _replays(network, own, graph, files)
    for key in ("drop", "latency", "burst", "duplicate", "ordered", *TERMS):
        shared = np.ones(graph.links, dtype=bool)
        if key in MEASURED:
            shared = np.isnan(measured := getattr(graph, key))
            getattr(faults, key)[~shared] = measured[~shared]
            if getattr(network, key) and graph.links and not shared.any():
                files.note(f"network.{key} has no effect: the graph gives each link its own.")
        for number, (index, link) in enumerate(own.items()):
            if (value := getattr(link, key)) is not None:
                shared[index] = False
                with located(f"network.links[{number}].{key}"):
                    _assign(faults, key, np.array([index]), value, graph, files)
        for replay, traced in replays if key in ("drop", "latency") else ():
            links = np.array([e for e in traced if getattr(own.get(e), key, None) is None], int)
            shared[links] = False
            if links.size:
                _assign(
                    faults, key, links, replay.is_lost if key == "drop" else replay, graph, files
                )
        if (value := getattr(network, key)) is not None and shared.any():
            with located(f"{place}.{key}"):
                _assign(faults, key, np.flatnonzero(shared), value, graph, files)
    with located(f"{place}.burst"):
        _check_bursts(faults, graph)
    for key in ("drop", "latency", "burst", "duplicate", *TERMS):
        setattr(faults, key, compacted(getattr(faults, key)))
    return faults


def _replays(
    network: NetworkSettings, own: Mapping[int, LinkSettings], graph: Graph, files: Files
) -> list[tuple[Replay, list[int]]]:
    """Each trace, with its links."""
    rest = [e for e in range(graph.links if network.trace else 0) if not _has_trace(own.get(e))]
    found: list[tuple[Replay, list[int]]] = []
    users: list[tuple[str, NetworkSettings | LinkSettings, list[int]]] = [
        ("network", network, rest),
        *((f"network.links[{k}]", link, [e]) for k, (e, link) in enumerate(own.items())),
    ]
    for place, settings, links in users:
        if settings.trace is None:
            continue
        with located(f"{place}.trace"):
            if keys := [key for key in ("latency", "drop", "burst") if getattr(settings, key)]:
                raise InputError(f"gives the delay and the loss; remove {keys[0]}, or the trace")
            replays = replays_of(settings.trace, files)
        if isinstance(replays, Replay):
            found.append((replays, links))
            continue
        ends = {e: (graph.name(graph.sender[e]), graph.name(graph.receiver[e])) for e in links}
        found += [(replays[pair], [e]) for e, pair in ends.items() if pair in replays]
        if lacking := [graph.link_name(e) for e, pair in ends.items() if pair not in replays]:
            files.note(
                f"{settings.trace.file} has no recording of the link {listing(lacking)}, which is "
                "therefore perfect. Add its receiver's file, or check the agents' names."
            )
    return found


def _has_trace(link: LinkSettings | None) -> bool:
    return link is not None and link.trace is not None


def _assign(
    faults: LinkFaults, key: str, links: Ints, value: Any, graph: Graph, files: Files
) -> None:
    if isinstance(value, Constant):
        value = value.value
    elif isinstance(value, Matrix):
        value = _one_way(value, faults.ends[links], graph.agents, files)
    elif isinstance(value, Samples):
        value = Empirical(_measured(value, files) if value.file else np.array(value.values))
    if isinstance(value, Distribution) or callable(value):
        (faults.loss_models if key == "drop" else faults.latency_models).append((links, value))
        value = 0.0
    getattr(faults, key)[links] = value


def _measured(samples: Samples, files: Files) -> Floats:
    from sepleq_actors.readers.latencies import read_samples

    return read_samples(files, samples.file or "", SECONDS_PER[samples.unit])


def _one_way(matrix: Matrix, ends: Ints, agents: int, files: Files) -> Floats:
    from sepleq_actors.readers.latencies import read_round_trips

    times = read_round_trips(files, matrix.file, SECONDS_PER[matrix.unit])
    hosts = list(range(agents)) if matrix.hosts is None else matrix.hosts
    if len(hosts) != agents or max(hosts) >= len(times):
        raise InputError(
            f"{matrix.file} has {len(times)} hosts; set hosts to a row from 0 to "
            f"{len(times) - 1} for each of the {agents} agents"
        )
    start, end = np.array(hosts)[ends].T
    round_trip = np.where(times[start, end] > 0, times[start, end], times[end, start])
    unmeasured = (round_trip == 0) & (start != end)
    if unmeasured.any():
        round_trip[unmeasured] = np.median(times[times > 0])
        files.note(
            f"{matrix.file} has no measurement, either way, for {unmeasured.sum()} of the links. "
            "They take the median of those it has."
        )
    return round_trip / 2


def _check_bursts(faults: LinkFaults, graph: Graph) -> None:
    # A gap between bursts lasts at least one message, which bounds the rate.
    impossible = (faults.drop < 1) & (faults.burst * (1 - faults.drop) < faults.drop - 1e-12)
    if impossible.any():
        link = int(np.argmax(np.where(impossible, faults.drop, 0)))
        drop = faults.drop[link]
        raise InputError(
            f"bursts of mean length {faults.burst[link]:g} can't lose {drop:.0%} of "
            f"the messages (link {graph.link_name(link)}); raise burst to "
            f"{np.ceil(100 * drop / (1 - drop) - 1e-6) / 100:g} or more, or lower drop"
        )


def link_tables(faults: LinkFaults, graph: Graph, links: Ints) -> list[dict[str, object]]:
    """Entries of `network.links` that give these links their faults, and need no file."""
    tables = []
    for link in links:
        keys = ("drop", "burst", "latency", "duplicate", "ordered")
        own = {key: value.item() for key in keys if (value := getattr(faults, key)[link]) > 0}
        if faults.bandwidth[link] < np.inf:
            own |= {key: getattr(faults, key)[link].item() for key in TERMS}
        for key, models in (("drop", faults.loss_models), ("latency", faults.latency_models)):
            for members, model in models:
                if link in members:
                    own[key] = model
        if isinstance(replay := own.get("latency"), Replay) and own.get("drop") == replay.is_lost:
            del own["latency"], own["drop"]
            own["trace"] = replay.as_keys()
        if isinstance(measured := own.get("latency"), Empirical):
            own["latency"] = {"kind": "samples", "values": measured.values.tolist()}
        if own:
            sender, receiver = map(graph.name, faults.ends[link])
            tables.append({"sender": sender, "receiver": receiver, **own})
    return tables
