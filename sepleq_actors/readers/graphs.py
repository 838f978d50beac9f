"""Graphs from any file, and in particular tables of links, K7 traces and adjacency matrices."""

import difflib
from collections import defaultdict

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.base.errors import InputError, listing, located
from sepleq_actors.model.attributes import ALIASES
from sepleq_actors.model.graph import MEASURED, Graph
from sepleq_actors.model.names import natural_order
from sepleq_actors.readers.arrays import ARRAY_FILES, pick, read_arrays, read_matrix
from sepleq_actors.readers.delimited import find_table
from sepleq_actors.readers.files import Files, suffix
from sepleq_actors.readers.matrices import labelled_matrix
from sepleq_actors.readers.networks import read_edge_list, read_gml, read_graphml
from sepleq_actors.readers.quantities import bandwidths, durations, probabilities
from sepleq_actors.readers.table import Table, text_of

_COLUMNS = {
    "sender": ("sender", "source", "src", "from"),
    "receiver": ("receiver", "target", "dst", "to", "destination", "dest"),
    **ALIASES,
    "type": ("type",),
}
Link = tuple[str, str]


def _has_both_ends(names: list[str]) -> bool:
    return all(set(names) & set(_COLUMNS[end]) for end in ("sender", "receiver"))


def read_graph(files: Files, name: str, channel: int | None = None) -> Graph:
    with located(name):
        if suffix(name) in (*ARRAY_FILES, ".mtx"):
            return _from_arrays(files, name)
        text = files.text(name)
        is_trace = suffix(name) == ".k7" or text.lstrip().startswith("{")
        if channel is not None and not is_trace:
            raise InputError("is not a K7 trace, so has no channels; remove graph.channel")
        if suffix(name) in (".graphml", ".gml", ".xml"):
            return read_gml(text) if suffix(name) == ".gml" else read_graphml(text)
        if not is_trace:
            limits.LINKS.check(text.count("\n") - 1)
        table = find_table(text, _has_both_ends, _COLUMNS["sender"])
        if table is None and is_trace:
            raise InputError("line 2: a K7 trace needs a header with src, dst and pdr")
        if table is None:
            return read_edge_list(text, lambda note: files.note(f"{name}: {note}"))
        if not is_trace:
            files.note_skipped(name, table)
        ends = [
            table.labels(table.find(_COLUMNS[end]) or 0).each() for end in ("sender", "receiver")
        ]
        links = list(zip(*ends, strict=True))
        for line, link in zip(table.lines, links, strict=True):
            for label in link:
                if label not in files.first_seen:
                    files.first_seen[label] = f"{name}: line {line}"
        return (
            _from_trace(table, links, channel)
            if is_trace
            else _from_links(files, name, table, links)
        )


def _link_columns(table: Table) -> dict[str, Floats]:
    found = {key: table.find(aliases) for key, aliases in ALIASES.items()}
    style = table.style([column for column in found.values() if column is not None])
    columns: dict[str, Floats] = {}
    if (column := found["weight"]) is not None:
        columns["weight"] = table.numbers(column, style)
        table.require(column, columns["weight"] > 0, "must be above 0; for no link, remove the row")
    if (column := found["drop"]) is not None:
        columns["drop"] = probabilities(table, column, style)
    elif (column := found["delivery"]) is not None:
        columns["drop"] = np.round(1 - probabilities(table, column, style), 15)
    if (column := found["latency"]) is not None:
        columns["latency"] = durations(table, column, style)
    if (column := found["bandwidth"]) is not None:
        columns["bandwidth"] = bandwidths(table, column)
    return columns


def _check_repeats(table: Table, links: list[Link], columns: dict[str, Floats]) -> None:
    first: dict[Link, int] = {}
    for row, link in enumerate(links):
        earlier = first.setdefault(link, row)
        if (
            earlier != row
            and link[0] != link[1]
            and any(
                values[row] != values[earlier] for key, values in columns.items() if key != "weight"
            )
        ):
            raise InputError(
                f"line {table.lines[row]}: the link {link[0]} → {link[1]} repeats line "
                f"{table.lines[earlier]}, with another drop or latency; keep one row"
            )


