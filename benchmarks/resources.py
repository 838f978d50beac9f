"""Memory and start-up time, each measured in a fresh process."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SEPLEQ = (sys.executable, "-m", "sepleq_actors")
SCENARIOS = Path(__file__).parents[1] / "scenarios"
_RUN = """
import sys, speed
speed.simulate_blocking(speed.ring_scenario(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]))
"""
# A child's peak starts at its parent's size, so a small process stands between.
_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def peak_megabytes(*run, program=_RUN):
    command = [sys.executable, "-c", _PEAK, sys.executable, "-c", program, *map(str, run)]
    peak = int(subprocess.check_output(command, cwd=Path(__file__).parent))
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def memory():
    for engine, steps in (("actors", 20_000), ("compiled", 1_000_000)):
        _, short, long = (peak_megabytes(10, count, engine) for count in (1, steps, 10 * steps))
        print(f"{engine}: memory for ten times the steps: {long / short:.3f} × {short:.0f} MB")
    print(f"100,000 agents, compiled: {peak_megabytes(100_000, 200, 'compiled'):.0f} MB")


def seconds(*command, repeats=5, env=None):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=env)
        times.append(time.perf_counter() - began)
    return min(times)


def start_up():
    baseline = seconds(sys.executable, "-c", "import numba, scipy.linalg, pydantic.main")
    print(f"importing Numba, SciPy and pydantic: {baseline:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        readme = (*SEPLEQ, "run", SCENARIOS / "lossy_ring.toml", "--out", folder, "--force")
        cold = {**os.environ, "NUMBA_CACHE_DIR": folder}
        for name, took in (
            ("sepleq --help", seconds(*SEPLEQ, "--help")),
            ("a small run", seconds(*SEPLEQ, "run", SCENARIOS / "four_agents.toml")),
            ("the README's run and plot", seconds(*readme, repeats=3)),
            ("the same, compiling first", seconds(*readme, repeats=1, env=cold)),
        ):
            print(f"{name}: {took:.2f} s, {took / baseline:.2f} × those imports")


def large_table(rows=500_000):
    """A whole process that reads it, beside one that only parses it with NumPy."""
    with tempfile.TemporaryDirectory() as folder:
        values = np.random.default_rng(0).normal(size=(rows, 12))
        values[:, 0], path = np.arange(rows) % 10, Path(folder, "table.csv")
        header = ",".join(["agent", *"abcdefghij", "y"])
        np.savetxt(path, values, ["%d"] + ["%.6f"] * 11, ",", header=header, comments="")
        ours = f"import sepleq_actors as s; s.Scenario({{'file': {str(path)!r}}}, 'ring')"
        plain = f"import numpy; numpy.loadtxt({str(path)!r}, delimiter=',', skiprows=1)"
        took, baseline = (seconds(sys.executable, "-c", each, repeats=3) for each in (ours, plain))
        print(
            f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB: {took:.1f} s, "
            f"{took / baseline:.1f} × numpy.loadtxt; {peak_megabytes(program=ours):.0f} MB"
        )
