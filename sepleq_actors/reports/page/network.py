"""The graph and the messages on a run's page. graph.js and messages.js draw them."""

import math
from collections.abc import Iterator

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints, Structured
from sepleq_actors.monitor.result import Result
from sepleq_actors.network.counters import MOST_LOGGED, Traffic
from sepleq_actors.network.events import Mark
from sepleq_actors.reports.page.parts import called, heading, paragraph, plain, table
from sepleq_actors.reports.plots import inside
from sepleq_actors.reports.plots.sweep_charts import ERRORS_SHOWN

_MOST_MESSAGES = 60_000
_MESSAGES_IN_VIEW = 250
_CHARTED_AGENTS = 24
_WORST_LINKS = 5


def step_of(result: Result) -> float:
    return result.final.time / result.steps if result.steps else 1.0


def _agent_errors(result: Result, steps: Ints) -> list[Floats | None] | None:
    """For each frame, from the last sample at or before it."""
    if not result.has_solution:
        return None
    if (history := result.history) is None:
        scale = np.linalg.norm(np.atleast_2d(result.true_solution), axis=1).max() or 1.0
        off = np.clip(result.states, -1e100, 1e100) - result.true_solution
        errors = [None] * (len(steps) - 1) + [np.linalg.norm(off, axis=1) / scale]
    else:
        errors = list(history.error[np.searchsorted(history.step, steps, side="right") - 1])
    return [e if e is None else np.log10(np.clip(e, *ERRORS_SHOWN)).round(2) for e in errors]


def _cut_by(mark: Mark, names: tuple[str, ...], links: Structured) -> Flags:
    group_of = np.full(len(names), -1)
    for number, group in enumerate(mark.agents):
        group_of[[names.index(name) for name in group]] = number
    sender, receiver = group_of[links["sender"]], group_of[links["receiver"]]
    return np.asarray((sender == 0) & (receiver == 1) if mark.kind == "cut" else sender != receiver)


def _outages(result: Result, links: Structured) -> Iterator[dict[str, object]]:
    """Those of the events. A stored run of an earlier format doesn't say whom they hit."""
    left_at = dict[str, Mark]()
    spans = []
    for mark in sorted((mark for mark in result.events if mark.agents), key=lambda mark: mark.at):
        if mark.kind in ("cut", "partition"):
            spans.append((mark, mark.at, mark.until))
        elif mark.kind == "leave":
            left_at[mark.agents[0][0]] = mark
        elif mark.kind == "join":
            left = left_at.pop(mark.agents[0][0], None)
            spans.append((mark, 0.0 if left is None else left.at, mark.at))
    for mark, at, until in [*spans, *((mark, mark.at, None) for mark in left_at.values())]:
        cut = np.flatnonzero(_cut_by(mark, result.names, links))
        yield {"at": at, "until": until, "links": cut}


