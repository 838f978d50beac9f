"""A run's result, from what the monitor holds at its end."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from sepleq_actors.agent import memory
from sepleq_actors.base.arrays import Floats, Ints, Structured
from sepleq_actors.base.units import NANOSECONDS
from sepleq_actors.judges.advice import cheap_warnings
from sepleq_actors.judges.overload import on_overflows
from sepleq_actors.judges.short_times import acts_as_none
from sepleq_actors.judges.standstill import advice_for, has_levelled, not_a_number
from sepleq_actors.linear.regression.fit import Fit
from sepleq_actors.linear.system.form import Target
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.endings import ENDINGS, Status
from sepleq_actors.monitor.gauges import ROWS, Log, Seen, Watch
from sepleq_actors.monitor.metrics import MetricLog
from sepleq_actors.monitor.result import TRACE_DTYPE, History, Result, Stored
from sepleq_actors.monitor.trend import doubling_time
from sepleq_actors.network import counters
from sepleq_actors.network.counters import Journal, Traffic, link_table
from sepleq_actors.scenario.scenario import Scenario

if TYPE_CHECKING:
    from sepleq_actors.monitor.monitor import Monitor


def _ending_with(log: Log, last: Floats) -> Floats:
    rows = log.rows[: log.cursor[ROWS]]
    return np.vstack([rows[: np.searchsorted(rows[:, gauges.STEP], last[gauges.STEP])], last])


class Moment(NamedTuple):
    """All that the monitor held at one sample, which its later samples leave as it is."""

    watch: Watch
    seen: Seen
    journal: Journal
    metrics: MetricLog
    target: Target

    @classmethod
    def of(
        cls, watch: Watch, seen: Seen, journal: Journal, metrics: MetricLog, target: Target
    ) -> Self:
        # Rows that are written never change, so a log needs only its own cursor.
        logs = (
            log._replace(cursor=log.cursor.copy())
            for log in (watch.trace, watch.history, watch.newest)
        )
        aim = watch.aim._replace(
            solution=watch.aim.solution.copy(), offsets=watch.aim.offsets.copy()
        )
        own = Watch(aim, watch.state.copy(), watch.work, watch.latest.copy(), *logs)
        reports = Seen._make(array.copy() for array in seen)
        return cls(own, reports, journal._replace(used=journal.used.copy()), metrics.copy(), target)

    @property
    def step(self) -> int:
        return int(self.watch.latest[gauges.STEP])

    def trace_rows(self) -> Floats:
        rows = _ending_with(self.watch.trace, self.watch.latest)
        with np.errstate(all="ignore"):
            rows[-1, gauges.UNKNOWN_ERROR] = gauges.worst_unknown(self.watch, self.seen.x)
        return rows


def trace_of(scenario: Scenario, rows: Floats) -> Structured:
    trace = np.zeros(len(rows), TRACE_DTYPE)
    trace["time"] = rows[:, gauges.STEP] * scenario.clocks.step / NANOSECONDS
    measured = (name for name in TRACE_DTYPE.names or () if name not in ("time", "in_flight"))
    for name, column in zip(measured, rows.T, strict=True):
        trace[name] = column
    trace["in_flight"] = trace["sent"] - trace["delivered"] - trace["dropped"]
    if not scenario.goal.has_solution:
        trace["average_error"] = trace["unknown_error"] = np.nan
    if scenario.goal.kind == "none":
        trace["relative_error"] = np.nan
    return trace


def _goals(scenario: Scenario, solution: Floats, offsets: Floats) -> Floats:
    """As a user would write them: one solution, a row for each agent, or NaN where unknown."""
    if not scenario.goal.has_solution:
        return np.full(solution.shape, np.nan)
    if not offsets.size:
        return solution.copy()
    return solution[..., None, :] + scenario.form.read(offsets, solution.shape[-1])


def _agent_errors(scenario: Scenario, moment: Moment, steps: Ints, differences: Floats) -> Floats:
    """By sample and agent, for the goal of that moment."""
    targets = scenario.course.targets
    error = np.empty(differences.shape[:2])
    for (begin, target), end in zip(targets.items(), [*targets, np.inf][1:], strict=True):
        during = slice(*np.searchsorted(steps, [begin, end], side="right"))
        known = scenario.goal.reference(target)
        errors = known.relative_errors(differences[during] + known.x)
        if scenario.tracks:
            errors *= known.scale / moment.watch.state[gauges.X_SCALE]
        error[during] = np.where(target.present, errors, np.nan)
    return error


def _history(monitor: "Monitor", moment: Moment) -> History:
    scenario = monitor.scenario
    seen = moment.seen
    aim = moment.watch.aim
    size = scenario.problem.size
    parts = np.array([moment.step]), seen.x, seen.kept, aim.solution, aim.offsets
    rows = _ending_with(moment.watch.history, np.concatenate([part.ravel() for part in parts]))
    columns = np.hsplit(rows, np.cumsum([part.size for part in parts[:-1]]))
    _, states, kept, solution, offsets = (
        column.reshape(len(rows), *part.shape) for column, part in zip(columns, parts, strict=True)
    )
    steps = rows[:, 0].astype(np.int64)
    x = scenario.form.read(states, size)
    goals = _goals(scenario, solution, offsets)
    error = _agent_errors(
        scenario, moment, steps, x - (goals[:, None] if goals.ndim == 2 else goals)
    )
    edges = np.cumsum([seen.x.shape[1], *map(math.prod, monitor.fields.values())])
    y, *pieces = np.split(kept, edges[:-1], axis=2)
    fields = {
        name: piece.reshape(*x.shape[:2], *shape).copy()
        for (name, shape), piece in zip(monitor.fields.items(), pieces, strict=True)
    }
    return History(steps, x, y[:, :, -size:].copy(), error, fields=fields, solution=goals)


def _records(monitor: "Monitor", moment: Moment) -> Stored:
    if monitor.live:
        return {}
    links = moment.seen.link_counts
    ends = monitor.scenario.faults.ends
    frames = _ending_with(moment.watch.newest, np.append(moment.step, links[:, counters.NEWEST]))
    steps = frames[:, 0].astype(np.int64)
    newest = frames[:, 1:].astype(np.int64)
    traffic = Traffic(link_table(links, ends, moment.step), steps, steps[:, None] - 1 - newest)
    log = moment.journal.table(ends) if len(moment.journal.rows) else None
    drew = bool(monitor.seen.ledger[memory.IS_RANDOM - memory.ACTIVITY_CELLS])
    drew |= monitor.world is not None and monitor.world.has_drawn
    return {"traffic": traffic, "message_log": log, "drew": drew}


def _fit(scenario: Scenario, target: Target) -> Fit | None:
    problem = scenario.problem
    if problem.rows is None or not scenario.goal.is_linear:
        return None
    return Fit.of(target.factor, problem.unknowns, problem.rows.constant_mix)


def _status_at_the_end(scenario: Scenario, moment: Moment, trace: Structured) -> Status:
    """Of a run that has used all its steps."""
    if not scenario.takes_all_steps:
        return "max_steps"
    if doubling_time(trace) is not None:
        return "growing"
    if scenario.world is None:
        return "tracking"
    entered = int(moment.watch.state[gauges.ENTERED_AT])
    has_stayed = entered >= 0 and moment.step - entered >= scenario.hold_after(entered)
    return "converged" if has_stayed else "finished"


def _warnings(monitor: "Monitor", stored: Stored) -> tuple[str, ...]:
    scenario = monitor.scenario
    found = [*cheap_warnings(scenario), *on_overflows(scenario, stored.get("traffic"))]
    world = monitor.world
    if world is not None and 0 < world.longest_latency < scenario.h:
        links = stored["traffic"].links
        if not np.any(links["mean_delay"] > 0):
            found.append(acts_as_none("The latency that the world gives", scenario.h))
    return (*found,)


def result_of(monitor: "Monitor", moment: Moment, verdict: Status | None, last_step: int) -> Result:
    """The run as of that moment. It went on to `last_step`, to see that its error stayed."""
    scenario = monitor.scenario
    state = moment.watch.state
    aim = moment.watch.aim
    trace = trace_of(scenario, moment.trace_rows())
    status = verdict or _status_at_the_end(scenario, moment, trace)
    states = scenario.form.read(moment.seen.x, scenario.problem.size)
    present = moment.target.present
    unknown_error = float(trace["unknown_error"][-1])
    if scenario.goal.is_linear:
        unknown_error = moment.target.reference.unknown_error(states[present])
    tracking_error = unmoved_error = math.nan
    samples = state[gauges.TRACKED_SAMPLES]
    if scenario.tracks and verdict is None and samples and scenario.goal.kind != "none":
        tracking_error = math.sqrt(state[gauges.TRACKED_SQUARES] / samples)
        if len(moment.seen.first_x):
            unmoved_error = math.sqrt(state[gauges.UNMOVED_SQUARES] / samples)
    seconds = scenario.clocks.step / NANOSECONDS
    entered = state[gauges.ENTERED_AT] if scenario.world else moment.step
    stored = _records(monitor, moment)
    positions = moment.metrics.positions(trace["step"])
    result = Result(
        status=status,
        algorithm=scenario.law.name,
        gains=scenario.gains_used,
        tolerance=float(state[gauges.TOLERANCE]),
        states=states,
        true_solution=_goals(scenario, aim.solution, aim.offsets),
        trace=trace,
        message_size=scenario.width,
        names=scenario.names,
        unknowns=scenario.problem.unknowns,
        events=tuple(scenario.script.marks),
        warnings=_warnings(monitor, stored),
        title=scenario.settings.title,
        scenario=scenario,
        params=scenario.params_used,
        unknown_error=math.nan if scenario.tracks else unknown_error,
        absent=tuple(
            scenario.names[agent] for agent in np.flatnonzero(~present & ~scenario.faulty)
        ),
        faulty=tuple(scenario.names[agent] for agent in np.flatnonzero(scenario.faulty)),
        tracking_error=tracking_error,
        unmoved_error=unmoved_error,
        fit=_fit(scenario, moment.target),
        positions=scenario.graphs.mean.positions if positions is None else positions,
        links_up=moment.metrics.links_up(trace["step"]),
        stored=stored,
        choice=scenario.choice,
        history=_history(monitor, moment) if monitor.records_states else None,
        live=monitor.live,
        goal=scenario.goal.kind,
        goal_metric=scenario.goal.metric,
        evidence=monitor.standstill.account(status)
        or _late_evidence(scenario, moment, status, states, trace),
        levelled=status == "max_steps" and has_levelled(trace, scenario),
        stalled=status == "biased" and monitor.standstill.has_only_stalled,
        sample_every=scenario.settings.run.sample_every,
        metrics=moment.metrics.metrics(trace["step"]),
        peaks=moment.metrics.peaks,
        settling_time=float(entered * scenario.clocks.step / NANOSECONDS)
        if status == "converged"
        else None,
        stayed=float((last_step - entered) * seconds) if status == "converged" else 0.0,
    )
    advice, remedy = advice_for(result, scenario)
    return replace(result, advice=advice, remedy=remedy)


def _late_evidence(
    scenario: Scenario, moment: Moment, status: Status, states: Floats, trace: Structured
) -> str:
    if status == "diverged":
        return not_a_number(scenario, states, trace)
    if ENDINGS[status].takes_all_steps and (doubling := doubling_time(trace)) is not None:
        return f"over the second half, the error doubled about every {doubling:.3g} s"
    entered = moment.watch.state[gauges.ENTERED_AT]
    if status in ("max_steps", "finished") and entered >= 0:
        return (
            f"the error was within the tolerance from step {entered:,.0f}, but was not seen to "
            "stay for run.hold"
        )
    return ""
