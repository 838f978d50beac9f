"""The ways in which a run can end. The monitor, results, studies and reports all read this list."""

from typing import Any, Literal, NamedTuple

Status = Literal[
    "converged",
    "biased",
    "limited",
    "diverged",
    "max_steps",
    "interrupted",
    "tracking",
    "finished",
    "growing",
    "failed",
]
Failure = Literal["wrong", "diverged", "raised", "slow", "unmet", "stalled", "worse", "failed"]
"""What `stress` calls a failure. A slow run only used up its steps, and in a stalled one the agents
only stood still. An unmet one ended well, but fails `holds`. A worse one took all its time and
had a larger error than the calm run, which it may yet have lost.
"""


class Ending(NamedTuple):
    """What follows from one status."""

    succeeds: bool
    """Whether a run that ends so can pass. `Result.passed` has the last word."""
    takes_all_steps: bool
    failure: Failure
    """Its word in a report of `stress`, where it counts as a failure."""


ENDINGS: dict[Status, Ending] = {
    "converged": Ending(succeeds=True, takes_all_steps=False, failure="unmet"),
    "tracking": Ending(succeeds=True, takes_all_steps=True, failure="unmet"),
    "finished": Ending(succeeds=True, takes_all_steps=True, failure="unmet"),
    "growing": Ending(succeeds=False, takes_all_steps=True, failure="diverged"),
    "max_steps": Ending(succeeds=False, takes_all_steps=True, failure="slow"),
    "limited": Ending(succeeds=False, takes_all_steps=False, failure="wrong"),
    "biased": Ending(succeeds=False, takes_all_steps=False, failure="wrong"),
    "diverged": Ending(succeeds=False, takes_all_steps=False, failure="diverged"),
    "failed": Ending(succeeds=False, takes_all_steps=False, failure="failed"),
    "interrupted": Ending(succeeds=False, takes_all_steps=False, failure="unmet"),
}
SUCCESSES = tuple(status for status, ending in ENDINGS.items() if ending.succeeds)
Remedy = dict[str, Any]
"""Dotted keys to set, or with None to leave out."""
