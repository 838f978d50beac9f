"""Structured events, silent until the host configures structlog or logging."""

import logging
import time
from typing import Any

import structlog

_QUIET_SECONDS = 5

_standard = logging.getLogger("sepleq_actors")
_standard.addHandler(logging.NullHandler())

_through_logging = structlog.wrap_logger(
    _standard,
    wrapper_class=structlog.stdlib.BoundLogger,
    processors=[
        structlog.stdlib.filter_by_level,
        structlog.processors.KeyValueRenderer(key_order=["event"]),
    ],
)


def log() -> Any:
    # Unconfigured structlog prints to stdout, which a library must not do.
    if structlog.is_configured():
        return structlog.get_logger("sepleq_actors")
    return _through_logging


class Throttled:
    """At most one warning of each kind every few seconds, so that a peer can't flood the log."""

    def __init__(self) -> None:
        self._quiet_until: dict[str, float] = {}

    def warning(self, event: str, kind: str, **fields: object) -> None:
        if (now := time.monotonic()) >= self._quiet_until.get(kind, now):
            self._quiet_until[kind] = now + _QUIET_SECONDS
            log().warning(event, kind=kind, **fields)
