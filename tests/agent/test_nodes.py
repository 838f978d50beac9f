"""What a node gives a user's law, and which of that law's slips it names."""

import threading

import numpy as np
import pytest
from pydantic import BaseModel, ConfigDict
from support import virtually

from sepleq_actors import (
    AgentError,
    Behaviour,
    InputError,
    Law,
    MemoryTransport,
    Problem,
    Scenario,
    Share,
    Vector,
    check,
    load_laws,
    open_agent,
    simulate_blocking,
)
from sepleq_actors.agent.messages import copy_and_bits


class Word(BaseModel):
    values: Vector


class Sized(BaseModel):
    bits: float


def behaviour(**members):
    return type("Own", (Behaviour,), {"messages": (Word, Sized), **members})


def law(**keys):
    return Law(**{"name": "own", "message": {"x": "m"}, "send": idle, "step": idle} | keys)


def idle(me):
    pass


def ran(algorithm, graph="ring", steps=20, run=(), **sections):
    run = {"max_steps": steps, "tolerance": 0, **dict(run)}
    problem = Problem.average([1, 2, 6])
    return simulate_blocking(Scenario(problem, graph, algorithm=algorithm, run=run, **sections))


@pytest.mark.parametrize(
    ("algorithm", "words"),
    [
        (behaviour(tick=lambda me: me.send(me.sends_to[0], 3)), "sends a int; add that model"),
        (behaviour(tick=lambda me: me.send(me.index, Sized(bits=1))), "has no link to 0"),
        (behaviour(tick=lambda me: me.send(me.sends_to[0], Sized(bits=-1))), "bits must be"),
        (behaviour(tick=lambda me: Word(values=["a"])), "an array of real numbers"),
        (behaviour(tick=lambda me: setattr(me, "x", [1, 2])), "its x must be 1 numbers"),
        (law(send=lambda me: me.bits.fill(np.nan)), "me.bits must be a finite number"),
        (law(step=lambda me: setattr(me, "h", 1)), "me.h can't be set"),
    ],
)
def test_a_laws_slip_is_named_with_its_agent(algorithm, words):
    with pytest.raises(AgentError, match=f"(?s)agent 0 failed at step .*{words}"):
        ran(algorithm)


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: law(message={}), "declare what it sends"),
        (lambda: law(message={}, message_size=3), "declare what it sends"),
        (lambda: law(gains=["eta"]), "gains are alpha, beta and gamma"),
        (lambda: law(state={"v": lambda m: m}), "the size of the field v"),
        (lambda: ran(behaviour(messages=())), "declare the pydantic models"),
        (lambda: ran(behaviour(), run={"engine": "compiled"}), "which can't be compiled"),
        (lambda: ran(behaviour(), run={"record": "v"}), "after start no agent has"),
        (lambda: ran(behaviour(), network={"noise": 1}), "act on a Law's numbers"),
        (lambda: ran(law(), agents={1: {"law": behaviour()}}), "must send the same messages"),
        (lambda: load_laws(law(name="robust")), "name of a built-in law"),
        (lambda: load_laws(law(), law()), "two laws are called 'own'"),
        (lambda: load_laws("nowhere.py"), "no such file"),
    ],
)
def test_a_law_that_cannot_run_is_refused(use, words):
    with pytest.raises(InputError, match=words):
        use()


def test_a_file_without_a_law_is_refused(tmp_path):
    (tmp_path / "empty.py").write_text("x = 1")
    with pytest.raises(InputError, match="defines no law"):
        load_laws(tmp_path / "empty.py")


def test_compiling_a_behaviour_gets_a_warning():
    scenario = Scenario(
        Problem.average([1, 2]), "ring", algorithm=behaviour(), run={"compile": True}
    )
    assert "run.compile has no effect" in check(scenario)["advice"][0]


def test_a_behaviour_follows_a_switching_graph_and_loses_what_it_sends_on_a_link_that_is_down():
    seen = []

    def tick(me):
        if me.index == 0:
            seen.append(me.sends_to)
            me.send(1, Sized(bits=8))

    forward, back = [[0, 1], [1, 2], [2, 0]], [[1, 0], [2, 1], [0, 2]]
    graph = {
        "kind": "switching",
        "order": "cyclic",
        "graphs": [{"edges": forward}, {"edges": back}],
    }
    counts = ran(behaviour(tick=tick), graph, steps=4).messages
    assert seen == [[1], [2], [1], [2]]
    assert (counts.sent, counts.delivered, counts.dropped) == (4, 2, 2)


def test_a_behaviour_hears_of_a_signal_and_has_its_own_fields_recorded():
    def changed(me):
        me.last = me.b

    own = behaviour(start=changed, changed=changed)
    history = ran(own, signal=lambda time: [time] * 3, run={"record": "last"}).history
    np.testing.assert_allclose(history.fields["last"][:, 0, 0], history.step * 2.5e-3)
    growing = behaviour(start=changed, tick=lambda me: setattr(me, "last", [1, 2]))
    with pytest.raises(AgentError, match="needs last to keep the shape"):
        ran(growing, run={"record": "last"})


def test_a_behaviour_whose_state_cannot_be_seen_is_not_called_idle():
    def outcome(**members):
        return ran(behaviour(**members), steps=2_000, run={"tolerance": 1e-8}).status

    assert outcome() == "biased"
    assert outcome(start=lambda me: setattr(me, "lock", threading.Lock())) == "max_steps"


class Loose(BaseModel):
    model_config = ConfigDict(extra="allow")
    rows: list[Vector]
    table: dict[str, float]


class Strict(BaseModel):
    rows: list[Vector]
    table: dict[str, float]


@pytest.mark.parametrize("kind", [Loose, Strict])
def test_a_nested_message_is_copied_whole_and_counted(kind):
    message = kind(rows=[np.zeros(2)], table={"ab": 1.0})
    copy, bits = copy_and_bits(message)
    message.rows[0][0] = 1
    assert copy.rows[0].tolist() == [0, 0]
    assert bits == 2 * 64 + 2 * 8 + 64


def test_laws_with_equal_code_are_equal_unless_that_cannot_be_seen():
    lock = threading.Lock()
    assert len({law(), law()}) == 1
    assert law(step=lambda me: lock) != law(step=lambda me: lock)
    assert repr(law()) == "<Law own>"


@virtually
async def test_a_live_law_that_reads_its_index_needs_the_members():
    own = law(start=lambda me: me.index)
    share = Share("a", [[1]], [1], agents=2, sends_to=["b"], listens_to=["b"], algorithm=own)
    with pytest.raises(AgentError, match="members: is missing"):
        async with open_agent(share, MemoryTransport()):
            pass
