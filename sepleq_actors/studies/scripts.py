"""Scripts of faults: drawn at random, made smaller, and put into words. Times are in steps."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np

from sepleq_actors.base.arrays import Ints, Structured
from sepleq_actors.base.errors import listing
from sepleq_actors.base.units import NANOSECONDS
from sepleq_actors.model.graph import Graph
from sepleq_actors.network.steps import step_at
from sepleq_actors.scenario.scenario import Scenario

FaultKind = Literal[
    "loss", "delay", "reordering", "duplicate", "pause", "partition", "restart", "update",
    "dead_link", "mixed", "blind",
]  # fmt: skip
KINDS: tuple[FaultKind, ...] = get_args(FaultKind)
Fault = dict[str, Any]
"""An event's keys. With `spread`, its latency is the most of a uniform draw."""
_USUAL_OUTAGE = 200
_USUAL_DELAY = 12
_LINKS_TRIED = 16
_FINEST = 16


class Lengths(NamedTuple):
    """The longest outage and the longest delay, in steps."""

    outage: int = _USUAL_OUTAGE
    delay: int = _USUAL_DELAY
    in_time: bool = False
    """Whether they stand for a time, so that a finer step must not shorten any fault."""

    @classmethod
    def of(cls, scenario: Scenario, calm_steps: int, longest: float | None) -> Self:
        if longest is None and scenario.is_loop:
            longest = scenario.clocks.time_of(max(calm_steps // 4, 1))
        if longest is not None:
            steps = step_at(longest, scenario.h)
            return cls(steps, steps, True)
        # A built-in law's gains are chosen for its step, so it has no time of its own.
        stretch = 1 if scenario.law.is_built_in else calm_steps / 4 / _USUAL_OUTAGE
        if stretch <= 1:
            return cls()
        return cls(int(stretch * _USUAL_OUTAGE), int(stretch * _USUAL_DELAY), True)


class Faults:
    """For one scenario, whose calm run takes so many steps."""

    def __init__(
        self,
        scenario: Scenario,
        calm_steps: int,
        lengths: Lengths,
        reach: int = 0,
        sent: Structured | None = None,
    ) -> None:
        """Faults begin within half the calm steps, and some as late as step `reach`.

        `sent` is the log of a calm run with few messages, at which faults are then aimed.
        """
        self._scenario = scenario
        self._graph = scenario.graphs.mean
        self._window = max(8, calm_steps // 2)
        self._lengths = lengths
        self._reach = reach
        self._sent = sent

    def _ends(self, link: int) -> Fault:
        graph = self._graph
        return {
            "sender": graph.name(graph.sender[link]),
            "receiver": graph.name(graph.receiver[link]),
        }

    def _spare(self, links: Ints) -> int | None:
        """The first without which all still reach all."""
        graph = self._graph
        for link in links[:200].tolist():
            kept = ~self._scenario.network.dead & (np.arange(graph.links) != link)
            if Graph(graph.agents, graph.sender[kept], graph.receiver[kept]).is_strongly_connected:
                return int(link)
        return None

    @property
    def _sensing(self) -> Ints:
        roles = (role.agents for role in self._scenario.roles if role.law.senses)
        return np.concatenate([np.empty(0, np.int64), *roles])

    def obstacle(self, kind: FaultKind) -> str:
        """Why that kind can't be tried; empty if it can."""
        if kind == "blind":
            return "" if self._sensing.size else "no agent senses"
        if not self._graph.links and kind not in ("pause", "restart", "update"):
            return "there are no links"
        if kind == "dead_link" and self._spare(np.arange(self._graph.links)) is None:
            return "the graph can spare no link"
        if kind == "update" and not self._scenario.goal.is_linear:
            return "the goal would not follow new data"
        if kind == "update" and self._scenario.tracks:
            return f"a {'signal' if self._scenario.signal else 'world'} sets the data"
        return ""

    def scripts(self, kind: FaultKind, tries: int, rng: np.random.Generator) -> list[list[Fault]]:
        """In turn: one early in the run, one that covers its end, and one anywhere in it."""
        scripts = [self._draw(kind, rng) for _ in range(tries)]
        if self._reach:
            for script in scripts[1::3]:
                script[0] = self._at_the_end(script[0], is_total=script is scripts[1])
            for script in scripts[2::3]:
                script[:] = [self._anywhere(fault, rng) for fault in script]
        if self._lengths.in_time and kind in ("loss", "delay"):
            scripts[0] = [self._longest(kind, scripts[0][0]["at"])]
        return scripts

    def _longest(self, kind: FaultKind, at: int) -> Fault:
        """On every link. Chance alone might never draw it."""
        own = {"drop": 1.0} if kind == "loss" else {"latency": self._lengths.delay}
        return {"kind": "link", "at": at, "until": at + self._lengths.outage, **own}

    def _at_the_end(self, fault: Fault, is_total: bool) -> Fault:
        """With `is_total` it hits every last message, which a chance or one link might miss."""
        end = self._reach if self._sent is None else int(self._sent["step"][-1]) + 1
        length = fault.get("until", 0) - fault["at"] if "until" in fault else 1
        if is_total and fault["kind"] == "link":
            fault = {
                key: value for key, value in fault.items() if key not in ("sender", "receiver")
            }
            fault |= {key: 1.0 for key in ("drop", "duplicate") if key in fault}
            # The run's end is known only to the monitor's next sample.
            length = max(length, 2 * self._scenario.settings.run.sample_every + _USUAL_DELAY)
        if self._lengths.in_time:
            length = min(length, self._lengths.outage - 1)
        at = max(0, end - length)
        return fault | {"at": at} | ({"until": end + 1} if "until" in fault else {})

    def _anywhere(self, fault: Fault, rng: np.random.Generator) -> Fault:
        at = int(rng.integers(self._reach))
        if self._sent is not None:
            message = self._sent[rng.integers(len(self._sent))]
            at = int(message["step"])
            if fault["kind"] == "link" and "sender" in fault:
                fault = fault | {
                    end: self._graph.name(message[end]) for end in ("sender", "receiver")
                }
        if "until" not in fault:
            return fault | {"at": at}
        return fault | {"at": at, "until": at + fault["until"] - fault["at"]}

    def _draw(self, kind: FaultKind, rng: np.random.Generator) -> list[Fault]:
        if kind != "mixed":
            return [
                self._one(kind, rng)
                for _ in range(1 if kind == "dead_link" else rng.integers(1, 4))
            ]
        ending = [each for each in KINDS[: KINDS.index("dead_link")] if not self.obstacle(each)]
        return [
            self._one(ending[rng.integers(len(ending))], rng) for _ in range(rng.integers(2, 6))
        ]

    def _one(self, kind: FaultKind, rng: np.random.Generator) -> Fault:
        lengths = self._lengths
        longest = lengths.outage if lengths.in_time else min(2 * self._window, lengths.outage)

        def up_to(most: int) -> int:
            """Small values as often as large, since early faults do the most harm."""
            unit = max(1.0, most / _USUAL_OUTAGE) if lengths.in_time else 1.0
            return min(int(unit * (most / unit + 1) ** rng.random()), most)

        graph = self._graph
        at = up_to(self._window) - 1
        span = {"at": at, "until": at + up_to(longest)}
        agent = int(rng.integers(graph.agents))
        if kind == "pause":
            return {"kind": kind, **span, "agent": graph.name(agent)}
        if kind == "blind":
            return {"kind": kind, **span, "agent": graph.name(int(rng.choice(self._sensing)))}
        if kind == "restart":
            return {"kind": kind, "at": at + 1, "agent": graph.name(agent)}
        if kind == "update":
            return {
                "kind": kind,
                "at": at + 1,
                "agent": graph.name(agent),
                **self._data(agent, rng),
            }
        if kind == "partition":
            side = rng.permutation(graph.agents)[: rng.integers(1, graph.agents // 2 + 1)]
            return {"kind": kind, **span, "groups": [[graph.name(each) for each in sorted(side)]]}
        if kind == "dead_link":
            link = self._spare(rng.permutation(graph.links))
            link = self._spare(np.arange(graph.links)) if link is None else link
            return {"kind": "cut", "at": at, **self._ends(link or 0)}
        ends = self._ends(int(rng.integers(graph.links))) if rng.random() < 0.4 else {}
        chance = float(rng.choice([0.3, 0.6, 1.0]))
        own: dict[str, Fault] = {
            "loss": {"drop": chance},
            "duplicate": {"duplicate": chance},
            "delay": {"latency": up_to(lengths.delay)},
            "reordering": {"latency": 1 + up_to(lengths.delay), "spread": True},
        }
        return {"kind": "link", **span, **ends, **own[kind]}

    def _data(self, agent: int, rng: np.random.Generator) -> Fault:
        """A b that moves each unknown by a part of its size, and leaves a solution."""
        problem = self._scenario.problem
        reference = self._scenario.target.reference
        # Through the agent's own A where it can be, so that rows which are others' stay theirs.
        A = problem.A.sum(axis=0) if reference.null_space.size else problem.A[agent]
        move = reference.own_scale * rng.uniform(-0.3, 0.3, problem.size)
        return {
            "b": (problem.b[agent] + (move if self._scenario.form.average else A @ move)).tolist()
        }

    def simpler(self, script: list[Fault]) -> Iterator[list[Fault]]:
        """Scripts with one event less, and then with one that is smaller."""
        for k in range(len(script) if script[1:] else 0):
            yield script[:k] + script[k + 1 :]
        for k, fault in enumerate(script):
            for other in self._smaller(fault):
                if other != fault:
                    yield [*script[:k], other, *script[k + 1 :]]

    def _smaller(self, fault: Fault) -> Iterator[Fault]:
        at = fault["at"]
        until = fault.get("until")
        certain = fault | {key: 1.0 for key in ("drop", "duplicate") if key in fault}
        yield certain
        # To trim a fault step by step would take as many runs as it has steps.
        trim = max(1, self._lengths.outage // _FINEST) if self._lengths.in_time else 1
        if until is not None and until - at > trim:
            middle = (at + until) // 2
            for begin, end in (
                (at, at + 1),
                (at, middle),
                (middle, until),
                (at + trim, until),
                (at, until - trim),
            ):
                yield fault | {"at": begin, "until": end}
        if fault["kind"] == "link" and "sender" not in fault:
            count = self._graph.links
            for link in range(0, count, -(-count // _LINKS_TRIED)):
                yield certain | self._ends(link)
        yield {key: value for key, value in fault.items() if key != "spread"}
        for earlier in dict.fromkeys([0, 1, at // 2, at - trim]):
            if 0 <= earlier < at:
                yield fault | {"at": earlier} | ({"until": until - at + earlier} if until else {})
        for less in dict.fromkeys(
            [1, fault.get("latency", 0) // 2, fault.get("latency", 0) - trim]
        ):
            if fault.get("spread", 0) < less < fault.get("latency", 0):
                yield fault | {"latency": less}
        for group in fault.get("groups", ()):
            yield fault | {"groups": [group[: (len(group) + 1) // 2]]}

    def events(self, script: list[Fault]) -> list[Fault]:
        """As a scenario takes them."""
        events = []
        for fault in script:
            event = {key: value for key, value in fault.items() if key != "spread"}
            for key in {"at", "until", "latency"} & event.keys():
                event[key] = event[key] * self._scenario.clocks.step / NANOSECONDS
            if fault.get("spread"):
                event["latency"] = {"kind": "uniform", "high": event["latency"]}
            events.append(event)
        return events


def _steps(count: int) -> str:
    return "one step" if count == 1 else f"{count:,} steps"


def in_plain_words(fault: Fault, one_a_step: bool) -> str:
    """`one_a_step` says that a link carries no more than one message in a step."""
    at = fault["at"]
    kind = fault["kind"]
    length = fault.get("until", at) - at
    when = f"at step {at:,}" if length <= 1 else f"for {_steps(length)} from step {at:,}"
    where = (
        f"from {fault['sender']} to {fault['receiver']}" if "sender" in fault else "on every link"
    )
    if kind == "cut":
        return f"a link {where} that is dead from step {at:,}"
    if kind == "partition":
        return f"agent {listing(fault['groups'][0])} cut off {when}"
    if kind != "link":
        return f"{'an' if kind == 'update' else 'a'} {kind} of agent {fault['agent']} {when}"
    chance = fault.get("drop", fault.get("duplicate", 1))
    which = "one message" if length == 1 and one_a_step else "messages"
    which = which if chance == 1 else f"{chance:.0%} of messages"
    if "latency" in fault:
        late = _steps(fault["latency"])
        if fault.get("spread"):
            late = f"up to {late}"
        return f"{which} late by {late} {where} {when}"
    return f"{which} {'lost' if 'drop' in fault else 'repeated'} {where} {when}"
