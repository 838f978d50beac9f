"""Which of the graph's agents holds which of the problem's data."""

import difflib

import numpy as np

from sepleq_actors.base.errors import InputError, listing, suggestion
from sepleq_actors.linear.system.problem import Problem
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.names import is_number, natural_order, without_zeros
from sepleq_actors.readers.files import Files

_MOST_COMPARED = 2_000
_MOST_SUSPECTS = 8


def match_by_ids(
    problem: Problem, ids: dict[str, str], files: Files
) -> tuple[tuple[str, ...], dict[str, int]]:
    """The data uses none of the graph's names, so the nodes' ids or the matrix's rows decide."""
    label_by_id = {own: label for label, own in ids.items()}
    order = natural_order(label_by_id)
    if problem.names and {*order} <= {*problem.names}:
        return problem.names, {label: problem.names.index(own) for label, own in ids.items()}
    labels = tuple(label_by_id[own] for own in order)
    if len(labels) != problem.agents:
        return match_despite_zeros(problem, labels, files)
    pairs = zip(problem.names or map(str, range(len(labels))), labels, strict=True)
    files.note(
        "The data uses none of the graph's names, so they are paired in order: "
        f"{listing(map(' with '.join, pairs), 4)}. Give both the same names to say which is which."
    )
    return problem.names or labels, {label: i for i, label in enumerate(labels)}


def match_despite_zeros(
    problem: Problem, labels: tuple[str, ...], files: Files
) -> tuple[tuple[str, ...], dict[str, int]]:
    """One file may say 01 where another says 1, so long as that names one agent."""
    names = problem.names or ()
    plain_names, plain_labels = (tuple(map(without_zeros, each)) for each in (names, labels))
    if len({*plain_names}) < len(names) or len({*plain_labels}) < len(labels):
        return _match(problem, labels, files)
    found, positions = _match(problem.changed(names=plain_names or None), plain_labels, files)
    spelt = dict(zip(plain_labels, labels, strict=True))
    spelt |= dict(zip(plain_names, names, strict=True))
    as_written = tuple(spelt.get(name, name) for name in found)
    return as_written, {label: positions[without_zeros(label)] for label in labels}


def _match(
    problem: Problem, labels: tuple[str, ...], files: Files
) -> tuple[tuple[str, ...], dict[str, int]]:
    """The agents' names, and the position among them of each label that the graphs use."""
    n = problem.agents
    countings = [tuple(map(str, range(first, first + n))) for first in (0, 1)]
    counted = next((names for names in countings if set(labels) <= set(names)), None)
    if problem.names and set(labels) <= set(problem.names):
        order = problem.names
    elif counted and not (problem.names and any(map(is_number, problem.names))):
        order = counted
    elif counted and problem.names in countings and len(labels) == n:
        order = counted
        files.note(
            f"The problem counts agents from {problem.names[0]} and the graph from {counted[0]}. "
            "They are paired in order, and go by the problem's numbers."
        )
    elif len(labels) == n and not (problem.names or _nearly_counted(labels, n)):
        order = labels
    elif len(labels) == n and problem.names in countings and not any(map(is_number, labels)):
        files.note(_paired_in_order(labels))
        return labels, {label: i for i, label in enumerate(labels)}
    else:
        raise _mismatch(problem, labels, problem.names or countings[labels[0] == "1"], files)
    if order is labels or (order is counted and problem.names not in (None, *countings)):
        files.note(_paired_in_order(problem.names or labels))
    return problem.names or order, {label: i for i, label in enumerate(order)}


def _nearly_counted(labels: tuple[str, ...], n: int) -> bool:
    """0 to n − 1, or 1 to n, but for one label, which is then more likely a slip than a name."""
    return n > 2 and sum(is_number(label) and int(label) <= n for label in labels) >= n - 1


def _paired_in_order(names: tuple[str, ...]) -> str:
    return (
        f"Only one of the problem and the graph names the agents, so they are paired in this "
        f"order: {listing(names, 5)}. Set problem.names to say which data is whose."
    )


def _mismatch(
    problem: Problem, labels: tuple[str, ...], expected: tuple[str, ...], files: Files
) -> InputError:
    known = set(expected)
    stranger = next(label for label in labels if label not in known)
    if all(map(is_number, known)) and not any(map(is_number, labels)):
        # The problem names no one, so nothing speaks against any one label.
        return InputError(
            f"the graph has {len(labels)} agents ({listing(labels, 6)}) and the problem "
            f"{problem.agents}; make them the same"
        )
    place = f"{files.first_seen[stranger]}: " if stranger in files.first_seen else ""
    if problem.names and not any(map(is_number, expected)):
        mend = suggestion(stranger, expected)
    else:
        mend = f"the graph has {len(labels)} agents and the problem {problem.agents}"
        mend += f" ({listing(expected, 4)}); make them the same"
    return InputError(f"{place}agent {stranger!r} is not in the problem; {mend}")


def likely_slip(graph: Graph) -> tuple[str, str] | None:
    """A label that few links use, and the more common one that it nearly spells."""
    names = graph.names or ()
    uses = np.bincount(np.append(graph.sender, graph.receiver), minlength=graph.agents)
    words = [i for i, name in enumerate(names) if not is_number(name)]
    if not words or len(words) > _MOST_COMPARED:
        return None
    found = []
    for i in sorted(words, key=uses.__getitem__)[:_MOST_SUSPECTS]:
        # Numbered names, such as node1 and node2, are alike by design.
        others = [
            names[k]
            for k in words
            if k != i and uses[k] >= uses[i] and _stem(names[k]) != _stem(names[i])
        ]
        for meant in difflib.get_close_matches(names[i], others, n=1, cutoff=0.7):
            likeness = difflib.SequenceMatcher(None, names[i], meant).ratio()
            found.append((uses[i], -likeness, names[i], meant))
    return min(found)[2:] if found else None


def _stem(name: str) -> str:
    return name.rstrip("0123456789")
