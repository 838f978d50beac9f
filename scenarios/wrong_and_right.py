"""The README's picture: one lossy network, the paper's law and robust."""

import asyncio
from pathlib import Path

import common

from sepleq_actors import Scenario, plot_results, simulate


async def main(arguments):
    file = Path(__file__).with_name("paper.toml")
    paper = Scenario.load(file, {"network.drop": "10%", "run.engine": arguments.engine})
    wrong, right = await asyncio.gather(
        simulate(paper), simulate(paper.replace({"algorithm.name": "robust"}))
    )
    common.show(results := {"gdac, the paper's law": wrong, "robust": right})
    plot_results(results, arguments.plot, title="Ten agents on a directed ring, 10% loss")
    return (wrong.status, right.status) == ("biased", "converged")


common.run(main, __doc__)
