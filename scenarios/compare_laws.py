"""Every solver on one regression and one graph, with no loss and then with the same losses."""

import common
import numpy as np

from sepleq_actors import Problem, Scenario, plot_results, simulate

PAPER = ("grad", "gdac", "dist_known", "dist")
PUBLISHED = ("push_diging", "push_pull", "asy_sonata", "admm")
OURS = ("robust", "elementwise", "krylov")


async def main(arguments):
    rng = np.random.default_rng(0)
    H = rng.normal(size=(80, 3))
    problem = Problem.from_measurements(8, H, H @ [1, -2, 3] + rng.normal(size=80))
    # Measurements on an undirected graph are what all of these laws can take.
    graph = {"kind": "ring", "undirected": True}
    run = {"engine": arguments.engine, "max_steps": 30_000}
    for drop in ("0%", "30%"):
        # One seed loses the same messages, whatever the law.
        setting = {"network": {"drop": drop}, "run": run}
        results = {
            name: await simulate(Scenario(problem, graph, algorithm=name, **setting))
            for name in (*PAPER, *PUBLISHED, *OURS)
        }
        print(f"\n{drop} loss")
        common.show(results)
    plot_results(results, arguments.plot, x="numbers", title="Every law, under the same 30% loss")
    return all(results[name].status == "converged" for name in ("asy_sonata", "admm", *OURS))


common.run(main, __doc__)
