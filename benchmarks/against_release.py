"""This code's speed beside the last release's, each in a process of its own, by turns."""

import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import releases
from speed import ratio

PROGRAM = """
import json, sys, time
from sepleq_actors import Law, Problem, Scenario, simulate_blocking

def send(me):
    me.outbox.x[:] = me.x

def step(me):
    me.x[:] += 1e-4 * (me.heard @ (me.inbox.x - me.x) + me.b - me.x)

own = Law(name="own", message={"x": "m"}, send=send, step=step)
network = {"drop": 0.1, "latency": {"kind": "uniform", "high": "10ms"}}
for line in sys.stdin:
    law, run = json.loads(line)
    algorithm = own if law == "own" else {"name": law, "beta": 1e-4}
    scenario = Scenario(Problem.random(10, 5), "g1", algorithm=algorithm, network=network, run=run)
    began = time.process_time()
    steps = simulate_blocking(scenario).steps
    print(steps / (time.process_time() - began), flush=True)
"""
CASES = {
    "actors, robust compiled": ("robust", {"max_steps": 3_000, "compile": True}),
    "actors, your own NumPy law": ("own", {"max_steps": 2_000}),
    "compiled engine, robust": ("robust", {"max_steps": 200_000, "engine": "compiled"}),
    "compiled engine, your own law": ("own", {"max_steps": 30_000, "engine": "compiled"}),
}


def _rate(process, case):
    print(json.dumps(case), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def speed(release="0.5.0"):
    with ExitStack() as stack:
        old = releases.checked_out(
            Path(stack.enter_context(tempfile.TemporaryDirectory())), release
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        both = [
            stack.enter_context(
                subprocess.Popen([sys.executable, "-c", PROGRAM], cwd=folder, **pipes)
            )
            for folder in (Path(__file__).parents[1], old)
        ]
        for name, case in CASES.items():
            # The first round compiles.
            rates = np.array([[_rate(each, case) for each in both] for _ in range(22)])[1:]
            print(f"{name}: speed ÷ release {release}'s: {ratio(*rates.T)}")
