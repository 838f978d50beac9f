"""Sizes past which input is refused before anything is allocated.

docs/reference/files.md lists them.
"""

from typing import NamedTuple

from sepleq_actors.base.errors import InputError


class Limit(NamedTuple):
    """The most that is taken of something, and what to do about more."""

    most: int
    what: str
    mend: str

    def check(self, size: float) -> None:
        if size > self.most:
            raise InputError(
                f"{int(size):,} {self.what} is past the limit of {self.most:,}; {self.mend}"
            )


AGENTS = Limit(1_000_000, "agents", "use fewer agents")
ROLL_CALL = Limit(1_000, "agents under krylov", 'set algorithm.name = "robust"')
UNKNOWNS = Limit(2_000, "rows or columns in one agent's matrix", "use a smaller system")
PROBLEM_NUMBERS = Limit(100_000_000, "numbers in the problem", "use fewer agents or unknowns")
LINKS = Limit(5_000_000, "links", "use a sparser graph")
SWITCHED_WEIGHTS = Limit(50_000_000, "links × graphs", "switch among fewer graphs")
LINK_NUMBERS = Limit(200_000_000, "numbers in one round of messages", "use fewer links or unknowns")
MESSAGES_IN_FLIGHT = Limit(
    10_000_000, "messages in flight", "lower network.latency or raise clock.step"
)
NUMBERS_IN_FLIGHT = Limit(
    400_000_000, "numbers in flight", "lower network.latency or raise clock.step"
)
QUEUE_PLACES = Limit(200_000_000, "places in all links' queues", "lower network.queue")
FLOOD_AGENTS = Limit(1_000, "agents under flood", 'set algorithm.name = "robust"')
FLOOD_NUMBERS = Limit(20_000_000, "agents × unknowns² under flood", 'set algorithm.name = "krylov"')
MASKED_NUMBERS = Limit(
    200_000,
    "agents × unknowns² under masks",
    'use fewer columns, or set algorithm.name = "krylov", which hides nothing',
)
MESSAGE_BYTES = Limit(256 << 20, "bytes in one live message", "send it in several")
TEXT_BYTES = Limit(128 << 20, "bytes of text", "store data of this size as .npz")
TABLE_BYTES = Limit(512 << 20, "bytes in a table", "split it into one file a site, or use Parquet")
WORKBOOK_BYTES = Limit(128 << 20, "bytes in an unpacked workbook", "save it as CSV or Parquet")
WORKBOOK_CELLS = Limit(10_000_000, "cells in a sheet's used range", "save it as CSV or Parquet")
SCENARIO_BYTES = Limit(16 << 20, "bytes of settings", "move the arrays to a problem.file")
ARRAY_BYTES = Limit(1 << 30, "bytes of arrays", "save only A and b, or a smaller problem")
# A gzip file's size is known only by unpacking it, so this is what takes under a second to count.
GUNZIPPED_BYTES = Limit(128 << 20, "bytes unpacked from gzip", "store data of this size as .npz")
STORED_BYTES = Limit(4 << 30, "bytes of stored results", "check that this is the right file")
METRIC_NUMBERS = Limit(
    50_000_000,
    "numbers of one metric over a run's samples",
    "measure a summary of it, such as its largest entry, or raise run.sample_every",
)
PROBES = Limit(10_000_000, "probes in a trace", "check their numbering, or cut the trace")
NESTING = Limit(32, "levels of nesting", "flatten the file")
NAME_LENGTH = Limit(200, "characters in a name", "shorten it")
SWEEP_RUNS = Limit(1_000_000, "runs in a sweep", "vary fewer values or seeds")


USUAL_BUDGET = 500_000
"""The steps of a run that names no other count."""
