"""Structured events, silent until the host configures structlog or logging."""

import logging
import sys
import time

_QUIET_SECONDS = 5

_standard = logging.getLogger("sepleq_actors")
_standard.addHandler(logging.NullHandler())


def log(event: str, level: int = logging.INFO, **fields: object) -> None:
    # Unconfigured structlog prints to stdout, which a library must not do. A host that has
    # configured it has also imported it, so no one else pays for the import.
    structlog = sys.modules.get("structlog")
    if structlog is not None and structlog.is_configured():
        structlog.get_logger("sepleq_actors").log(level, event, **fields)
    else:
        _standard.log(level, "%s %s", event, fields)


class Throttled:
    """At most one warning of each kind every few seconds, so that a peer can't flood the log."""

    def __init__(self) -> None:
        self._quiet_until: dict[str, float] = {}

    def warning(self, event: str, kind: str, **fields: object) -> None:
        if (now := time.monotonic()) >= self._quiet_until.get(kind, now):
            self._quiet_until[kind] = now + _QUIET_SECONDS
            log(event, logging.WARNING, kind=kind, **fields)
