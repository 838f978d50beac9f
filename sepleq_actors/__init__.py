"""Solve (Σ Aᵢ) x = Σ bᵢ with actors that talk over a directed, faulty network."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sepleq_actors.actors.delivery import Passage as Passage
    from sepleq_actors.actors.simulate import simulate as simulate
    from sepleq_actors.actors.simulate import simulate_blocking as simulate_blocking
    from sepleq_actors.actors.simulation import Simulation as Simulation
    from sepleq_actors.actors.simulation import open_simulation as open_simulation
    from sepleq_actors.algorithms.law import Agent as Agent
    from sepleq_actors.algorithms.law import Law as Law
    from sepleq_actors.algorithms.registry import load_laws as load_laws
    from sepleq_actors.algorithms.theory import Theory as Theory
    from sepleq_actors.base.errors import AgentError as AgentError
    from sepleq_actors.base.errors import InputError as InputError
    from sepleq_actors.base.errors import SepleqError as SepleqError
    from sepleq_actors.base.errors import TransportError as TransportError
    from sepleq_actors.live.agent import Estimate as Estimate
    from sepleq_actors.live.agent import LiveAgent as LiveAgent
    from sepleq_actors.live.answers import Answer as Answer
    from sepleq_actors.live.faulty import FaultyTransport as FaultyTransport
    from sepleq_actors.live.health import Health as Health
    from sepleq_actors.live.host import open_agent as open_agent
    from sepleq_actors.live.host import open_group as open_group
    from sepleq_actors.live.links import Statistics as Statistics
    from sepleq_actors.live.nats import open_nats as open_nats
    from sepleq_actors.live.remote_monitor import monitor_live as monitor_live
    from sepleq_actors.live.share import Share as Share
    from sepleq_actors.live.transport import Address as Address
    from sepleq_actors.live.transport import MemoryTransport as MemoryTransport
    from sepleq_actors.live.transport import Transport as Transport
    from sepleq_actors.model.graph import Graph as Graph
    from sepleq_actors.model.problem import Problem as Problem
    from sepleq_actors.reports.curves import plot_results as plot_results
    from sepleq_actors.reports.inside import plot_agents as plot_agents
    from sepleq_actors.reports.inside import plot_graph as plot_graph
    from sepleq_actors.reports.page import write_report as write_report
    from sepleq_actors.reports.store import load_result as load_result
    from sepleq_actors.reports.store import save_result as save_result
    from sepleq_actors.reports.summary import describe as describe
    from sepleq_actors.reports.sweeps import Sweep as Sweep
    from sepleq_actors.runtime.messages import Message as Message
    from sepleq_actors.runtime.result import History as History
    from sepleq_actors.runtime.result import Result as Result
    from sepleq_actors.runtime.result import Sample as Sample
    from sepleq_actors.scenario.scenario import Scenario as Scenario
    from sepleq_actors.studies.check import check as check
    from sepleq_actors.studies.margin import Margin as Margin
    from sepleq_actors.studies.margin import margin as margin
    from sepleq_actors.studies.sweep import sweep as sweep
    from sepleq_actors.studies.tune import Tuning as Tuning
    from sepleq_actors.studies.tune import tune as tune

# Names load on first use, so that `sepleq --help` waits for neither NumPy nor Numba.
_HOMES = {
    "Address": "live.transport",
    "Agent": "algorithms.law",
    "AgentError": "base.errors",
    "Answer": "live.answers",
    "Estimate": "live.agent",
    "FaultyTransport": "live.faulty",
    "Graph": "model.graph",
    "Health": "live.health",
    "History": "runtime.result",
    "InputError": "base.errors",
    "Law": "algorithms.law",
    "LiveAgent": "live.agent",
    "Margin": "studies.margin",
    "MemoryTransport": "live.transport",
    "Message": "runtime.messages",
    "Passage": "actors.delivery",
    "Problem": "model.problem",
    "Result": "runtime.result",
    "Sample": "runtime.result",
    "Scenario": "scenario.scenario",
    "SepleqError": "base.errors",
    "Share": "live.share",
    "Simulation": "actors.simulation",
    "Statistics": "live.links",
    "Sweep": "reports.sweeps",
    "Theory": "algorithms.theory",
    "Transport": "live.transport",
    "TransportError": "base.errors",
    "Tuning": "studies.tune",
    "check": "studies.check",
    "describe": "reports.summary",
    "load_laws": "algorithms.registry",
    "load_result": "reports.store",
    "margin": "studies.margin",
    "monitor_live": "live.remote_monitor",
    "open_agent": "live.host",
    "open_group": "live.host",
    "open_nats": "live.nats",
    "open_simulation": "actors.simulation",
    "plot_agents": "reports.inside",
    "plot_graph": "reports.inside",
    "plot_results": "reports.curves",
    "save_result": "reports.store",
    "simulate": "actors.simulate",
    "simulate_blocking": "actors.simulate",
    "sweep": "studies.sweep",
    "tune": "studies.tune",
    "write_report": "reports.page",
}
__all__ = list(_HOMES)
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
