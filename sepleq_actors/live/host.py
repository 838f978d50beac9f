"""Runs live agents on the host's event loop, for the length of an `async with`."""

from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from os import PathLike
from pathlib import Path

import anyio
from anyio import to_thread

from sepleq_actors.base import units
from sepleq_actors.base.errors import InputError, located, ungrouped
from sepleq_actors.base.escaping import token
from sepleq_actors.base.logs import log
from sepleq_actors.base.tasks import in_own_task
from sepleq_actors.compiled.upgrade import Upgrade
from sepleq_actors.live.agent import LiveAgent
from sepleq_actors.live.controlling import ControlRunner
from sepleq_actors.live.rehearsal import Rehearsal
from sepleq_actors.live.runner import Runner
from sepleq_actors.live.shares.share import Share, shares_of
from sepleq_actors.live.solving.reporting import Reporting
from sepleq_actors.live.solving.state import StateFile
from sepleq_actors.run.run import start_world
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.transports.faulty import FaultyTransport
from sepleq_actors.transports.transport import MemoryTransport, Transport


def with_faults(transport: Transport, share: Share) -> Transport:
    """The transport, with the loss and latency that the share's scenario gave its links."""
    told = share.settings
    if told.network is None:
        return transport
    names = told.members or ()
    return FaultyTransport(transport, told.network, seed=told.seed, step=told.step, names=names)


def _in_world(transport: Transport, share: Share, rehearsal: Rehearsal) -> Transport:
    faulty = FaultyTransport(transport, {}, seed=share.settings.seed, step=share.settings.step)
    faulty.world = rehearsal.link_state
    return faulty


def _shares(shares: Scenario | Iterable[Share]) -> list[Share]:
    return shares_of(shares) if isinstance(shares, Scenario) else list(shares)


def _rehearsal(shares: Scenario | Iterable[Share]) -> Rehearsal | None:
    if isinstance(shares, Scenario) and shares.world is not None:
        return Rehearsal(shares, start_world(shares))
    return None


def _kind_of_runner(share: Share) -> type[Runner]:
    if share.controls:
        return ControlRunner
    if not share.law.theory.verifies:
        return Runner
    from sepleq_actors.live.solving.verifying import VerifyingRunner

    return VerifyingRunner


def _stopping(runner: Runner) -> Callable[[object, BaseException | None, object], None]:
    """For an exit stack, which knows why the agents stop."""
    return lambda kind, error, traceback: runner.stop(error)


@asynccontextmanager
async def _recording(
    runners: list[Runner], path_of: Callable[[Share], Path]
) -> AsyncIterator[None]:
    from sepleq_actors.live.recording import FlightRecorder, refuse_unrecordable

    for runner in runners:
        refuse_unrecordable(runner.share, path_of(runner.share))
    recorders = []
    try:
        for runner in runners:
            recorders.append(FlightRecorder(path_of(runner.share), runner.share, runner.ports))
            runner.record_with(recorders[-1])
        yield
    finally:
        with anyio.CancelScope(shield=True):
            for recorder in recorders:
                await to_thread.run_sync(recorder.close)


