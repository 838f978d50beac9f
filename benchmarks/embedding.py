"""What live agents cost their host, and how long runs hold up."""

import asyncio
import gc
import time
import tracemalloc

import numpy as np

from sepleq_actors import Problem, Scenario, open_group, simulate_blocking

TEN = Scenario(Problem.random(), "g1", clock={"step": "10ms"}, network={"drop": 0.2})


async def lag(seconds=8):
    """The 99th percentile of how late a 1 ms sleep wakes."""
    late, end = [], time.perf_counter() + seconds
    while (began := time.perf_counter()) < end:
        await asyncio.sleep(0.001)
        late.append(time.perf_counter() - began - 0.001)
    return np.percentile(late, 99)


async def _loop_lag():
    idle = await lag()
    for name in ("robust", "krylov"):
        async with open_group(TEN.replace({"algorithm.name": name})):
            hosting = await lag()
        print(f"99th-percentile loop lag: {1e3 * idle:.2f} ms idle, {1e3 * hosting:.2f} ms, {name}")


async def _soak(seconds=20):
    delayed = {"clock.step": "4ms", "network.latency": {"kind": "exponential", "mean": "5ms"}}
    delayed["run.compile"] = True  # Or loading the compiled law would count as growth.
    tracemalloc.start()
    async with open_group(TEN.replace(delayed)) as agents:
        unread, held = agents["0"].estimates(), []
        for _ in range(3):
            await asyncio.sleep(seconds)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    growth = (held[2] - held[0]) / 1e3
    print(f"over {unread.lost:,} unread ticks, memory changed by {growth:+.0f} kB after warming up")


def loop_lag():
    asyncio.run(_loop_lag())


def soak():
    asyncio.run(_soak())
    run = {"engine": "compiled", "max_steps": 10_000_000, "tolerance": 0}
    for name in ("robust", "elementwise"):
        steps = {"run.max_steps": 100_000} if name == "elementwise" else {}
        scenario = TEN.replace(
            {"run": run, "algorithm.name": name, "network.latency": "10ms", **steps}
        )
        errors = (result := simulate_blocking(scenario)).trace["relative_error"]
        worst = errors[np.argmax(errors < 1e-12) :].max()
        print(f"{name}: once down, the error stays below {worst:.1e} to step {result.steps:,}")
