"""Five processes under a stream of updates, killed in turn, and their server too.

Some unknowns spell out which version of each agent's data an answer holds, so the answer can be
checked against a direct solve of exactly those versions.
"""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from servers import NatsServer

from sepleq_actors import FaultyTransport, Share, open_agent, open_nats

AGENTS, SIZE = 5, 3
NAMES = [str(i) for i in range(AGENTS)]


def data(agent, version):
    """The first AGENTS unknowns hold each agent's version, and the rest a random system."""
    rng = np.random.default_rng([agent, version])
    A, b = np.eye(AGENTS + SIZE), np.zeros(AGENTS + SIZE)
    A[AGENTS:, AGENTS:] = rng.normal(size=(SIZE, SIZE)) + 4 * np.eye(SIZE)
    b[agent], b[AGENTS:] = version, rng.normal(size=SIZE)
    return A, b


async def serve(i, url, folder, law):
    def record(**entry):
        with (folder / f"{i}.log").open("a") as log:
            log.write(json.dumps(entry) + "\n")

    async def keep_updating():
        while True:
            await asyncio.sleep(0.05)
            agent.update(*data(i, version := int(agent.data[1][i]) + 1))
            record(agent=i, version=version, at=time.monotonic())

    share = Share(
        i,
        *data(i, 0),
        members=NAMES,
        sends_to={(i + hop) % AGENTS: 1 for hop in (1, 2)},
        listens_to={(i - hop) % AGENTS: 1 for hop in (1, 2)},
        algorithm=law.replace("masked", "flood"),
        params={"masked": True} if law == "masked" else {"forget_after": 0.5},
        step="5ms",
    )
    async with (
        open_nats(url, timeout=60) as nats,
        open_agent(
            share, FaultyTransport(nats, {"drop": 0.2}, step="5ms"), state=folder / f"{i}.json"
        ) as agent,
        asyncio.TaskGroup() as tasks,
    ):
        tasks.create_task(keep_updating())
        while True:
            asked, answer = time.monotonic(), await agent.wait_solved()
            record(asked=asked, x=answer.x.tolist(), members=list(map(int, answer.members)))


def entries(folder):
    lines = (line for log in folder.glob("*.log") for line in log.read_text().split("\n")[:-1])
    return list(map(json.loads, lines))


def judge(logged):
    tally, updates = Counter(), [entry for entry in logged if "version" in entry]
    for answer in (entry for entry in logged if "x" in entry):
        members = answer["members"]
        held = {i: round(answer["x"][i] * len(members)) for i in members}
        A, b = (sum(parts) for parts in zip(*map(data, held, held.values()), strict=True))
        tally["answers"] += 1
        tally["without a member"] += len(members) < AGENTS
        tally["wrong"] += not np.allclose(answer["x"], np.linalg.solve(A, b), 1e-10, 1e-10)
        tally["stale"] += any(
            update["at"] < answer["asked"] and update["version"] > held.get(update["agent"], np.inf)
            for update in updates
        )
    # An agent that had lost an update would make that version a second time.
    tally["stale"] += len(updates) - len({(u["agent"], u["version"]) for u in updates})
    return tally + Counter(updates=len(updates))


def run(server, folder, victims, law="krylov"):
    def start(i):
        return subprocess.Popen([sys.executable, __file__, str(i), server.url, folder, law])

    def wait_for_answers(members):
        began = time.monotonic()
        while (
            sum(
                entry.get("asked", 0) > began and len(entry["members"]) == members
                for entry in entries(folder)
            )
            < 3
        ):
            if time.monotonic() > began + 120:
                raise TimeoutError(f"no answer of {members} members came")
            time.sleep(0.2)

    processes = [start(i) for i in range(AGENTS)]
    try:
        wait_for_answers(AGENTS)
        for victim in victims:
            if victim == "server":
                server.stop()
                time.sleep(2)
                server.start()
            else:
                processes[victim].kill()
                processes[victim].wait()
                time.sleep(1) if law == "masked" else wait_for_answers(AGENTS - 1)
                processes[victim] = start(victim)
            wait_for_answers(AGENTS)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    return judge(entries(folder))


def crashes():
    for law in ("krylov", "flood", "masked"):
        with tempfile.TemporaryDirectory() as folder:
            server = NatsServer(Path(folder)).start()
            try:
                tally = run(server, Path(folder), 3 * [*range(AGENTS), "server"], law)
            finally:
                server.stop()
        kinds = ("updates", "answers", "without a member", "wrong", "stale")
        print(f"{law}, 18 kills:", "; ".join(f"{kind} {tally[kind]:,}" for kind in kinds))


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1]), sys.argv[2], Path(sys.argv[3]), sys.argv[4]))
