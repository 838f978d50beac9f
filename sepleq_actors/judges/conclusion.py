"""A run's result, from what the monitor holds at its end."""

import math

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints, Structured
from sepleq_actors.base.errors import listing
from sepleq_actors.base.units import NANOSECONDS
from sepleq_actors.linear.system.form import Target
from sepleq_actors.model.fields import Shapes
from sepleq_actors.monitor import gauges
from sepleq_actors.monitor.endings import ENDINGS, Status
from sepleq_actors.monitor.recorder import Moment, Recorder, ending_with
from sepleq_actors.monitor.result import TRACE_DTYPE, History, Result, Stored
from sepleq_actors.monitor.tally import Tally
from sepleq_actors.monitor.trend import doubling_time, rises_steadily
from sepleq_actors.network import counters
from sepleq_actors.network.counters import Traffic, link_table
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.scenario.setting_words import setting_of

_GROWN = 1e6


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


def _history(scenario: Scenario, shapes: Shapes, moment: Moment) -> History:
    seen = moment.seen
    aim = moment.watch.aim
    size = scenario.problem.size
    parts = np.array([moment.step]), seen.x, seen.kept, aim.solution, aim.offsets
    rows = ending_with(moment.watch.history, np.concatenate([part.ravel() for part in parts]))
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
    edges = np.cumsum([seen.x.shape[1], *map(math.prod, shapes.values())])
    y, *pieces = np.split(kept, edges[:-1], axis=2)
    fields = {
        name: piece.reshape(*x.shape[:2], *shape).copy()
        for (name, shape), piece in zip(shapes.items(), pieces, strict=True)
    }
    sensed, action = (
        moment.metrics.ports(steps, side)
        if {word, "states"} & {*scenario.settings.run.record}
        else {}
        for side, word in enumerate(("sensed", "action"))
    )
    y = y[:, :, -size:].copy()
    return History(steps, x, y, error, fields=fields, solution=goals, sensed=sensed, action=action)


def _records(scenario: Scenario, moment: Moment) -> Stored:
    ends = scenario.faults.ends
    links = moment.seen.link_counts[: len(ends)]
    frames = ending_with(moment.watch.newest, np.append(moment.step, links[:, counters.NEWEST]))
    steps = frames[:, 0].astype(np.int64)
    newest = frames[:, 1:].astype(np.int64)
    traffic = Traffic(link_table(links, ends, moment.step), steps, steps[:, None] - 1 - newest)
    log = moment.journal.table(ends) if len(moment.journal.rows) else None
    return {"traffic": traffic, "message_log": log}


def _statistics(tally: Tally, step: int) -> dict[str, float]:
    found = tally.summary(step)
    return {part: found[part] for part in ("peak", "min", "max")} if tally.shape else found


def _steady_error(scenario: Scenario, moment: Moment) -> float:
    state = moment.watch.state
    if tally := moment.metrics.tallies.get(scenario.goal.metric):
        has_blown_up = not np.isfinite(moment.watch.latest[gauges.RELATIVE_ERROR])
        return math.nan if has_blown_up else tally.summary(moment.step)["rms"]
    if moment.step < scenario.max_steps or scenario.goal.kind == "none":
        return math.nan
    return math.sqrt(state[gauges.STEADY_SQUARES] / (state[gauges.TRACKED_SAMPLES] or math.nan))


def entered_at(scenario: Scenario, moment: Moment) -> int:
    """The step since which every measurement of the error is within the tolerance, or -1."""
    tally = moment.metrics.tallies.get(scenario.goal.metric)
    if tally and scenario.is_loop and scenario.settings.run.tolerance:
        return tally.entered
    return int(moment.watch.state[gauges.ENTERED_AT])


def is_leaving(scenario: Scenario, trace: Structured, entered: int) -> bool:
    errors = trace["relative_error"][trace["step"] >= entered]
    return rises_steadily(errors, scenario.settings.run.tolerance)


def growth_of(scenario: Scenario, trace: Structured) -> float | None:
    """The seconds in which the error doubled, if it was still growing at the end."""
    return doubling_time(trace, scenario.settings.run.tolerance)


