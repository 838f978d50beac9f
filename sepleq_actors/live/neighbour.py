"""What a live agent knows of one that it listens to."""

from collections import deque
from dataclasses import dataclass, field, replace

from sepleq_actors.live.troubles import QUIET_TICKS

_SILENT_TICKS = QUIET_TICKS // 2
_KEPT_BOOTS = 16
_KEPT_AGES = 512
_MESSAGES_TO_TAKE_OVER = 3


@dataclass
class LinkStatistics:
    """Of a link that the agent listens on."""

    received: int = 0
    stale: int = 0
    """Of those received: repeated, overtaken, or from before a restart."""
    missed: int = 0
    """Gaps in the sender's numbering: lost, or still on their way when a later one came."""
    silent_ticks: int | None = None
    """Since the last fresh message; None before the first."""
    age: dict[str, float] | None = field(default=None, compare=False)
    """The `median` and the `p99` of its recent messages' ages on arrival, in seconds."""


@dataclass
class Neighbour:
    """What an agent knows of one that it listens to."""

    slot: int
    counts: LinkStatistics = field(default_factory=LinkStatistics)
    newest: tuple[int, int] = (-1, 0)
    """The boot and the seq of its last fresh message."""
    ranks: dict[int, int] = field(default_factory=dict)
    claimant: tuple[int, int, int] = (-1, 0, 0)
    """A lower boot that was heard since the present one last was: its seq, and how often."""
    ages: deque[float] = field(default_factory=lambda: deque(maxlen=_KEPT_AGES))
    gives_age: bool = True
    is_up: bool = True
    letters_since_control: int = 0
    difference: str = ""
    other_model: str = ""
    """A difference that is only warned of."""
    has_agreed: bool = False
    agreed_boot: int | None = None
    """Of its last control message that showed no difference. None where its control messages name
    no boot.
    """
    key_fault: str = ""
    refused_at: int = 0
    """The tick at which a message of its was last refused for its key."""
    control_at: int | None = None
    """The tick of its last control message, until that has expired."""

    @property
    def is_silent(self) -> bool:
        return self.counts.silent_ticks is None or self.counts.silent_ticks >= _SILENT_TICKS

    def rank(self, boot: int, seq: int) -> int:
        """Boots in the order of taking over.

        A lower boot is an old message, or its sender's wall clock has stepped back. So it takes
        over only once the present one is silent, and only if its messages keep coming.
        """
        if boot == self.newest[0]:
            self.claimant = -1, 0, 0
        elif (boot not in self.ranks and boot > self.newest[0]) or self._keeps_coming(boot, seq):
            self.ranks[boot] = max(self.ranks.values(), default=0) + 1
            if len(self.ranks) > _KEPT_BOOTS:
                del self.ranks[min(self.ranks, key=self.ranks.__getitem__)]
        return self.ranks.get(boot, 0)

    def _keeps_coming(self, boot: int, seq: int) -> bool:
        claimant, last_seq, times = self.claimant
        if claimant != boot:
            self.claimant = boot, seq, 1
        elif seq > last_seq:
            self.claimant = boot, seq, times + 1
        return self.is_silent and self.claimant[2] >= _MESSAGES_TO_TAKE_OVER

    def statistics(self) -> LinkStatistics:
        if not self.ages:
            return replace(self.counts)
        ages = sorted(self.ages)
        age = {"median": ages[len(ages) // 2], "p99": ages[len(ages) * 99 // 100]}
        return replace(self.counts, age=age)
