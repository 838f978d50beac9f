"""Ten agents far apart: each link is late by half the round-trip time between its hosts."""

import tempfile
from pathlib import Path

import common
import numpy as np

from sepleq_actors import Problem, Scenario, plot_results, simulate


def write_made_up(path, hosts=10):
    places = np.random.default_rng(0).uniform(0, 0.3, (hosts, 2))
    np.savetxt(path, np.linalg.norm(places[:, None] - places, axis=2), delimiter="\t")
    return path


async def main(arguments):
    with tempfile.TemporaryDirectory() as folder:
        file = arguments.file or write_made_up(Path(folder, "round-trips.tsv"))
        scenario = Scenario(
            Problem.random(10, 5),
            "g2",
            clock={"step": "50ms"},
            network={"latency": {"kind": "matrix", "file": file}},
            run={"engine": arguments.engine},
        )
    results = {
        name: await simulate(scenario.replace({"algorithm.name": name}))
        for name in ("robust", "elementwise", "gdac")
    }
    common.show(results)
    plot_results(results, arguments.plot, title="Wide-area delays, at a step of 50 ms")
    return results["robust"].status == "converged"


common.run(main, __doc__, "a square matrix of round-trip times, in seconds")
