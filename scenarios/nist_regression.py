"""A NIST linear regression, its observations dealt to six agents on a ring with 30% loss."""

import common
import numpy as np
from published import read_nist

from sepleq_actors import Problem, Scenario, plot_results, simulate

AGENTS = 6


def made_up():
    rng = np.random.default_rng(0)
    H = np.column_stack([np.ones(36), rng.uniform(0, 1000, 36)])
    y = H @ [5, 0.8] + rng.normal(size=36)
    return H, y, dict(zip(["B0", "B1"], np.linalg.lstsq(H, y, rcond=None)[0], strict=True))


async def main(arguments):
    H, y, certified = read_nist(arguments.file) if arguments.file else made_up()
    problem = Problem.from_measurements(np.arange(len(y)) % AGENTS, H, y)
    setting = {"network": {"drop": "30%"}, "run": {"engine": arguments.engine}}
    result, errors = await simulate(Scenario(problem, "ring", **setting)), []
    common.show({result.algorithm: result})
    plot_results(result, arguments.plot)
    for (name, value), ours in zip(certified.items(), result.solution, strict=True):
        errors.append(abs(ours / value - 1))
        print(f"{name} = {ours:.12g}   certified {value:.12g}   relative error {errors[-1]:.1e}")
    print(result.advice)
    return max(errors) < 1e-6


common.run(main, __doc__, "a file of NIST's Statistical Reference Datasets", engine="actors")
