import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
    run = {"engine": "compiled" if int(size) else "actors", "max_steps": 1}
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


@pytest.fixture
def shared():
    def find(name):
        if not (path := Path(__file__).parents[2] / "shared" / "data" / name).exists():
            pytest.skip(f"{name} is not here")
        return path

    return find


# Debian puts it outside an ordinary user's path.
NATS = shutil.which("nats-server", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))


class NatsServer:
    def __init__(self, folder, *flags):
        self._folder, self._flags, self.port = folder, flags, -1

    def start(self):
        where = ["-a", "127.0.0.1", "-p", str(self.port), "--ports_file_dir", self._folder]
        self.process = subprocess.Popen([NATS, *where, *self._flags], stderr=subprocess.DEVNULL)
        ports = self._folder / f"nats-server_{self.process.pid}.ports"
        while not (ports.exists() and ports.stat().st_size):
            assert self.process.poll() is None
            time.sleep(0.01)
        self.port = int(json.loads(ports.read_text())["nats"][0].rpartition(":")[2])
        self.url = f"nats://127.0.0.1:{self.port}"
        return self

    def stop(self):
        self.process.kill()
        self.process.wait()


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
