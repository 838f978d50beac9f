"""Lets in well-formed messages from known senders, and counts the rest."""

from collections import Counter
from collections.abc import Callable, Mapping

from sepleq_actors.base.escaping import for_terminal
from sepleq_actors.base.logs import Throttled
from sepleq_actors.live.transport import Address
from sepleq_actors.live.wire import BadMessage, Envelope, Letter, is_note


class Gate:
    def __init__(
        self,
        at: Address,
        codecs: Mapping[str, Envelope],
        accept: Callable[[str, Letter], None],
        accept_note: Callable[[str, bytes], None],
    ) -> None:
        self.at, self._accept, self._accept_note = at, accept, accept_note
        self.codecs = codecs
        self.rejected: Counter[str] = Counter()
        self._log = Throttled()

    def deliver(self, sender: str, data: bytes) -> None:
        try:
            if sender not in self.codecs:
                raise BadMessage("not_a_neighbour")
            if is_note(data):
                return self._accept_note(sender, data)
            letter = self.codecs[sender].decode(data)
        except BadMessage as fault:
            self.rejected[kind := str(fault)] += 1
            who = {"agent": self.at.agent, "sender": for_terminal(sender[:60])}
            self._log.warning("message_rejected", kind, count=self.rejected[kind], **who)
        else:
            if letter is not None:
                self._accept(sender, letter)
