"""Runs live agents on the host's event loop, for the length of an `async with`."""

from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from os import PathLike
from pathlib import Path

import anyio
from anyio import to_thread

from sepleq_actors.base.errors import InputError, ungrouped
from sepleq_actors.base.escaping import token
from sepleq_actors.base.logs import log
from sepleq_actors.compiled.laws import kernel_for
from sepleq_actors.live.agent import LiveAgent
from sepleq_actors.live.faulty import FaultyTransport
from sepleq_actors.live.share import Share, run_name
from sepleq_actors.live.state import StateFile
from sepleq_actors.live.transport import MemoryTransport, Transport
from sepleq_actors.runtime.kernel import Kernel
from sepleq_actors.scenario.scenario import Scenario


def with_faults(transport: Transport, share: Share) -> Transport:
    """The transport, with the loss and latency that the share's scenario gave its links."""
    told = share.settings
    if told.network is None:
        return transport
    names = told.members or ()
    return FaultyTransport(transport, told.network, seed=told.seed, step=told.step, names=names)


def _prepare(
    shares: Scenario | Iterable[Share], transport: Transport | None
) -> list[tuple[Share, Kernel, Transport]]:
    compiled = isinstance(shares, Scenario) and shares.settings.run.compile
    if isinstance(shares, Scenario):
        run = run_name(shares)
        shares = [Share.of(shares, name, run=run) for name in shares.names]
    memory = MemoryTransport()
    return [(s, kernel_for(s.law, compiled), transport or with_faults(memory, s)) for s in shares]


@asynccontextmanager
async def _open(
    shares: Scenario | Iterable[Share],
    transport: Transport | None,
    settle: float,
    report: bool,
    state_of: Callable[[Share], Path | None],
) -> AsyncIterator[dict[str, LiveAgent]]:
    prepared = await to_thread.run_sync(_prepare, shares, transport, abandon_on_cancel=True)
    if len({share.name for share, _, _ in prepared}) < len(prepared):
        raise InputError("two shares have the same name; give each agent its own")
    agents = {}
    async with AsyncExitStack() as stack:
        for share, kernel, link in prepared:
            path = state_of(share)
            state = None if path is None else stack.enter_context(StateFile(path, share).held())
            agents[share.name] = agent = LiveAgent(share, kernel, link, settle, state)
            stack.callback(agent._stop)
            await stack.enter_async_context(agent._links.listening())
        for agent in agents.values():
            await agent._links.check_sending(agent._note())
        with ungrouped():
            async with anyio.create_task_group() as tasks:
                for agent in agents.values():
                    tasks.start_soon(agent._run, report, name=f"agent {agent.name}")
                    log("agent_started", agent=agent.name, run=agent.share.run)
                yield agents
                tasks.cancel_scope.cancel()


@asynccontextmanager
async def open_group(
    shares: Scenario | Iterable[Share],
    transport: Transport | None = None,
    *,
    settle: float = 1e-8,
    report: bool = True,
    state: str | PathLike[str] | None = None,
) -> AsyncIterator[dict[str, LiveAgent]]:
    """Run these agents, or all of a scenario's, and give them by name.

    Without a transport they talk in memory, with the scenario's loss and latency. `settle` is the
    relative movement that counts as standing still. `report` sends estimates, and updated data, to
    any monitor. `state` is a folder, in which each agent's updates outlive a restart. Leaving the
    block or cancelling it stops them. If a law raises, the block is cancelled and raises
    `AgentError`.
    """

    def state_of(share: Share) -> Path | None:
        return None if state is None else Path(state, f"agent-{token(share.name)[:200]}.json")

    async with _open(shares, transport, settle, report, state_of) as agents:
        yield agents


@asynccontextmanager
async def open_agent(
    share: Share,
    transport: Transport,
    *,
    settle: float = 1e-8,
    report: bool = True,
    state: str | PathLike[str] | None = None,
) -> AsyncIterator[LiveAgent]:
    """`open_group`, for one agent. Here `state` is a file."""
    if not isinstance(share, Share):
        raise InputError("open_agent takes a Share; from a scenario, pass Share.of(scenario, name)")
    path = None if state is None else Path(state)
    async with _open([share], transport, settle, report, lambda _: path) as agents:
        yield agents[share.name]