@asynccontextmanager
async def _open(
    shares: Scenario | Iterable[Share],
    transport: Transport | None,
    settle: float,
    report: Reporting,
    state_of: Callable[[Share], Path | None],
    record_of: Callable[[Share], Path] | None,
) -> AsyncIterator[dict[str, LiveAgent]]:
    with located("settle"):
        if not 0 < (settle := units.number(settle)) < 1:
            raise InputError(
                f"is a relative movement, such as 1e-8, between 0 and 1; not {settle:g}"
            )
    at_once = isinstance(shares, Scenario) and shares.settings.run.compile
    schema = shares.schema if isinstance(shares, Scenario) else ()
    rehearsal = await to_thread.run_sync(_rehearsal, shares, abandon_on_cancel=True)
    shares = await to_thread.run_sync(_shares, shares, abandon_on_cancel=True)
    if len({share.name for share in shares}) < len(shares):
        raise InputError("two shares have the same name; give each agent its own")
    runners = []
    memory = MemoryTransport()
    # Agents fall safe before anyone waits for a recorder's disk.
    async with AsyncExitStack() as outer, AsyncExitStack() as stack:
        if rehearsal is not None:
            stack.callback(rehearsal.close)
        for share in shares:
            path = state_of(share)
            link = with_faults(memory, share) if transport is None else transport
            if rehearsal is not None and rehearsal.sets_links:
                link = _in_world(link, share, rehearsal)
            state = None if path is None else stack.enter_context(StateFile(path, share).held())
            runners.append(runner := _kind_of_runner(share)(share, link, settle, report, state))
            stack.push(_stopping(runner))
        if rehearsal is not None:
            rehearsal.meet(runners)
        nodes = [runner.node for runner in runners]
        upgrade = await to_thread.run_sync(
            Upgrade, nodes, at_once, schema, True, abandon_on_cancel=True
        )
        for runner in runners:
            await stack.enter_async_context(runner.links.listening())
        for runner in runners:
            await runner.links.check_sending(runner.statuses())
        if record_of is not None:
            await outer.enter_async_context(_recording(runners, record_of))
        with ungrouped():
            async with anyio.create_task_group() as tasks:
                for runner in runners:
                    tasks.start_soon(runner.run, upgrade, name=f"agent {runner.share.name}")
                    log("agent_started", agent=runner.share.name, run=runner.share.run)
                if rehearsal is not None:
                    tasks.start_soon(rehearsal.run, name="world")
                yield {runner.share.name: LiveAgent(runner) for runner in runners}
                tasks.cancel_scope.cancel()


@asynccontextmanager
async def _hosted(
    block: AbstractAsyncContextManager[dict[str, LiveAgent]],
) -> AsyncIterator[dict[str, LiveAgent]]:
    async with in_own_task(block, "agents") as agents:
        runners = [agent._runner for agent in agents.values()]
        try:
            yield agents
        except BaseException:
            for runner in runners:
                runner.has_host_failed = True
            raise


@asynccontextmanager
async def open_group(
    shares: Scenario | Iterable[Share],
    transport: Transport | None = None,
    *,
    settle: float = 1e-8,
    report: Reporting = None,
    state: str | PathLike[str] | None = None,
    record: str | PathLike[str] | None = None,
) -> AsyncIterator[dict[str, LiveAgent]]:
    """Run these agents, or all of a scenario's, and give them by name.

    A scenario's world is played too. To be their world yourself, pass shares.

    Without a transport they talk in memory, with the scenario's loss and latency. `settle` is the
    relative movement that counts as standing still. Any monitor gets estimates and updated data
    with `report=True`, no data with "estimates", and nothing with False. The default is True, but
    "estimates" under `flood` or for measurements.
    `state` is a folder, in which each agent's updates outlive a restart. `record` is a folder for
    each one's readings, actions and arrivals. Leaving the block or cancelling it stops them. If a
    law raises, the block is cancelled and raises `AgentError`.
    """

    def state_of(share: Share) -> Path | None:
        return None if state is None else Path(state, f"agent-{token(share.name)[:200]}.json")

    def record_of(share: Share) -> Path:
        return Path(record or "", f"agent-{token(share.name)[:200]}.mcap")

    block = _open(shares, transport, settle, report, state_of, record_of if record else None)
    async with _hosted(block) as agents:
        yield agents


@asynccontextmanager
async def open_agent(
    share: Share,
    transport: Transport,
    *,
    settle: float = 1e-8,
    report: Reporting = None,
    state: str | PathLike[str] | None = None,
    record: str | PathLike[str] | None = None,
) -> AsyncIterator[LiveAgent]:
    """`open_group`, for one agent. Here `state` and `record` are files."""
    if not isinstance(share, Share):
        raise InputError("open_agent takes a Share; from a scenario, pass Share.of(scenario, name)")
    path = None if state is None else Path(state)
    block = _open(
        [share],
        transport,
        settle,
        report,
        lambda _: path,
        (lambda _: Path(record)) if record else None,
    )
    async with _hosted(block) as agents:
        yield agents[share.name]
