"""Readers for two published formats that only the scripts here use."""

import re

import numpy as np

from sepleq_actors import Graph, InputError, Problem

REFERENCE_BUS = 3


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


def power_flow(numbers, reference, power, lines):
    """The problem and the graph. Each bus knows its own lines and injection."""
    n = len(numbers)
    A, neighbours = np.zeros((n, n, n)), np.zeros((n, n))
    for start, end, susceptance in lines:
        for bus, other in ((start, end), (end, start)):
            A[bus, bus, [bus, other]] += susceptance, -susceptance
            neighbours[bus, other] = 1
    # The reference bus has angle 0, and takes up whatever the others leave.
    free = np.arange(n) != reference
    problem = Problem(
        A[:, free][:, :, free], np.diag(power)[:, free], names=numbers, unknowns=numbers[free]
    )
    return problem, Graph.from_adjacency(neighbours)
