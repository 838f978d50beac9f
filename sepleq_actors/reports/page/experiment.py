"""What a run's page says was tried: the laws, the network and the events."""

import html
from collections import defaultdict
from collections.abc import Iterator

from sepleq_actors.base.errors import listing
from sepleq_actors.model.values import values_text
from sepleq_actors.monitor.result import Result
from sepleq_actors.network.events import Mark
from sepleq_actors.reports.page.parts import heading, paragraph, table

_MOST_EVENTS = 500
_MOST_NAMED = 24


def in_order(result: Result) -> list[Mark]:
    """The events, as the page numbers them from 1."""
    return sorted(result.events, key=lambda mark: mark.at)


def who(mark: Mark) -> str:
    groups = [listing(group, _MOST_NAMED) or "every agent" for group in mark.agents]
    if mark.kind == "partition" and groups:
        return " | ".join(groups) + ("" if groups[1:] else " | the rest")
    return " → ".join(groups) + (f": {mark.settings}" if mark.settings else "")


def _laws(result: Result) -> Iterator[tuple[str, str]]:
    agents = defaultdict[tuple[str, str], list[str]](list)
    usual = result.algorithm, values_text({**result.gains, **result.params})
    for name in result.names:
        own = result.roles.get(name)
        agents[usual if own is None else (own["law"], values_text(own["params"]))].append(name)
    for (law, values), names in agents.items():
        whose = "all agents" if len(agents) == 1 else listing(names, _MOST_NAMED)
        yield "law", f"{law}{values and f' ({values})'}, for {whose}"


def _event_row(number: int, mark: Mark) -> str:
    lasts = mark.end(float("inf")) > mark.at
    until = f"{mark.until:g} s" if mark.until else "the end" if lasts else ""
    button = f'<button data-time="{mark.at}" title="Set the clock to this">{mark.at:g} s</button>'
    cells = [str(number), html.escape(mark.kind), button, until, html.escape(who(mark))]
    return f"<tr><td>{'</td><td>'.join(cells)}</td></tr>"


def sections(result: Result) -> Iterator[str]:
    yield heading("The experiment")
    yield table([*_laws(result), *result.setting.items(), ("time", f"{result.final.time:g} s")])
    if events := in_order(result):
        titles = "</th><th>".join(("", "event", "at", "until", "agents"))
        rows = "".join(_event_row(*each) for each in enumerate(events[:_MOST_EVENTS], start=1))
        yield (
            '<div class="scroll facts" id="events" tabindex="0">'
            f"<table><tr><th>{titles}</th></tr>{rows}</table></div>"
        )
    if events[_MOST_EVENTS:]:
        yield paragraph(f"{len(events) - _MOST_EVENTS:,} later events are in summary.json.")
