"""Memory and start-up time, each measured in a fresh process."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from sepleq_actors import Problem

SEPLEQ = (sys.executable, "-m", "sepleq_actors")
SCENARIOS = Path(__file__).parents[1] / "scenarios"
_RUN = """
import sys, speed
speed.simulate_blocking(speed.ring_scenario(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]))
"""
_OVERLOADED = """
import sys, speed
network = {"bandwidth": "10kbit/s"}
speed.simulate_blocking(speed.ring_scenario(10, int(sys.argv[1]), "actors", speed.OWN, network))
"""
_LIVE = """
import asyncio, sys, sepleq_actors as s
async def main():
    async with s.open_group(s.Scenario.load(sys.argv[1], {"algorithm.name": "krylov"})) as agents:
        await agents["0"].wait_solved()
asyncio.run(main())
"""
_READ = """
import sys, time, pandas, sepleq_actors as s
s.Scenario, s.Problem
began = time.perf_counter()
file = sys.argv[1]
pandas.read_csv(file) if sys.argv[2] == "pandas" else s.Scenario({"file": file}, "ring")
print(time.perf_counter() - began, file=open(sys.argv[1] + ".time", "w"))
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
    short, long = (peak_megabytes(steps, program=_OVERLOADED) for steps in (5_000, 50_000))
    print(f"overloaded links: memory for ten times the steps: {long / short:.3f} × {short:.0f} MB")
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
        small = (*SEPLEQ, "run", SCENARIOS / "four_agents.toml", "--set", "algorithm.name=krylov")
        live = (sys.executable, "-c", _LIVE, SCENARIOS / "four_agents.toml")
        cold = {**os.environ, "NUMBA_CACHE_DIR": folder}
        for name, took in (
            ("sepleq --help", seconds(*SEPLEQ, "--help")),
            ("a small run", seconds(*SEPLEQ, "run", SCENARIOS / "four_agents.toml")),
            ("the README's run and plot", seconds(*readme, repeats=3)),
            ("the same, with an empty cache", seconds(*readme, repeats=1, env=cold)),
            ("a small krylov run, empty cache", seconds(*small, repeats=1, env=cold)),
            ("a live krylov answer, empty cache", seconds(*live, repeats=1, env=cold)),
        ):
            print(f"{name}: {took:.2f} s, {took / baseline:.2f} × those imports")


def large_table(rows=1_000_000):
    """Each in a fresh process that has imported both packages, which is not counted."""

    def read(path, reader):
        peak = peak_megabytes(path, reader, program=_READ)
        return float(Path(f"{path}.time").read_text()), peak - empty

    empty = peak_megabytes(program=_READ.partition("began")[0])
    values = np.random.default_rng(0).normal(size=(rows, 10))
    values[:, 0] = np.arange(rows) % 10
    for digits in ("%.6f", "%.17g"):
        with tempfile.TemporaryDirectory() as folder:
            path, header = Path(folder, "table.csv"), ",".join(["agent", *"abcdefgh", "y"])
            np.savetxt(path, values, ["site%d"] + [digits] * 9, ",", header=header, comments="")
            ours, theirs = np.median(
                [[read(path, "ours"), read(path, "pandas")] for _ in range(3)], axis=0
            )
            print(
                f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB: {ours[0]:.1f} s and "
                f"{ours[1]:.0f} MB; {ours[0] / theirs[0]:.1f} × and {ours[1] / theirs[1]:.1f} × "
                "pandas.read_csv's"
            )


def published_tables():
    """How often the checks on rows and sites warn of tables as they were published."""
    from statsmodels import datasets

    rng, warned, count = np.random.default_rng(0), {"decide": [], "elsewhere": []}, 0
    for name, module in vars(datasets).items():
        data = module.load_pandas() if hasattr(module, "load_pandas") else None
        if getattr(data, "exog", None) is None or getattr(data, "endog", np.eye(2)).ndim != 1:
            continue
        frame = pd.DataFrame(data.exog).assign(
            target=data.endog, agent=rng.integers(3, size=len(data.exog))
        )
        notes = Problem.from_frame(frame, target="target", intercept=True, missing="drop").notes
        count += 1
        for words, names in warned.items():
            names += [name] if words in str(notes) else []
    print(f"of {count} tables, rows: {warned['decide']}; sites: {warned['elsewhere']}")