def _from_links(files: Files, name: str, table: Table, links: list[Link]) -> Graph:
    _check_other_columns(files, name, table)
    _check_repeats(table, links, columns := _link_columns(table))
    kept = list(range(len(links)))
    if table.find(ALIASES["delivery"]) is not None and table.find(ALIASES["drop"]) is None:
        kept = np.flatnonzero(columns["drop"] < 1).tolist()
        if dead := [" → ".join(links[row]) for row in np.flatnonzero(columns["drop"] == 1)]:
            files.dead_links += dead
            files.note(f"{name}: links that never deliver are left out: {listing(dead)}.")
    both_ways = []
    if (column := table.find(_COLUMNS["type"])) is not None:
        words = [table.columns[column].cell(row).lower() for row in range(len(links))]
        listed = set(links)
        if not set(words) & {"directed", "undirected", "mutual"}:
            files.note_unused(name, table.header[column])
        both_ways = [
            i for i in kept if words[i] in ("undirected", "mutual") and links[i][::-1] not in listed
        ]
    ends = [links[row] for row in kept] + [(links[row][1], links[row][0]) for row in both_ways]
    own = {key: values[kept + both_ways] for key, values in columns.items()}
    return Graph.from_labels(ends, (label for link in links for label in link), **own)


def _check_other_columns(files: Files, name: str, table: Table) -> None:
    known = [alias for aliases in _COLUMNS.values() for alias in aliases]
    absent = [key for key in ("weight", "drop", "latency") if table.find(ALIASES[key]) is None]
    if "drop" not in absent:
        known = [alias for alias in known if alias not in ALIASES["delivery"]]
    for title, plain in zip(table.header, table.names, strict=True):
        if plain and plain not in known:
            near = [key for key in absent if any(alias in plain for alias in _COLUMNS[key])]
            if near := near or difflib.get_close_matches(plain, absent, n=1, cutoff=0.7):
                raise InputError(
                    f"line {table.header_line}: unknown column {title!r}; did you mean '{near[0]}'?"
                )
            files.note_unused(name, title)


def _from_trace(table: Table, links: list[Link], channel: int | None) -> Graph:
    """Each link loses what its rows lose on average, weighted by the packets that they count."""
    pdr, count, radio = (table.find([key]) for key in ("pdr", "txcount", "channel"))
    if pdr is None:
        raise InputError(f"line {table.header_line}: a K7 trace needs the column pdr")
    style = table.style([pdr])
    delivered = probabilities(table, pdr, style)
    packets = np.ones(len(links))
    if count is not None:
        packets = table.numbers(count, style)
        table.require(count, packets >= 0, "must be 0 or more")
    if channel is not None:
        # A row without a channel stands for all of them.
        channels = [
            "" if radio is None else table.columns[radio].cell(row) for row in range(len(links))
        ]
        packets = packets * [label in ("", str(channel)) for label in channels]
        if not packets.any():
            raise InputError(f"has no channel {channel}; it has {listing(natural_order(channels))}")
    sent = defaultdict[Link, float](float)
    arrived = defaultdict[Link, float](float)
    for link, ratio, tries in zip(links, delivered.tolist(), packets.tolist(), strict=True):
        sent[link] += tries
        arrived[link] += tries * ratio
    working = [link for link in sent if arrived[link] > 0]
    drop = [max(0.0, 1 - arrived[link] / sent[link]) for link in working]
    return Graph.from_labels(working, (label for link in sent for label in link), drop=drop)


def _from_arrays(files: Files, name: str) -> Graph:
    arrays = {} if suffix(name) == ".mtx" else read_arrays(files, name)
    if not {"sender", "receiver"} <= set(arrays):
        raise InputError(
            'has no arrays sender and receiver; if it holds a matrix, set kind = "adjacency"'
        )
    sender, receiver = (real_array(arrays[end], end).ravel() for end in ("sender", "receiver"))
    names = np.ravel(arrays["names"]).tolist() if "names" in arrays else None
    columns = {key: np.ravel(arrays[key]) for key in ("weight", *MEASURED) if key in arrays}
    if names is None:
        as_stored = [np.ravel(arrays[end]) for end in ("sender", "receiver")]
        labels, ends = np.unique(np.concatenate(as_stored), return_inverse=True)
        sender, receiver = np.split(ends.astype(float), [len(sender)])
        names = [*map(text_of, labels)]
    return Graph(
        len(names), sender, receiver, names=names, positions=arrays.get("positions"), **columns
    )


def read_adjacency(files: Files, name: str, variable: str | None) -> Graph:
    with located(name):
        if variable is not None:
            return Graph.from_adjacency(pick(read_arrays(files, name), variable, "graph.variable"))
        if suffix(name) in (*ARRAY_FILES, ".mtx"):
            return Graph.from_adjacency(read_matrix(files, name)[0])
        return Graph.from_labelled_matrix(*labelled_matrix(files, name))
