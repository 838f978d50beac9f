"""Structured events, silent until the host configures structlog or logging."""

import logging
from typing import Any

import structlog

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
