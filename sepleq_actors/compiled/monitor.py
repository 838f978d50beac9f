"""The monitor's measurements, compiled for those who call them from Python."""

from collections.abc import Callable
from typing import Any

from sepleq_actors.compiled import jit
from sepleq_actors.runtime import gauges
from sepleq_actors.runtime.monitor import Monitor

_observe: Any = None


def looking(monitor: Monitor) -> Callable[[int], int]:
    """A function that judges `monitor.seen` as of a step. Making the first one may compile."""
    global _observe
    _observe = _observe or jit.function_for(
        gauges.observe, "the monitor", monitor.watch, 0, monitor.seen
    )
    return lambda step: monitor.decide(_observe(monitor.watch, step, monitor.seen))
