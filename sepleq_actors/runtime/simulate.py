"""Run a scenario in virtual time."""

import asyncio

from sepleq_actors.base.errors import InputError
from sepleq_actors.base.logs import log
from sepleq_actors.runtime.actors.engine import run_actors
from sepleq_actors.runtime.compiled.engine import run_compiled
from sepleq_actors.runtime.monitor import Monitor, OnSample, Stop
from sepleq_actors.runtime.result import Result
from sepleq_actors.scenario.scenario import Scenario


async def simulate(
    scenario: Scenario, *, on_sample: OnSample | None = None, stop: Stop | None = None
) -> Result:
    """Run the scenario on the caller's event loop.

    `on_sample`, plain or async, is called with each sample that enters the trace. Setting the
    event `stop` ends the run with a partial result, of status `interrupted`. Cancelling ends it
    with none, and leaves no task behind. A law's exception arrives as an `AgentError`.
    """
    if not isinstance(scenario, Scenario):
        raise InputError("simulate takes a Scenario; for a file, pass Scenario.load(path)")
    engine = scenario.settings.run.engine
    log("run_started", algorithm=scenario.law.name, engine=engine, n=len(scenario.names))
    run = run_compiled if engine == "compiled" else run_actors
    result = await run(scenario, Monitor(scenario, on_sample, stop))
    log("run_ended", status=result.status, steps=result.steps, relative_error=result.relative_error)
    return result


def simulate_blocking(
    scenario: Scenario, *, on_sample: OnSample | None = None, stop: Stop | None = None
) -> Result:
    """`simulate`, for code that has no event loop."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        raise RuntimeError(
            "An event loop is already running here, as it is in Jupyter. "
            "Write `result = await simulate(scenario)` instead."
        )
    # A loop of its own, so that the thread's current loop stays as it was.
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        return runner.run(simulate(scenario, on_sample=on_sample, stop=stop))
