"""Run a scenario in virtual time."""

import asyncio
import contextvars
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib import import_module
from typing import NamedTuple

from anyio import to_thread

from sepleq_actors.actors.engine import run_actors
from sepleq_actors.base import notebook
from sepleq_actors.base.errors import InputError, require_package
from sepleq_actors.base.logs import log
from sepleq_actors.monitor.endings import Status
from sepleq_actors.monitor.monitor import OnSample, Stop
from sepleq_actors.monitor.result import Result, Sample
from sepleq_actors.run.run import Run
from sepleq_actors.scenario.scenario import Scenario

_LONG_RUN_SECONDS = 20
_has_suggested = threading.Event()


class _Either(NamedTuple):
    """Set once the caller's event is, or the notebook's stop button has been pressed."""

    own: Stop | None
    interrupt: threading.Event

    def is_set(self) -> bool:
        return self.interrupt.is_set() or (self.own is not None and self.own.is_set())


async def _run_compiled(run: Run) -> Status | None:
    scenario = run.scenario
    if not scenario.law.compilable:
        raise InputError(
            f"run.engine: {scenario.law.name} is a Behaviour, which can't be compiled. "
            'Set run.engine = "actors"'
        )
    require_package("numba", 'run.engine = "compiled"')
    # Importing Numba takes half a second, which neither other runs nor the loop should wait for.
    name = "sepleq_actors.compiled.engine"
    engine = await to_thread.run_sync(import_module, name, abandon_on_cancel=True)
    verdict: Status | None = await engine.run_compiled(run)
    return verdict


def _suggest_compiling(scenario: Scenario, seconds: float) -> None:
    """Once in a process, after a long run of a user's Law in plain Python."""
    law = scenario.law
    run = scenario.settings.run
    is_plain = law.compilable and not law.is_built_in and run.engine == "actors" and not run.compile
    if is_plain and seconds > _LONG_RUN_SECONDS and not _has_suggested.is_set():
        _has_suggested.set()
        words = (
            f'{law.name} ran as plain Python, for {seconds:.0f} s. With run.engine = "compiled", '
            "Numba compiles it once, and the same run is usually many times faster."
        )
        log("compiled_engine_suggested", message=words)
        notebook.remark(words)


def require_scenario(scenario: object, caller: str) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise InputError(f"{caller} takes a Scenario; for a file, pass Scenario.load(path)")
    return scenario


async def simulate(
    scenario: Scenario, *, on_sample: OnSample | None = None, stop: Stop | None = None
) -> Result:
    """Run the scenario on the caller's event loop.

    `on_sample`, plain or async, is called with each sample that enters the trace. Setting the
    event `stop` ends the run with a partial result, of status `interrupted`. Cancelling ends it
    with none, and leaves no task behind. A law's exception arrives as an `AgentError`.
    In Jupyter it shows its progress, and the stop button acts as `stop`.
    """
    engine = require_scenario(scenario, "simulate").settings.run.engine
    log("run_started", algorithm=scenario.law.name, engine=engine, n=len(scenario.names))
    play = _run_compiled if engine == "compiled" else run_actors
    with notebook.interrupts.caught() as interrupt, notebook.progress_line("starting") as show:

        def shown(sample: Sample) -> object:
            show(f"{scenario.law.name}: {sample.progress}")
            return on_sample and on_sample(sample)

        hooks = (shown, _Either(stop, interrupt)) if notebook.shell() else (on_sample, stop)
        began = time.perf_counter()
        with closing(Run(scenario, *hooks)) as run:
            result = await run.monitor.finish(await play(run))
    _suggest_compiling(scenario, time.perf_counter() - began)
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


def play_unwatched(run: Run) -> Status | None:
    """One of a study's many runs. It starts no event loop or thread that it can do without."""
    if run.scenario.settings.run.engine == "compiled" and run.scenario.law.compilable:
        from sepleq_actors.compiled.engine import play_blocking

        return play_blocking(run)
    # On a thread, since this one may have a loop running, as in Jupyter.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(contextvars.copy_context().run, asyncio.run, run_actors(run)).result()


def simulate_unwatched(scenario: Scenario) -> Result:
    with closing(Run(scenario)) as run:
        return run.judge.conclude(play_unwatched(run), interrupted=False)
