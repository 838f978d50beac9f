"""The paper's error figure, in kind, with its claims checked. It publishes no matrices."""

import common
import numpy as np

from sepleq_actors import Problem, Scenario, plot_results, simulate

CURVES = {
    "G1": ("gdac", "g1"),
    "G2": ("gdac", "g2"),
    "switching": ("gdac", {"kind": "switching", "graphs": ["g1", "g2"]}),
    "G1 unbalanced": ("dist", "g1_unbalanced"),
    "G2 unbalanced": ("dist", "g2_unbalanced"),
}


def decay(result):
    """The rate per second, and how far the logarithm of the error strays from that line."""
    tail = result.trace[len(result.trace) // 3 :]
    logs = np.log(tail["average_error"])
    line = np.polyfit(tail["time"], logs, 1)
    return -line[0], np.abs(np.polyval(line, tail["time"]) - logs).max()


async def main(arguments):
    problem, results = Problem.random(10, 5, condition=3), {}
    for label, (name, graph) in CURVES.items():
        algorithm = {"name": name, "alpha": 2, "beta": 0.1, "gamma": 20}
        run = {"engine": arguments.engine, "max_steps": 3_000_000}
        results[label] = await simulate(Scenario(problem, graph, algorithm=algorithm, run=run))
    common.show(results)
    plot_results(results, arguments.plot, measure="average_error", title="The paper's experiment")
    rate = {label: decay(result)[0] for label, result in results.items()}
    claims = {
        "every run converges": all(r.status == "converged" for r in results.values()),
        "the errors fall exponentially": all(decay(r)[1] < 1 for r in results.values()),
        "G2 converges more slowly than G1": rate["G2"] < rate["G1"],
        "switching lies between the two": rate["G2"] < rate["switching"] < rate["G1"],
    }
    for claim, holds in claims.items():
        print("holds:" if holds else "FAILS:", claim)
    return all(claims.values())


common.run(main, __doc__)
