"""How wrong does delay make the paper's law, and how slow does it make robust?"""

import asyncio
from pathlib import Path

import common

from sepleq_actors import Scenario, plot_results, simulate


async def main(arguments):
    paper = Scenario.load(Path(__file__).with_name("paper.toml"), {"run.engine": arguments.engine})
    scenarios = {
        f"{name}, {late} late": paper.replace(
            {"algorithm.name": name, "network.latency": late * paper.h}
        )
        for name in ("gdac", "robust")
        for late in (0, 1, 2, 5)
    }
    results = dict(
        zip(scenarios, await asyncio.gather(*map(simulate, scenarios.values())), strict=True)
    )
    common.show(results)
    plot_results(results, arguments.plot, title="Every message so many steps late")
    return all(r.status == "converged" for r in results.values() if r.algorithm == "robust")


common.run(main, __doc__)
