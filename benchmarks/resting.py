"""What an idle group costs, and how soon it answers an update, beside the last release.

Run as a script, it measures whichever release it imports, and prints one JSON object.
"""

import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import releases
from servers import NatsServer

from sepleq_actors import FaultyTransport, MemoryTransport, Problem, Scenario, open_group, open_nats


class Counting:
    def __init__(self, inner):
        self.inner, self.bytes, self.max_payload, self.listen = (
            inner,
            0,
            inner.max_payload,
            inner.listen,
        )

    def send(self, sender, to, data):
        self.bytes += len(data)
        self.inner.send(sender, to, data)


async def measure(law, agents, size, latency, url):
    problem, rng = Problem.random(agents, size), np.random.default_rng(0)
    graph = {"kind": "ring", "undirected": True}
    scenario = Scenario(problem, graph, algorithm=law, run={"compile": agents > 5})
    async with open_nats(url) if url else nullcontext(MemoryTransport()) as inner:
        link = Counting(FaultyTransport(inner, {"latency": latency}) if latency else inner)
        async with open_group(scenario, link) as group:
            await group["1"].wait_solved()
            await asyncio.sleep(4)
            before, seconds = (time.process_time(), link.bytes), 6
            await asyncio.sleep(seconds)
            cores, sent = (
                (time.process_time() - before[0]) / seconds,
                (link.bytes - before[1]) / seconds,
            )
            waits = []
            for _ in range(15 if agents == 5 and not url else 0):
                await asyncio.sleep(rng.uniform(1.5, 2))
                began, agent = time.perf_counter(), group[str(rng.integers(agents))]
                agent.update(b=rng.normal(size=size))
                await agent.wait_solved()
                waits.append(time.perf_counter() - began)
    return {"cores": cores, "bytes": sent, "wait": np.median(waits) if waits else 0}


def rest():
    def in_process(package, *case):
        command = [sys.executable, __file__, json.dumps(case)]
        return json.loads(
            subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(package)})
        )

    with tempfile.TemporaryDirectory() as folder:
        if (old := releases.checked_out(Path(folder, "old"), "0.1.0")) is None:
            return print("skipped: the last release is not in this clone's history")
        server = NatsServer(Path(folder)).start()
        try:
            for case in (
                (5, 10, 0, ""),
                (5, 10, 0.025, ""),
                (5, 10, 0, server.url),
                (20, 100, 0, ""),
            ):
                theirs = in_process(old, "krylov", *case)
                for law in ("krylov", "flood"):
                    ours = in_process(Path(__file__).parents[1], law, *case)
                    ratios = (
                        f"{k} {v:.3g}, {v / theirs[k]:.3g} × before" for k, v in ours.items() if v
                    )
                    print(
                        f"{law}, {case[:3]}{' over NATS' * bool(case[3])}:",
                        "; ".join(ratios),
                        flush=True,
                    )
        finally:
            server.stop()


if __name__ == "__main__":
    print(json.dumps(asyncio.run(measure(*json.loads(sys.argv[1])))))
