"""Virtual time on other hosts' clocks, beside threads, and with nothing left to wait for."""

import asyncio
import subprocess
import sys
import time
from types import SimpleNamespace

import anyio
import pytest

from sepleq_actors import run_in_virtual_time


def test_a_coarse_host_clock_fires_no_timer_early(monkeypatch):
    monkeypatch.setattr(time, "get_clock_info", lambda _: SimpleNamespace(resolution=0.0156))

    async def main():
        async def after(seconds):
            await asyncio.sleep(seconds)
            return anyio.current_time()

        return await asyncio.gather(after(0.0025), after(0.01))

    assert run_in_virtual_time(main()) == pytest.approx([0.0025, 0.01])


def test_time_stands_still_for_a_thread_under_the_callers_own_limiter():
    async def main():
        with anyio.fail_after(60):
            await anyio.to_thread.run_sync(time.sleep, 0.3, limiter=anyio.CapacityLimiter(1))
        return anyio.current_time()

    assert run_in_virtual_time(main()) == 0


def test_a_deadlock_is_told_of():
    """In a process of its own, since any other thread might yet wake the loop."""
    code = (
        "import asyncio; from sepleq_actors import run_in_virtual_time\n"
        "async def main():\n"
        "    await asyncio.to_thread(int); await asyncio.Event().wait()\n"
        "run_in_virtual_time(main())"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=30)
    assert "SepleqError: nothing is left to wait for" in ended.stderr
