"""The flight recorder, and simulating on the network that a live run had."""

import asyncio
import json
import os
import threading

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from sepleq_actors import (
    InputError,
    Law,
    Problem,
    Scenario,
    World,
    load_laws,
    open_group,
    run_in_virtual_time,
    save_result,
    simulate_blocking,
)
from sepleq_actors.live import recording
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.recordings import read_recording

STEPS = 150


def tell(me):
    me.outbox.y[:] = me.sensed.y[0]


def follow(me):
    me.action.u[0] = np.sum(me.inbox.y[:, 0] - me.sensed.y[0] + np.minimum(me.age, 1))


FOLLOW = Law(
    name="follow", message={"y": 1}, senses={"y": 1}, acts={"u": 1}, send=tell, step=follow
)
PLANT = World.from_system(
    (np.zeros((3, 3)), np.eye(3), np.eye(3)),
    senses={k: {"y": [k]} for k in range(3)},
    acts={k: {"u": [k]} for k in range(3)},
    start=[1, 5, -2],
)
LOSSY = {"drop": 0.4, "burst": 3, "latency": {"kind": "uniform", "high": "70ms"}}


def carts(network, seed=0):
    return Scenario(
        graph={"kind": "complete", "agents": 3},
        algorithm=FOLLOW,
        world=PLANT,
        clock={"step": "20ms"},
        network=network,
        run={"max_steps": STEPS, "sample_every": 1, "record": "action"},
        seed=seed,
    )


def recorded(folder, scenario=None):
    async def main():
        async with open_group(scenario or carts(LOSSY), record=folder) as agents:
            await asyncio.sleep((STEPS + 0.25) * 0.02)
            await asyncio.to_thread(threading.Event().wait, 0.05)
            return agents["0"].health(), agents["0"].statistics().ticks

    return run_in_virtual_time(main())


def actions_in(path):
    with path.open("rb") as file:
        messages = make_reader(file).iter_messages(topics=["/actions"])
        return [json.loads(message.data)["u"] for _, _, message in messages]


@pytest.mark.parametrize("seed", range(3))
def test_a_simulation_on_the_recorded_network_gives_the_same_actions(tmp_path, seed):
    recorded(tmp_path / "flight", carts(LOSSY, seed))
    live = np.stack([actions_in(tmp_path / "flight" / f"agent-{k}.mcap") for k in range(3)], 1)
    result = simulate_blocking(carts({"trace": tmp_path / "flight"}))
    np.testing.assert_allclose(result.history.action["u"][1:], live, atol=1e-6)
    assert result.messages.dropped > 0.25 * result.messages.sent
    assert not result.warnings

    load_laws(FOLLOW)
    save_result(result, tmp_path / "out", formats=())
    again = simulate_blocking(Scenario.load(tmp_path / "out" / "scenario.toml"))
    np.testing.assert_array_equal(again.metrics["state"], result.metrics["state"])


def test_a_file_is_private_is_never_overwritten_and_reads_when_cut_anywhere(tmp_path):
    recorded(tmp_path)
    path = tmp_path / "agent-0.mcap"
    whole = path.read_bytes()
    assert os.name == "nt" or path.stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="never overwritten"):
        recorded(tmp_path)
    assert path.read_bytes() == whole
    counts = []
    for length in range(len(whole) // 4, len(whole), 3_331):
        path.write_bytes(whole[:length])
        probes = read_recording(Files(tmp_path), path.name)["1", "0"]
        counts.append(np.isfinite(probes.delays).sum())
    assert 0 < counts[0] < counts[-1] and counts == sorted(counts)


@pytest.mark.parametrize("disk", ["full", "slow"])
def test_a_bad_disk_costs_records_and_not_the_agent(tmp_path, monkeypatch, disk):
    def write(*arguments):
        if disk == "full":
            raise OSError(28, "No space left on device")
        threading.Event().wait(0.05)

    monkeypatch.setattr(Writer, "add_message", write)
    monkeypatch.setattr(recording, "_MOST_WAITING", 16)
    monkeypatch.setattr(recording, "_SECONDS_TO_FINISH", 0.1)
    health, ticks = recorded(tmp_path)
    assert ("records_lost" in health.codes, ticks) == (True, STEPS)


def test_a_masked_agent_refuses_to_record(tmp_path):
    masked = {"name": "flood", "params": {"masked": True}}
    scenario = Scenario(Problem.random(3, 2), "complete", algorithm=masked)
    with pytest.raises(InputError, match="is masked"):
        recorded(tmp_path, scenario)
    assert not [*tmp_path.iterdir()]
