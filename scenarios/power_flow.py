"""DC power flow at 30% loss. Each bus knows its own lines and injection, and talks along them."""

import common
import numpy as np
from published import power_flow, read_matpower

from sepleq_actors import Graph, Scenario, plot_results, simulate


def made_up(buses=14):
    rng, grid = np.random.default_rng(0), Graph.random(buses, degree=1.4)
    lines = zip(grid.sender, grid.receiver, rng.uniform(2, 20, grid.links), strict=True)
    return np.arange(1, buses + 1), 0, rng.normal(0, 0.3, buses), list(lines)


async def main(arguments):
    problem, graph = power_flow(*(read_matpower(arguments.file) if arguments.file else made_up()))
    setting = {"network": {"drop": "30%"}, "run": {"engine": arguments.engine, "sample_every": 1}}
    result = await simulate(Scenario(problem, graph, **setting))
    common.show({result.algorithm: result})
    for bus, angle in zip(problem.unknowns, np.degrees(result.solution), strict=True):
        print(f"  bus {bus:>3}: {angle:9.4f} degrees")
    plot_results(result, arguments.plot, title=f"DC power flow on {graph.agents} buses, 30% loss")
    return result.status == "converged"


common.run(main, __doc__, "a MATPOWER case", engine="actors")
