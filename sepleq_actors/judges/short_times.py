"""Warnings for times that are too short to have any effect at the scenario's step."""

from collections.abc import Iterator

import numpy as np

from sepleq_actors.base.errors import listing
from sepleq_actors.base.units import duration_text
from sepleq_actors.network.steps import step_at
from sepleq_actors.scenario.scenario import Scenario

_MEND = "To see its effect, lower clock.step."


def acts_as_none(subject: str, h: float) -> str:
    return (
        f"{subject} is shorter than the step of {duration_text(h)}, so it acts as none: messages "
        f"arrive within their step. {_MEND}"
    )


def on_short_times(scenario: Scenario) -> Iterator[str]:
    clocks = scenario.clocks
    for key in ("jitter", "phases"):
        if clocks.tick_every_step and getattr(clocks, key).any():
            yield f"clock.{key} is too small to move a tick into another step, and has no effect."
    # With a bandwidth, a short latency still adds to the time that a message takes to leave.
    is_queued = any(terms[:, 0].any() for terms in scenario.network.all_terms)
    if not is_queued:
        yield from _on_links(scenario)
        yield from _on_link_events(scenario)
    yield from _on_spans(scenario)


def _on_links(scenario: Scenario) -> Iterator[str]:
    faults = scenario.faults
    given = faults.latency > 0
    for links, _ in faults.latency_models:
        given[links] = True
    too_short = given & (scenario.lag.delay == 0)
    if too_short.any() and too_short[given].all():
        yield acts_as_none("The latency", scenario.h)
    elif (constant := np.flatnonzero(too_short & (faults.latency > 0))).size:
        links_named = listing(map(scenario.graphs.mean.link_name, constant.tolist()), 3)
        yield acts_as_none(f"The latency of the link {links_named}", scenario.h)


def _on_link_events(scenario: Scenario) -> Iterator[str]:
    numbers = [k for k, event in enumerate(scenario.settings.events) if event.kind == "link"]
    too_short = [
        f"events[{numbers[change.ordinal]}]"
        for change in scenario.script.link_changes
        if change.is_within_a_step(scenario.clocks.step)
    ]
    if too_short:
        yield acts_as_none(f"The latency of {listing(too_short, 3)}", scenario.h)


def _on_spans(scenario: Scenario) -> Iterator[str]:
    h = scenario.h
    too_short = [
        f"events[{number}] (the {mark.kind} at {duration_text(mark.at)})"
        for number, mark in enumerate(scenario.script.marks)
        if mark.until is not None and step_at(mark.at, h) == step_at(mark.until, h)
    ]
    if too_short:
        yield (
            f"{listing(too_short, 3)} begins and ends within one step of {duration_text(h)}, so it "
            "has no effect. Make it last longer, or lower clock.step."
        )
