"""Runs live agents on the host's event loop, for the length of an `async with`."""

from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager

import anyio
from anyio import to_thread

from sepleq_actors.base.errors import InputError, ungrouped
from sepleq_actors.base.logs import log
from sepleq_actors.compiled.kernel import Kernel
from sepleq_actors.live.agent import LiveAgent
from sepleq_actors.live.faulty import FaultyTransport
from sepleq_actors.live.share import Share, run_name
from sepleq_actors.live.transport import MemoryTransport, Transport
from sepleq_actors.scenario.scenario import Scenario


def with_faults(transport: Transport, share: Share) -> Transport:
    """The transport, with the loss and latency that the share's scenario gave its links."""
    told = share.settings
    if told.network is None:
        return transport
    return FaultyTransport(transport, told.network, seed=told.seed, step=share.period)


def _prepare(
    shares: Scenario | Iterable[Share], transport: Transport | None
) -> list[tuple[Share, Kernel, Transport]]:
    if isinstance(shares, Scenario):
        run = run_name(shares)
        shares = [Share.of(shares, name, run=run) for name in shares.names]
    memory = MemoryTransport()
    return [(s, Kernel.of(s.law), transport or with_faults(memory, s)) for s in shares]


@asynccontextmanager
async def open_group(
    shares: Scenario | Iterable[Share],
    transport: Transport | None = None,
    *,
    settle: float = 1e-8,
    report: bool = True,
) -> AsyncIterator[dict[str, LiveAgent]]:
    """Run these agents, or all of a scenario's, and give them by name.

    Without a transport they talk in memory, with the scenario's loss and latency. `settle` is the
    relative movement that counts as standing still. `report` sends estimates to any monitor.
    Leaving the block or cancelling it stops them. If a law raises, the block is cancelled and
    raises `AgentError`.
    """
    prepared = await to_thread.run_sync(_prepare, shares, transport, abandon_on_cancel=True)
    agents = {share.name: LiveAgent(share, law, link, settle) for share, law, link in prepared}
    if len(agents) < len(prepared):
        raise InputError("two shares have the same name; give each agent its own")
    async with AsyncExitStack() as stack:
        for agent in agents.values():
            stack.callback(agent._stop)
            gate = agent._gate
            await stack.enter_async_context(agent._transport.listen(gate.at, gate.deliver))
        with ungrouped():
            async with anyio.create_task_group() as tasks:
                for agent in agents.values():
                    tasks.start_soon(agent._run, report, name=f"agent {agent.name}")
                    log("agent_started", agent=agent.name, run=agent.share.run)
                yield agents
                tasks.cancel_scope.cancel()


@asynccontextmanager
async def open_agent(
    share: Share, transport: Transport, *, settle: float = 1e-8, report: bool = True
) -> AsyncIterator[LiveAgent]:
    """`open_group`, for one agent."""
    if not isinstance(share, Share):
        raise InputError("open_agent takes a Share; from a scenario, pass Share.of(scenario, name)")
    async with open_group([share], transport, settle=settle, report=report) as agents:
        yield agents[share.name]
