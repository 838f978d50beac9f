"""A NIST linear regression, its observations dealt to six agents on a directed ring."""

import re

import common
import numpy as np

from sepleq_actors import InputError, Problem, Scenario, check, plot_results, simulate

AGENTS = 6


def read_nist(path):
    """The regressors, the observations, and the certified coefficients by name."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    span = re.search(r"Data\s+\(lines (\d+) to (\d+)\)", text)
    try:
        certified = {b: float(v) for b, v in re.findall(r"(?m)^\s*(B\d+)\s+(\S+)\s+\S+\s*$", text)}
        first, last = int(span[1]), int(span[2])
        y, *x = np.array([row.split() for row in text.splitlines()[first - 1 : last]], float).T
        powers = [int(name[1:]) for name in certified]
        columns = [x[0] ** k if len(x) == 1 or k == 0 else x[k - 1] for k in powers]
        if len(y) != last - first + 1:
            raise ValueError
        return np.column_stack(columns), y, certified
    except (TypeError, ValueError, IndexError):
        raise InputError(f"{path}: is not a whole linear regression file of NIST's StRD") from None


def made_up():
    rng = np.random.default_rng(0)
    H = np.column_stack([np.ones(36), rng.uniform(0, 1000, 36)])
    y = H @ [5, 0.8] + rng.normal(size=36)
    return H, y, dict(zip(["B0", "B1"], np.linalg.lstsq(H, y, rcond=None)[0], strict=True))


async def main(arguments):
    H, y, certified = read_nist(arguments.file) if arguments.file else made_up()
    # Steps grow with the square of the condition number, so bring the columns to one size.
    scale = np.linalg.norm(H, axis=0)
    problem = Problem.from_measurements(np.arange(len(y)) % AGENTS, H / scale, y)
    # The tolerance is relative to all of x, and the smallest coefficient needs its digits too.
    scenario = Scenario(problem, "ring", run={"engine": arguments.engine, "tolerance": 1e-11})
    report = check(scenario)
    if not report["problem"]["trusted"]:
        print(*report["advice"], sep="\n")
        return False
    result = await simulate(scenario)
    common.show({"robust": result})
    plot_results(result, arguments.plot)
    found, errors = result.solution / scale, []
    for (name, value), ours in zip(certified.items(), found, strict=True):
        errors.append(abs(ours / value - 1))
        print(f"{name} = {ours:.12g}   certified {value:.12g}   relative error {errors[-1]:.1e}")
    return max(errors) < 1e-6


common.run(main, __doc__, "a file of NIST's Statistical Reference Datasets", engine="actors")
