"""A local NATS server and four krylov processes, which converge, and do so again after a crash.

Needs the extra `nats`, and the program `nats-server`, from NATS's site or your system's packages.
"""

import asyncio
import json
import os
import shutil
import sys
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path

import common

from sepleq_actors import InputError, Scenario, monitor_live, open_nats, plot_results

FILE = Path(__file__).with_name("four_agents.toml")
SEPLEQ = (sys.executable, "-m", "sepleq_actors")


async def start(stack, *command):
    process = await asyncio.create_subprocess_exec(*command, stderr=asyncio.subprocess.DEVNULL)
    stack.push_async_callback(stop, process)
    return process


async def stop(process):
    if process.returncode is None:
        process.terminate()
    await process.wait()


async def start_server(stack, folder):
    """The URL of a new server, on a free port of the loopback interface."""
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path(), "/usr/sbin"])
    if not (server := shutil.which("nats-server", path=path)):
        raise InputError("nats-server is not installed; on Debian, run: apt install nats-server")
    await start(stack, server, "-a", "127.0.0.1", "-p", "-1", "--ports_file_dir", folder)
    async with asyncio.timeout(10):
        while not (files := [file for file in folder.glob("*.ports") if file.stat().st_size]):
            await asyncio.sleep(0.05)
    return json.loads(files[0].read_text())["nats"][0]


async def main(arguments):
    scenario, results = Scenario.load(FILE, {"algorithm.name": "krylov"}), {}
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        url = await start_server(stack, folder)
        split = "split", FILE, "--set", "algorithm.name=krylov", "--out", folder
        await (await start(stack, *SEPLEQ, *split)).wait()
        commands = [(*SEPLEQ, "agent", f, "--nats", url) for f in sorted(folder.glob("*.toml"))]
        agents = [await start(stack, *command) for command in commands]
        async with open_nats(url) as nats:
            results["from the start"] = await monitor_live(scenario, nats, duration="90s")
            agents[2].kill()
            await agents[2].wait()
            await start(stack, *commands[2])
            results["after a crash"] = await monitor_live(scenario, nats, duration="90s")
    common.show(results)
    plot_results(results, arguments.plot, title="Four processes over NATS, 20% loss")
    return all(result.status == "converged" for result in results.values())


common.run(main, __doc__, engine=None)
