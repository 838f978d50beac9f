"""One run of a sweep, as a worker gets it and gives it back."""

from typing import NamedTuple

import numpy as np

from sepleq_actors.actors.simulate import simulate_blocking
from sepleq_actors.base.arrays import Structured
from sepleq_actors.base.errors import SepleqError
from sepleq_actors.base.fingerprint import Depth, Opaque, fingerprint, package_fingerprint
from sepleq_actors.base.section import given
from sepleq_actors.reports.storage.sweeps import Cell, Outcome
from sepleq_actors.scenario.scenario import Scenario

OPAQUE = "it refers to a "
"""Begins what stands for the fingerprint of code that can have none."""
_TRACE_ROWS = 256
# Checked once, since a law that counts its own calls in a global would seem to have been edited.
_verified: set[str] = set()


def own_code(scenario: Scenario, depth: Depth = "content") -> str:
    """Of the user's laws, link models, signal and goal; empty where there are none."""
    faults = scenario.faults
    settings = scenario.settings
    models = [model for _, model in (*faults.loss_models, *faults.latency_models)]
    goal = given(settings.goal) or {}
    functions = list(filter(callable, [*models, settings.signal, *goal.values()]))
    try:
        laws = ["" if law.is_built_in else law.fingerprint(depth) for law, *_ in scenario.roles]
        return fingerprint(*laws, *functions, depth=depth) if any(laws) or functions else ""
    except Opaque as error:
        return f"{OPAQUE}{error}"


def columns_of(scenario: Scenario) -> dict[str, float]:
    return scenario.gains_used | {f"params.{name}": v for name, v in scenario.params_used.items()}


class Job(NamedTuple):
    """One seed of one combination, with fingerprints of the code that should run it."""

    cell: Cell
    scenario: Scenario
    """It carries all its data, so a worker needs no file."""
    keeps_trace: bool
    code: str
    package: str

    @property
    def key(self) -> tuple[Cell, int]:
        return self.cell, self.scenario.settings.seed


class Done(NamedTuple):
    """A run's row, and its trace if that is kept."""

    outcome: Outcome
    trace: Structured | None = None


def run_job(job: Job) -> Done:
    scenario = job.scenario
    seed = job.scenario.settings.seed
    if job.package != package_fingerprint():
        raise SepleqError("a worker has other code for sepleq-actors; install the same on all")
    if job.code not in _verified and job.code != own_code(scenario, "code"):
        raise SepleqError(
            f"a worker has other code for the law {scenario.law.name}, a link model or a goal. "
            "Give all workers the same files and the same Python, and restart them"
        )
    _verified.add(job.code)
    try:
        result = simulate_blocking(scenario)
    except SepleqError as error:
        return Done(Outcome(seed, "refused", note=str(error)))
    counts = result.messages
    outcome = Outcome(
        seed=seed,
        status=result.status,
        steps=result.steps,
        average_error=result.average_error,
        relative_error=result.relative_error,
        messages_sent=counts.sent,
        numbers_sent=counts.numbers_sent,
        algorithm=result.algorithm,
        unknown_error=result.unknown_error,
        bytes_sent=counts.bytes_sent,
        bits_sent=counts.bits_sent,
        overflowed=counts.overflowed,
        tracking_error=result.tracking_error,
        steady_error=result.steady_error,
        levelled=int(result.levelled),
        values=columns_of(scenario),
    )
    rows = np.unique(np.linspace(0, len(result.trace) - 1, _TRACE_ROWS).astype(int))
    return Done(outcome, result.trace[rows] if job.keeps_trace else None)
