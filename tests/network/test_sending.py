"""One link's rules, which simulated and live messages both meet."""

import asyncio

import numpy as np
import pytest
from support import H, virtually

from sepleq_actors import (
    Address,
    FaultyTransport,
    InputError,
    Law,
    MemoryTransport,
    Problem,
    Scenario,
    simulate_blocking,
)

QUIET = Law(name="quiet", message={"x": "m"}, send=lambda me: None, step=lambda me: None)
STEPS = 12


@virtually
async def test_a_live_link_and_a_simulated_one_queue_and_overflow_alike():
    # A message of 8 bytes takes three steps, and two may wait.
    network = {"bandwidth": 64 / (3 * H), "queue": 2, "header": 0, "latency": 2 * H}
    run = {"max_steps": STEPS, "tolerance": 0, "record": "messages"}
    scenario = Scenario(Problem.average([1, 2]), "ring", algorithm=QUIET, network=network, run=run)
    log = (await asyncio.to_thread(simulate_blocking, scenario)).message_log
    kept = log[(log["sender"] == 0) & ~log["lost"]]
    simulated = dict(
        zip(kept["step"].tolist(), (kept["step"] + kept["delay"]).tolist(), strict=True)
    )
    assert simulated == {0: 5, 1: 8, 2: 11, 3: 14, 6: 17, 9: 20}

    loop = asyncio.get_running_loop()
    transport = FaultyTransport(MemoryTransport(), network, step=H)
    address = Address("run", "1")
    live = {}
    began = loop.time()

    def deliver(sender, data):
        live[int.from_bytes(data)] = (loop.time() - began) / H

    async with transport.listen(address, deliver):
        for step in range(STEPS):
            transport.send("0", address, step.to_bytes(8))
            await asyncio.sleep(H)
        await asyncio.sleep(1)
    assert live.keys() == simulated.keys()
    np.testing.assert_allclose([*live.values()], [*simulated.values()], atol=1e-4)


@pytest.mark.parametrize(
    ("network", "step", "words"),
    [({"noise": 0.1}, H, "only in simulation"), ({}, 0, "step: must be above 0")],
)
def test_what_a_live_link_cannot_do_is_refused(network, step, words):
    with pytest.raises(InputError, match=words):
        FaultyTransport(MemoryTransport(), network, step=step)
