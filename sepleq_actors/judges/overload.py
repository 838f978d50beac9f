"""Warnings for links that are offered more than they carry."""

from collections.abc import Iterator

import numpy as np

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.units import bandwidth_text
from sepleq_actors.network.counters import Traffic
from sepleq_actors.scenario.scenario import Scenario


def _overload(scenario: Scenario, offered: Floats, carried: Floats, how: str, then: str) -> str:
    load = offered / np.where(carried > 0, carried, np.inf)
    link = int(load.argmax())
    others = np.count_nonzero(load > 1 + 1e-9) - 1
    also = f" ({others:,} more links are overloaded)" if others > 0 else ""
    return (
        f"{scenario.law.name} {how} the link {scenario.graphs.mean.link_name(link)} "
        f"{bandwidth_text(offered[link])}, and its bandwidth is {bandwidth_text(carried[link])}"
        f"{also}. {then} Raise network.bandwidth or clock.step, or send less."
    )


def on_load(scenario: Scenario) -> Iterator[str]:
    """Before a run. What a user's law will offer is not known, only the most that it can."""
    law = scenario.law
    network = scenario.network
    for terms in network.all_terms:
        if (load := network.load(terms)[0]).max(initial=0) > 1 + 1e-9:
            how = "with a full message at every tick would offer" if law.chooses else "offers"
            then = "Its queue then fills, and messages overflow."
            yield _overload(scenario, load * terms[:, 0], terms[:, 0], how, then)
            return


def on_overflows(scenario: Scenario, traffic: Traffic | None) -> Iterator[str]:
    """After a run, from what was really sent."""
    is_foretold = not scenario.law.chooses and any(on_load(scenario))
    if traffic is None or is_foretold or not traffic.steps[-1]:
        return
    links = traffic.links
    carried = scenario.faults.terms[:, 0]
    offered = 8 * links["bytes_sent"] / (traffic.steps[-1] * scenario.h)
    lost = links["overflowed"]
    then = f"{lost.sum():,} messages overflowed their queues."
    if np.any((offered > carried * (1 + 1e-9)) & (carried > 0)):
        yield _overload(scenario, offered, carried, "offered", then)
    elif lost.any():
        yield (
            f"At times {scenario.law.name} offered the link "
            f"{scenario.graphs.mean.link_name(int(lost.argmax()))} more than its bandwidth. {then} "
            "Raise network.queue or network.bandwidth, or send less at once."
        )
