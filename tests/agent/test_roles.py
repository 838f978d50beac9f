"""Laws with their own messages, defaults and parameters, and the ages that they see."""

import numpy as np
import pytest
from pydantic import BaseModel

from sepleq_actors import (
    Behaviour,
    InputError,
    Law,
    Scenario,
    load_result,
    save_result,
    simulate_blocking,
)

ENGINES = ["actors", pytest.param("compiled", marks=pytest.mark.slow)]


def tell_place(me):
    me.outbox.p[:] = 1 + me.index
    me.outbox.v[:] = 10.0


def tell_speed(me):
    me.outbox.v[:] = 7.0


def note(me):
    me.state.p[:] = me.inbox.p[:, 0]
    me.state.v[:] = (me.params.K @ me.inbox.v)[:, 1]
    me.state.who[:] = me.listens_to
    me.state.age[:] = me.age


BOTH = Law(name="both", message={"p": 1, "v": 2}, send=tell_place, params={"k": 1.0})
SPEED = Law(name="speed", message={"v": 2}, send=tell_speed, params={"k": 6.0})
HEARER = Law(
    name="hearer",
    hears={"v": 2, "p": 1},
    params={"K": np.eye(2)},
    state=dict.fromkeys(("p", "v", "who", "age"), 2),
    step=note,
)


def three(**changes):
    return Scenario(
        graph={"edges": [[1, 2], [0, 2]]},
        algorithm=BOTH,
        agents={1: {"law": SPEED}, 2: {"law": HEARER, "params": {"K": [[2, 0], [1, 1]]}}},
        clock={"step": "10ms"},
        network={"links": [{"sender": 1, "receiver": 2, "latency": "30ms"}]},
        run={"max_steps": 9, "sample_every": 1, "record": ["p", "v", "who", "age"]},
    ).replace(changes)


@pytest.mark.parametrize("engine", ENGINES)
def test_fields_are_matched_by_name_and_one_that_a_sender_lacks_is_zero(engine):
    result = simulate_blocking(three(**{"run.engine": engine}))
    seen = {name: values[:, 2] for name, values in result.history.fields.items()}
    assert [seen[name][-1].tolist() for name in ("p", "v", "who")] == [[1, 0], [20, 17], [0, 1]]
    np.testing.assert_allclose(seen["age"][1:6], [[0, np.inf]] * 3 + [[0, 0.03]] * 2)
    assert result.messages.numbers_sent == 9 * (3 + 2)


def test_a_law_keeps_its_defaults_and_the_result_says_what_each_agent_ran_with(tmp_path):
    scenario = three()
    assert scenario.pinned().own_roles["1"] == {"law": "speed", "params": {"k": 6.0}}
    assert three(**{"algorithm.params.k": 3}).own_roles["1"]["params"] == {"k": 3.0}
    save_result(simulate_blocking(scenario), tmp_path, formats=())
    assert load_result(tmp_path).roles["2"]["params"] == {"K": [[2, 0], [1, 1]]}
    assert "k = 6.0" in (tmp_path / "scenario.toml").read_text()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"agents.2.law": Law(name="x", hears={"q": 1}), "agents.2.params": {}}, "hears q"),
        ({"agents.2.law": Law(name="x", hears={"v": 3}), "agents.2.params": {}}, "shape"),
        ({"agents.2.params.K": 2}, r"params.K: has shape \(\); give \(2, 2\)"),
        ({"agents.2.params.K": [[1, 2], [3]]}, "rows of equal length"),
    ],
)
def test_what_does_not_fit_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        three(**changes)


class Place(BaseModel):
    p: float


class Other(BaseModel):
    q: float


def test_a_behaviour_hears_only_its_models_and_sees_their_age():
    heard = []

    class Teller(Behaviour):
        messages = (Place, Other)

        def tick(self):
            self.send(1, Other(q=2))
            self.send(1, Place(p=1))

    class Listener(Behaviour):
        hears = (Place,)

        def receive(self, sender, message):
            heard.append((type(message), round(self.age[0], 9)))

    scenario = Scenario(
        graph={"edges": [[0, 1]]},
        agents={0: {"law": Teller}, 1: {"law": Listener}},
        clock={"step": "10ms"},
        network={"latency": "20ms"},
        run={"max_steps": 5},
    )
    simulate_blocking(scenario)
    assert heard == [(Place, 0.03)] * 3