def result_of(
    scenario: Scenario,
    recorder: Recorder,
    moment: Moment,
    target: Target,
    trace: Structured,
    status: Status,
) -> Result:
    """The run as of that moment, for a judge to add its own findings to."""
    state = moment.watch.state
    aim = moment.watch.aim
    states = scenario.form.read(moment.seen.x, scenario.problem.size)
    present = target.present
    if not (scenario.goal.has_solution or states.any() or trace["disagreement"].any()):
        trace["disagreement"] = np.nan
    tracking_error = unmoved_error = math.nan
    samples = state[gauges.TRACKED_SAMPLES]
    is_whole = status in ("tracking", "growing", "finished", "converged")
    if scenario.tracks and is_whole and samples and scenario.goal.kind != "none":
        tracking_error = math.sqrt(state[gauges.TRACKED_SQUARES] / samples)
        if len(moment.seen.first_x):
            unmoved_error = math.sqrt(state[gauges.UNMOVED_SQUARES] / samples)
    tallies = moment.metrics.tallies
    statistics = {name: _statistics(tally, moment.step) for name, tally in tallies.items()}
    stored = _records(scenario, moment)
    stored["drew"] = recorder.has_law_drawn
    positions = moment.metrics.positions(trace["step"])
    return Result(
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
        warnings=(),
        title=scenario.settings.title,
        scenario=scenario,
        params=scenario.params_used,
        roles=scenario.own_roles,
        setting=setting_of(scenario),
        unknown_error=math.nan if scenario.tracks else float(trace["unknown_error"][-1]),
        absent=tuple(
            scenario.names[agent] for agent in np.flatnonzero(~present & ~scenario.faulty)
        ),
        faulty=tuple(scenario.names[agent] for agent in np.flatnonzero(scenario.faulty)),
        tracking_error=tracking_error,
        unmoved_error=unmoved_error,
        positions=scenario.graphs.mean.positions if positions is None else positions,
        links_up=moment.metrics.links_up(trace["step"]),
        stored=stored,
        choice=scenario.choice,
        history=_history(scenario, recorder.fields, moment) if recorder.keeps_history else None,
        goal=scenario.goal.kind,
        goal_metric=scenario.goal.metric,
        evidence=_late_evidence(scenario, moment, status, states, trace),
        sample_every=scenario.settings.run.sample_every,
        metrics=moment.metrics.metrics(trace["step"]),
        peaks={name: own["peak"] for name, own in statistics.items()},
        statistics=statistics,
        entry_peaks={name: t.entry_peaks for name, t in tallies.items() if t.shape},
        measured_steady_error=_steady_error(scenario, moment),
    )


def _late_evidence(
    scenario: Scenario, moment: Moment, status: Status, states: Floats, trace: Structured
) -> str:
    if status == "diverged":
        return not_a_number(scenario, states, trace)
    if ENDINGS[status].takes_all_steps and (doubling := growth_of(scenario, trace)):
        return f"over the second half, the error doubled about every {doubling:.3g} s"
    entered = entered_at(scenario, moment)
    if status in ("max_steps", "finished") and entered >= 0:
        if is_leaving(scenario, trace, entered):
            return f"the error was within the tolerance from step {entered:,}, but rose steadily"
        return (
            f"the error was within the tolerance from step {entered:,.0f}, but was not seen to "
            "stay for run.hold"
        )
    return ""


def not_a_number(scenario: Scenario, states: Floats, trace: Structured) -> str:
    """In words, if a user's code ended the run with a value that did not come from growth."""
    errors = trace["relative_error"]
    has_grown = len(errors) > 1 and errors[-2] > _GROWN * max(errors[0], 1.0)
    has_grown |= np.nanmax(np.abs(states), initial=0.0) > _GROWN**2
    if np.isfinite(errors[-1]) or has_grown:
        return ""
    step = f"step {trace['step'][-1]:,}"
    before = ""
    if len(errors) > 1 and scenario.goal.kind != "none":
        before = f", where its error at step {trace['step'][-2]:,} was {errors[-2]:.3g}"
    broken = np.flatnonzero(np.isnan(states).any(axis=1))
    if broken.size and not all(role.law.is_built_in for role in scenario.roles):
        agents = listing((scenario.names[agent] for agent in broken), 3)
        return f"the x of agent {agents} is NaN at {step}{before}"
    if scenario.goal.kind == "error" or scenario.goal.metric in scenario.settings.metrics:
        name = scenario.goal.metric or "goal.error"
        return f"{name} is infinite at {step}, at an x that is finite{before}"
    return ""
