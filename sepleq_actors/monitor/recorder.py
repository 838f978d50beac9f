"""What a run's samples leave behind, in logs of bounded size."""

from typing import NamedTuple

import numpy as np

from sepleq_actors.agent import memory
from sepleq_actors.base.arrays import Floats
from sepleq_actors.model.fields import Shapes, count_of
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.gauges import ROWS, STRIDE, Log, Seen, Watch
from sepleq_actors.monitor.metrics import MetricLog
from sepleq_actors.network.counters import Journal

TRACE_ROWS = 2_048
HISTORY_BYTES = 64 << 20
_FRAMES = 128
_FRAME_CELLS = 500_000


def _log(rows: int, columns: int, stride: int) -> Log:
    return Log(np.empty((rows, columns)), np.array([0, stride], dtype=np.int64))


def _thinned(log: Log) -> Log:
    """A full log keeps every other row, at twice the stride, in a table of its own."""
    if not gauges.is_full(log):
        return log
    thinned = _log(len(log.rows), log.rows.shape[1], 2 * log.cursor[STRIDE])
    thinned.cursor[ROWS] = len(log.rows) // 2
    thinned.rows[: len(log.rows) // 2] = log.rows[::2]
    return thinned


def ending_with(log: Log, last: Floats) -> Floats:
    rows = log.rows[: log.cursor[ROWS]]
    return np.vstack([rows[: np.searchsorted(rows[:, gauges.STEP], last[gauges.STEP])], last])


class Moment(NamedTuple):
    """All that was recorded up to one sample, which later samples leave as it is."""

    watch: Watch
    seen: Seen
    journal: Journal
    metrics: MetricLog

    @property
    def step(self) -> int:
        return int(self.watch.latest[gauges.STEP])

    def trace_rows(self) -> Floats:
        rows = ending_with(self.watch.trace, self.watch.latest)
        with np.errstate(all="ignore"):
            rows[-1, gauges.UNKNOWN_ERROR] = gauges.worst_unknown(self.watch, self.seen.x)
        return rows


class Recorder:
    """A runtime fills in `seen`, a judge sets the aim, and the gauges write the logs."""

    watch: Watch

    def __init__(
        self, seen: Seen, journal: Journal, metrics: MetricLog, sample_every: int, history: bool
    ) -> None:
        self.seen = seen
        self.journal = journal
        self.metrics = metrics
        self.keeps_history = history
        self.fields: Shapes = {}
        """Those of the laws' own that the history has."""
        self.state = np.zeros(gauges.STATE_CELLS)
        self.state[gauges.SAMPLE_EVERY] = sample_every
        self.state[[gauges.GIVEN_ERROR, gauges.ENTERED_AT]] = -1
        columns = 1 + len(seen.link_counts)
        frames = max(2, min(_FRAMES, _FRAME_CELLS // columns) // 2 * 2)
        self.watch = Watch(
            aim=gauges.examples()[0].aim,
            state=self.state,
            work=np.zeros((4, seen.x.shape[1])),
            latest=np.zeros(gauges.COLUMNS),
            trace=_log(TRACE_ROWS, gauges.COLUMNS, sample_every),
            history=_log(0, 1, 1),
            newest=_log(frames, columns, sample_every),
        )

    @property
    def step(self) -> int:
        """Of the newest sample."""
        return int(self.watch.latest[gauges.STEP])

    @property
    def rows(self) -> Floats:
        """Those of the trace, so far."""
        trace = self.watch.trace
        return trace.rows[: trace.cursor[ROWS]]

    @property
    def has_law_drawn(self) -> bool:
        """Whether any agent has taken a random number, as of the newest sample."""
        return bool(self.seen.ledger[memory.IS_RANDOM - memory.ACTIVITY_CELLS])

    def aim_at(self, aim: gauges.Aim) -> None:
        self.watch = self.watch._replace(aim=aim)

    def keep(self, fields: Shapes) -> None:
        """Before the first sample: make room in the history for these of the law's fields."""
        self.fields = fields
        if not self.keeps_history:
            return
        n, m = self.seen.x.shape
        aim = self.watch.aim
        self.seen = self.seen._replace(kept=np.zeros((n, m + count_of(fields))))
        columns = 1 + n * m + self.seen.kept.size + aim.solution.size + aim.offsets.size
        room = min(TRACE_ROWS, max(2, HISTORY_BYTES // (8 * columns) // 2 * 2))
        history = _log(room, columns, int(self.state[gauges.SAMPLE_EVERY]))
        self.watch = self.watch._replace(history=history)

    @property
    def is_full(self) -> bool:
        return gauges.needs_room(self.watch)

    def make_room(self) -> None:
        watch = self.watch
        trace, history, newest = map(_thinned, (watch.trace, watch.history, watch.newest))
        self.watch = watch._replace(trace=trace, history=history, newest=newest)
        self.metrics.keep_only(set(self.rows[:, gauges.STEP].tolist()))

    def last_moment(self) -> Moment:
        """Once no sample will follow, so that nothing needs a copy."""
        return Moment(self.watch, self.seen, self.journal, self.metrics)

    def moment(self) -> Moment:
        watch = self.watch
        # Rows that are written never change, so a log needs only its own cursor.
        logs = (
            log._replace(cursor=log.cursor.copy())
            for log in (watch.trace, watch.history, watch.newest)
        )
        aim = watch.aim._replace(
            solution=watch.aim.solution.copy(), offsets=watch.aim.offsets.copy()
        )
        own = Watch(aim, watch.state.copy(), watch.work, watch.latest.copy(), *logs)
        reports = Seen._make(array.copy() for array in self.seen)
        journal = self.journal._replace(used=self.journal.used.copy())
        return Moment(own, reports, journal, self.metrics.copy())
