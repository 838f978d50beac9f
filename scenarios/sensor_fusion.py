"""Fifty sensors estimate a field's four parameters over lossy radio links.

Each measures the field at its own place, which alone fixes nothing. Their information matrices
add up to the centralised estimator's.
"""

import common
import numpy as np

from sepleq_actors import Graph, Problem, Scenario, plot_results, simulate


def made_up_radio(rng, sensors=50):
    links = Graph.random(sensors, degree=7)
    return Graph(sensors, links.sender, links.receiver, drop=rng.beta(1, 3, links.links))


async def main(arguments):
    rng = np.random.default_rng(0)
    graph = {"file": arguments.file} if arguments.file else made_up_radio(rng)
    # A problem that names no size takes the graph's, which tells us who the sensors are.
    names = Scenario({"kind": "random"}, graph).names
    east, north = rng.uniform(-1.7, 1.7, (2, len(names)))
    H = np.column_stack([np.ones(len(names)), east, north, east * north])
    readings = H @ [21.0, 1.5, -0.8, 0.3] + rng.normal(0, 0.1, len(names))
    unknowns = ["level", "east", "north", "twist"]
    problem = Problem.from_measurements(names, H, readings, unknowns=unknowns)
    run = {"engine": arguments.engine, "max_steps": 400_000}
    results = {
        name: await simulate(Scenario(problem, graph, algorithm=name, run=run))
        for name in ("robust", "dist")
    }
    common.show(results)
    for name, result in results.items():
        print(f"{name}:", *(f"{u} {x:.6g}" for u, x in zip(unknowns, result.solution, strict=True)))
    plot_results(results, arguments.plot, title=f"Fusing {len(names)} sensors")
    return results["robust"].status == "converged"


common.run(main, __doc__, "a K7 connectivity trace")
