"""DC power flow at 30% loss. Each bus knows its own lines and injection, and talks along its lines.

The system is ill-conditioned, which makes elementwise the right law for it.
"""

import re

import common
import numpy as np

from sepleq_actors import Graph, InputError, Problem, Scenario, check, plot_results, simulate

REFERENCE_BUS = 3


def read_matpower(path):
    """The buses' numbers, the reference bus, net injections, and (from, to, susceptance)."""
    text = re.sub(r"%.*", "", path.read_text(encoding="utf-8-sig", errors="replace"))

    def table(name):
        rows = re.split(r"[;\n]", re.search(rf"mpc\.{name}\s*=\s*\[([^\]]*)\]", text)[1])
        return np.array([row.replace(",", " ").split() for row in rows if row.strip()], float)

    try:
        base = float(re.search(r"mpc\.baseMVA\s*=\s*([^;\s]+)", text)[1])
        bus, generators, branches = map(table, ("bus", "gen", "branch"))
        position = {number: i for i, number in enumerate(bus[:, 0])}
        power = -(bus[:, 2] + bus[:, 4])
        for row in generators[generators[:, 7] > 0]:
            power[position[row[0]]] += row[1]
        lines = [
            (position[row[0]], position[row[1]], 1 / (float(row[3]) * float(row[8] or 1)))
            for row in branches[branches[:, 10] > 0]
        ]
        reference = np.flatnonzero(bus[:, 1] == REFERENCE_BUS)[0]
    except (TypeError, ValueError, LookupError, ZeroDivisionError):
        raise InputError(f"{path}: is not a MATPOWER case with bus, gen and branch") from None
    if branches[:, 9].any():
        raise InputError(f"{path}: has phase shifters, which this script doesn't model")
    return bus[:, 0].astype(int), reference, power / base, lines


def made_up(buses=14):
    rng, grid = np.random.default_rng(0), Graph.random(buses, degree=1.4)
    lines = zip(grid.sender, grid.receiver, rng.uniform(2, 20, grid.links), strict=True)
    return np.arange(1, buses + 1), 0, rng.normal(0, 0.3, buses), list(lines)


async def main(arguments):
    numbers, reference, power, lines = (
        read_matpower(arguments.file) if arguments.file else made_up()
    )
    n = len(numbers)
    A, neighbours = np.zeros((n, n, n)), np.zeros((n, n))
    for start, end, susceptance in lines:
        for bus, other in ((start, end), (end, start)):
            A[bus, bus, [bus, other]] += susceptance, -susceptance
            neighbours[bus, other] = 1
    # The reference bus has angle 0, and takes up whatever the others leave.
    free = np.arange(n) != reference
    problem = Problem(A[:, free][:, :, free], np.diag(power)[:, free], names=numbers)
    setting = {"network": {"drop": "30%"}, "run": {"engine": arguments.engine, "sample_every": 1}}
    scenario = Scenario(problem, Graph.from_adjacency(neighbours), **setting)
    print("With robust:", *check(scenario)["advice"][:1])
    result = await simulate(scenario.replace({"algorithm.name": "elementwise"}))
    common.show({"elementwise": result})
    for number, angle in zip(numbers[free], np.degrees(result.solution), strict=True):
        print(f"  bus {number:>3}: {angle:9.4f} degrees")
    plot_results(result, arguments.plot, title=f"DC power flow on {n} buses, 30% loss")
    return result.status == "converged"


common.run(main, __doc__, "a MATPOWER case", engine="actors")
