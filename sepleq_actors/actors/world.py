"""The world's side of the actors' channels. The clock calls it at both ends of each step."""

import numpy as np

from sepleq_actors.actors.channels import Channel
from sepleq_actors.actors.monitoring import stacked
from sepleq_actors.actors.protocol import Action, Surroundings
from sepleq_actors.agent.messages import from_fields
from sepleq_actors.agent.node import Node
from sepleq_actors.base.arrays import Floats
from sepleq_actors.network.events import Change
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.world.run import WorldRun

_new_surroundings = from_fields(Surroundings)


class Senses:
    """One agent's part of the `Surroundings`, which it hands to its node."""

    def __init__(
        self, agent: int, node: Node, readings: slice, sending: slice, listening: slice
    ) -> None:
        self._agent = agent
        self._node = node
        self._sensed = node.sensed.view(np.uint8).data
        self._readings = readings
        self._sending = sending
        self._listening = listening
        self._up = b"", b""

    def take(self, shown: Surroundings) -> None:
        self._sensed[:] = shown.readings[self._readings]
        if shown.reading_ages is not None:
            self._node.set_sensed_age(memoryview(shown.reading_ages).cast("d")[self._agent])
        if shown.up_by_sender is None or shown.up_by_receiver is None:
            return
        up = shown.up_by_sender[self._sending], shown.up_by_receiver[self._listening]
        if up != self._up:
            self._up = up
            self._node.set_links(np.frombuffer(up[0], bool), np.frombuffer(up[1], bool))


class WorldActor:
    """Shows agents their surroundings, and moves the world by their actions."""

    def __init__(self, scenario: Scenario, run: WorldRun) -> None:
        self.run = run
        self.actions = Channel[Action]()
        self._scenario = scenario
        graph = scenario.graphs.mean
        self._by_receiver = np.argsort(graph.receiver, kind="stable")
        agents = np.arange(graph.agents + 1)
        self._first_sending = np.searchsorted(graph.sender, agents).tolist()
        self._first_listening = np.searchsorted(graph.receiver[self._by_receiver], agents).tolist()
        self._all_up = self._up = np.ones(graph.links, bool).tobytes()
        self._states: list[bytes] = []

    def senses_of(self, agent: int, node: Node) -> Senses:
        bytes_before = (self.run.senses.starts[agent : agent + 2] * node.sensed.itemsize).tolist()
        ends = (first[agent : agent + 2] for first in (self._first_sending, self._first_listening))
        return Senses(agent, node, slice(*bytes_before), *(slice(*span) for span in ends))

    def show(self, step: int) -> Surroundings:
        run = self.run
        run.begin(step)
        fields = {"readings": run.readings.tobytes(), "up_by_sender": None, "up_by_receiver": None}
        ages = run.wiring.ages
        fields["reading_ages"] = None if ages is None else (ages * self._scenario.h).tobytes()
        up = self._all_up if run.links.up is None else run.links.up.tobytes()
        if up != self._up:
            self._up = up
            fields["up_by_sender"] = up
            fields["up_by_receiver"] = np.frombuffer(up, bool)[self._by_receiver].tobytes()
        shown: Surroundings = _new_surroundings(fields)
        return shown

    def changes(self, scripted: list[Change]) -> list[Change]:
        return self.run.changes(self._scenario.form.apply, scripted)

    def started(self, nodes: list[Node]) -> None:
        self._nodes = nodes
        self._states = [node.x.tobytes() for node in nodes]

    def advance(self) -> None:
        actions = sorted(self.actions.drain(), key=lambda action: action.agent)
        self._states = [action.x for action in actions]
        self.run.advance(np.frombuffer(b"".join([action.action for action in actions])))

    def read(self) -> Floats:
        """The agents' x, as they last told it."""
        return stacked(self._states, len(self._states))

    def nudge(self, changes: Floats) -> None:
        for node, change in zip(self._nodes, changes, strict=True):
            node.nudge(change)
