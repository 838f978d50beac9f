"""Sets a linear plant up for the compiled loop, and hands what it measured to the recorder."""

import numpy as np

from sepleq_actors.agent.population import Population
from sepleq_actors.base.arrays import Floats, Ints
from sepleq_actors.compiled.plant import Side, Stepper
from sepleq_actors.network.schedule import Block
from sepleq_actors.run.run import Run
from sepleq_actors.world.ports import Port


def can_step(run: Run) -> bool:
    """Whether nothing in this run needs Python between its steps."""
    world = run.world
    scenario = run.scenario
    if world is None or world.linear is None or (world.intercept and world.tape is None):
        return False
    needs_python = scenario.settings.metrics or scenario.script.changes or scenario.signal
    return not needs_python and (scenario.goal.kind == "none" or bool(scenario.goal.metric))


def _packed(port: Port, by_field: dict[str, Ints]) -> Ints:
    numbers = np.concatenate([np.empty(0), *(by_field[name].ravel() for name in port.shapes)])
    return port.packed(numbers.astype(np.float64)).astype(np.int64)


class PlantRun:
    """Its stepper shares its arrays with the world in Python, which can take over at any step."""

    def __init__(self, run: Run, population: Population) -> None:
        assert run.world is not None and run.world.linear is not None
        self._run = run
        self._world = world = run.world
        self._linear = linear = run.world.linear
        plant = linear.plant
        self._sensors, self._actuators = (
            np.column_stack(
                [population.packed_cells(begins, port.starts), line.owners, _packed(port, channels)]
            )
            for port, line, begins, channels in (
                (world.senses, world.wiring.sensors, population.at.sensed, plant.readings),
                (world.acts, world.wiring.actuators, population.at.action, plant.inputs),
            )
        )
        self._error_order = _packed(world.senses, linear.places)
        sizes = len(linear.state), len(linear.input), len(plant.system.outputs), 1
        ends = np.cumsum([0, *sizes, len(self._sensors), len(self._actuators)]).tolist()
        *spans, self._readings, self._commands = map(slice, ends, ends[1:])
        self._spans = dict(zip(("state", "input", "output", "size"), spans, strict=True))
        goal = self._spans.get(run.scenario.goal.metric, slice(0, 0))
        self._goal = np.array([goal.start, goal.stop], np.int64)
        self._recorded = 0

    def stepper_for(self, block: Block) -> Stepper:
        """Once the world's wiring follows that block."""
        linear = self._linear
        wiring = self._world.wiring
        span = block.first, len(block.graph)
        errors = linear.reading_errors(*span)[:, self._error_order]
        for line in (wiring.sensors, wiring.actuators):
            line.held = line.held.copy()
        self._first = block.first
        self._log: Floats = np.empty((len(block.graph), self._commands.stop))
        tape = kicks = np.zeros((0, 0))
        if (own := self._world.tape) is not None:
            tape = own.rows[block.first :][: len(block.graph)]
            kicks = np.zeros((len(tape), len(self._actuators)))
            for step, kick in own.kicks.items():
                if 0 <= step - block.first < len(kicks):
                    kicks[step - block.first] = kick
        return Stepper(
            transition=np.ascontiguousarray(linear.plant.system.transition),
            outputs=np.ascontiguousarray(linear.plant.system.outputs),
            now=linear.now,
            sensors=Side(self._sensors, wiring.sensors.under_way, wiring.sensors.held),
            actuators=Side(self._actuators, wiring.actuators.under_way, wiring.actuators.held),
            safe=wiring.safe,
            noise=np.ascontiguousarray(np.hstack([linear.disturbances.rows(*span), errors])),
            log=self._log,
            goal=self._goal,
            tape=tape,
            kicks=kicks,
        )

    def record(self, step: int) -> None:
        """All that was measured up to that step."""
        steps = np.arange(self._recorded + 1, step + 1)
        if not len(steps):
            return
        self._recorded = step
        log = self._log[steps - 1 - self._first]
        self._world.resume_at(step - 1, log[-1, self._readings], log[-1, self._commands])
        if self._world.tape is not None:
            self._world.tape.steps = step
            return  # No one reads such a run's metrics.
        metrics = {name: log[:, span] for name, span in self._spans.items()}
        metrics["size"] = metrics["size"][:, 0]
        recorder = self._run.recorder
        scenario = self._run.scenario
        is_sample = (steps % scenario.settings.run.sample_every == 0) | (
            steps == scenario.max_steps
        )
        recorder.metrics.add_steps(
            steps,
            metrics,
            (log[:, self._readings], log[:, self._commands]),
            is_tallied=is_sample | scenario.measures_every_step,
            kept=recorder.rows[:, 0],
        )
