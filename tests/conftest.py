import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from servers import NATS, NatsServer

from sepleq_actors.compiled import upgrade

# With a worker on every core, BLAS's own threads would only spin. Workers inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

_COMPILE = """
import sys
from sepleq_actors import Problem, Scenario, simulate_blocking
for job in sys.argv[1:]:
    name, size = job.split(":")
    run = {"engine": "compiled" if int(size) else "actors", "compile": True, "max_steps": 1}
    problem = Problem.average([[1] * (int(size) or 1)] * 2)
    simulate_blocking(Scenario(problem, "ring", algorithm=name, run=run))
"""
_HALVES = (
    "krylov:3 robust:3 robust:5 gdac:3 gdac:5 dist:3 dist:5 dist_known:3 push_pull:0 admm:0",
    "robust:0 gdac:0 dist:0 dist_known:0 dac:0 grad:0 elementwise:0 dac:3 grad:3 "
    "push_diging:0 asy_sonata:0",
)


def pytest_configure(config):
    """Fill Numba's cache first, or parallel workers would each compile the same laws."""
    if getattr(config.option, "numprocesses", None) and not hasattr(config, "workerinput"):
        jobs = [subprocess.Popen([sys.executable, "-c", _COMPILE, *h.split()]) for h in _HALVES]
        for job in jobs:
            job.wait()


@pytest.fixture(scope="session", autouse=True)
def compiled_laws():
    """Most tests run long enough to want these. test_start_up.py covers plain Python."""
    for name in ("robust", "krylov", "elementwise", "gdac"):
        upgrade.load(name)


@pytest.fixture
def shared():
    def find(name):
        if not (path := Path(__file__).parents[2] / "shared" / "data" / name).exists():
            pytest.skip(f"{name} is not here")
        return path

    return find


@pytest.fixture
def nats_server(tmp_path):
    """Starts real servers on loopback, given their flags."""
    if NATS is None:
        pytest.skip("nats-server is not installed")
    servers = []

    def start(*flags):
        servers.append(NatsServer(tmp_path, *flags).start())
        return servers[-1]

    yield start
    for server in servers:
        server.stop()
