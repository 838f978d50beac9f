"""Picks a run's judge. After this, nothing in a run asks what kind of run it is."""

from sepleq_actors.judges.advice import Adviser, LoopAdviser
from sepleq_actors.judges.aiming import Aiming
from sepleq_actors.judges.judge import ScenarioJudge
from sepleq_actors.judges.loop import LoopJudge
from sepleq_actors.judges.settling import SettlingJudge
from sepleq_actors.monitor.recorder import Recorder
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.world.run import WorldRun


def _by_goal(scenario: Scenario) -> tuple[type[Aiming], type[Adviser]]:
    if not scenario.goal.is_linear:
        return Aiming, LoopAdviser if scenario.is_loop else Adviser
    # A controller's run loads none of the solvers.
    from sepleq_actors.linear.judging.advice import SystemAdviser
    from sepleq_actors.linear.judging.aiming import SystemAiming

    return SystemAiming, SystemAdviser


def adviser_for(scenario: Scenario) -> Adviser:
    return _by_goal(scenario)[1](scenario)


def settling_judge(scenario: Scenario, recorder: Recorder, live: bool = False) -> SettlingJudge:
    aiming, adviser = _by_goal(scenario)
    return SettlingJudge(recorder, aiming(scenario, recorder, None), adviser, live)


def judge_for(scenario: Scenario, recorder: Recorder, world: WorldRun | None) -> ScenarioJudge:
    if world is None:
        return settling_judge(scenario, recorder)
    aiming, adviser = _by_goal(scenario)
    return LoopJudge(recorder, aiming(scenario, recorder, world), adviser, world)