def graph(result: Result, traffic: Traffic) -> Iterator[str]:
    names = result.names
    # A link that was never up has no age to speak of.
    staleness = np.where(traffic.links["sent"] > 0, traffic.links["mean_age"], -1)
    worst_first = np.argsort(-staleness, kind="stable")[: inside.SHOWN_LINKS]
    links = traffic.links[worst_first]
    titles = [f"{names[link['sender']]} → {names[link['receiver']]}" for link in links]
    samples = np.searchsorted(result.trace["step"], traffic.steps, side="right") - 1
    places = result.positions
    moves = places is not None and places.ndim == 3
    if places is not None and moves:
        places = np.clip(places[samples, :, :2], -1e100, 1e100)
    else:
        places = inside.positions(result, traffic.links)[None].round(3)
    ages = traffic.ages[:, worst_first]
    if result.links_up is not None:
        ages = np.where(result.links_up[samples][:, worst_first], ages, -2)
    errors = _agent_errors(result, traffic.steps)
    yield heading("The graph")
    yield paragraph(
        "The links that are up at the clock's time. A link's colour is the age of the newest "
        "message that it has brought, which loss and delay both raise."
        + (" An agent's colour is its error." if errors else "")
    )
    if len(links) < len(traffic.links):
        yield paragraph(f"It draws the worst {len(links):,} of {len(traffic.links):,} links.")
    data = {
        "names": [plain(f"{name} (faulty)" if name in result.faulty else name) for name in names],
        "named": len(names) <= inside.NAMED_AGENTS,
        "colours": [inside.agent_style(result, agent)[1] for agent in range(len(names))],
        "moves": moves,
        "places": places,
        "links": list(map(plain, titles)),
        "ends": np.column_stack([links["sender"], links["receiver"]]),
        "steps": traffic.steps,
        "ages": ages,
        "outages": [*_outages(result, links)],
        "errors": errors,
    }
    yield '<p id="graph-count"></p>' + called("showGraph", "graph", data)
    h = step_of(result)
    rows = [
        (
            title,
            f"{link['dropped']:,} of {link['sent']:,}",
            f"{link['bytes_sent']:,}",
            f"{h * link['mean_delay']:.3g}".replace("nan", "-"),
            f"{h * link['mean_age']:.3g}",
        )
        for title, link in zip(titles[:_WORST_LINKS], links, strict=False)
    ]
    if rows:
        yield table(rows, ("worst links", "lost", "bytes sent", "mean delay (s)", "mean age (s)"))


def _spans_to_keep(result: Result, log: Structured, window: int) -> list[tuple[int, int]]:
    """In steps: the whole run; or of many messages, its two ends and those of each event."""
    if len(log) <= _MOST_MESSAGES:
        return [(0, result.steps)]
    times = (time for mark in result.events for time in (mark.at, mark.until) if time is not None)
    edges = sorted({0, result.steps, *(round(time / step_of(result)) for time in times)})
    steps = _MOST_MESSAGES / len(log) * (int(log["step"][-1]) + 1)
    reach = max(int(steps / len(edges) / 2), 2 * window)
    spans = list[tuple[int, int]]()
    for edge in edges:
        begin = spans.pop()[0] if spans and spans[-1][1] >= edge - reach else max(edge - reach, 0)
        spans.append((begin, edge + reach))
    return spans


def messages(result: Result, whole: Structured) -> Iterator[str]:
    if not len(whole):
        yield paragraph("No message was sent.")
        return
    hit = [result.names.index(group[0]) for mark in result.events for group in mark.agents if group]
    agents = [*dict.fromkeys([*hit, *np.unique(whole["sender"]).tolist()])][:_CHARTED_AGENTS]
    log = whole[np.isin(whole["sender"], agents)]
    if not len(log):
        return
    steps = int(log["step"][-1]) + 1
    delay = int(np.percentile(log["delay"], 99))
    window = max(min(steps, _MESSAGES_IN_VIEW * steps // len(log)), math.ceil(1.5 * (delay + 1)), 2)
    spans = _spans_to_keep(result, log, window)
    edges = np.ravel(spans)
    log = log[np.searchsorted(edges, log["step"], side="right") % 2 == 1]
    ends = np.union1d(log["sender"], log["receiver"])
    yield heading("Messages")
    yield paragraph(
        f"What {len(np.unique(log['sender']))} agents sent around the clock's time. Each line runs "
        "from a message's sending to its arrival, and a cross marks one that was lost."
    )
    if len(whole) >= MOST_LOGGED:
        end = steps * step_of(result)
        yield paragraph(
            f"A log holds {MOST_LOGGED:,} messages, so it ends at {end:g} s.", "warning"
        )
    data = {
        "names": [plain(result.names[agent]) for agent in ends],
        "window": window,
        "spans": spans,
        "step": log["step"],
        # A message that a full queue lost has -2.
        "delay": log["delay"] - log["overflowed"],
        **{end: np.searchsorted(ends, log[end]) for end in ("sender", "receiver")},
    }
    yield '<p id="messages-note"></p>' + called("showMessages", "messages", data)
