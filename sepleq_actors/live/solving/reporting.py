"""What a live agent tells any monitor of its run."""

import logging
from typing import Literal

import numpy as np

from sepleq_actors.agent.node import Node
from sepleq_actors.base.arrays import LARGEST, Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.logs import log
from sepleq_actors.live.gossip import DataMessage
from sepleq_actors.live.links import Statistics, fitting
from sepleq_actors.live.shares.share import Share
from sepleq_actors.transports.transport import Address, Transport
from sepleq_actors.transports.wire import Codec, encode_control

REPORT_EVERY = 10
# A report is the messages sent and received, then x, then the ledger's term.
REPORT_COUNTS = 2
# A report's epoch is this plus the agent's updates. Earlier releases put a lower number there.
COUNTS_UPDATES = 2**52
_NUMBERS_IN_A_REPORT = 1_000
_LEAST_BYTES_A_NUMBER = 4

Reporting = bool | Literal["estimates"] | None
"""Estimates and updated data, nothing, estimates alone, or the default for the share."""


class Reporter:
    """Sends one agent's estimates to the monitor, and its data where that is allowed."""

    def __init__(self, share: Share, transport: Transport, report: Reporting) -> None:
        if report not in (True, False, None, "estimates"):
            raise InputError(f'report is True, False or "estimates", not {report!r:.40}')
        self._share = share
        self._transport = transport
        self._to = Address(share.run, None)
        width = REPORT_COUNTS + 2 * len(share.start)
        self._codec = fitting(Codec(share.law.name, share.name, self._to, width), transport)
        is_discreet = share.law.theory.discreet or share.factor is not None
        self._is_on = report in (True, None, "estimates")
        self._must_warn = report is None
        self._reports = 0
        wants_data = not is_discreet if report is None else report != "estimates"
        self._sends_data = wants_data and not share.is_masked
        if share.is_masked and report is True:
            words = "Under masks a monitor gets estimates alone, whatever `report` says."
            log("data_not_reported", logging.WARNING, agent=share.name, message=words)

    def report(
        self, node: Node, counts: Statistics, data: tuple[Floats, Floats], updates: int
    ) -> None:
        if not self._is_on:
            return
        boot, _, seq = node.stamp
        x = node.x
        self._reports += 1
        A, b = data
        reports_between_data = 1 + A.size // _NUMBERS_IN_A_REPORT
        if updates and self._sends_data and self._reports % reports_between_data == 0:
            self._send_data(boot, A, b, updates)
        received = sum(link.received for link in counts.links.values())
        # Once y has vanished, a ledger's term is the agent's own Ax − b.
        ledger = node.ledger()[: len(x)] if self._sends_data else np.zeros(len(x))
        payload = np.concatenate([[counts.sent, received], x, ledger])
        # So that the monitor hears of divergence, and doesn't drop the report.
        payload = np.clip(np.nan_to_num(payload, nan=LARGEST), -LARGEST, LARGEST)
        report = self._codec.encode(boot, COUNTS_UPDATES + updates, seq, payload)
        self._transport.send(self._share.name, self._to, report)

    def _send_data(self, boot: int, A: Floats, b: Floats, updates: int) -> None:
        share = self._share
        most = self._transport.max_payload
        # Writing more as text would also hold up the host's loop.
        if _LEAST_BYTES_A_NUMBER * A.size > min(most, 1 << 20):
            return
        control = encode_control(
            DataMessage(run=share.run, boot=boot, A=A.tolist(), b=b.tolist(), updates=updates)
        )
        if len(control) > most:
            return
        if self._must_warn:
            self._must_warn = False
            words = (
                f"Agent {share.name} sends its updated A and b to whoever listens as the run's "
                'monitor. To send no data, pass report="estimates" (--report estimates).'
            )
            log("data_reported", logging.WARNING, agent=share.name, message=words)
        self._transport.send(share.name, self._to, control)
