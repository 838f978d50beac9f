"""A script that watches a run, breaks the network in answer to what it sees, and replays it all."""

import asyncio
from collections import Counter

import common
import numpy as np

from sepleq_actors import Problem, Scenario, open_simulation, plot_results, simulate


async def count_losses(passages, losses):
    async for passage in passages:
        losses[passage.sender, passage.receiver] += passage.lost


async def main(arguments):
    scenario, losses = Scenario(Problem.random(6, 3), "ring", algorithm="robust"), Counter()
    async with open_simulation(scenario) as sim, asyncio.TaskGroup() as watchers:

        def tell(what):
            print(f"t = {sim.time:4.1f} s, error {sim.sample.relative_error:.0e}: {what}")

        watchers.create_task(count_losses(sim.messages(), losses))
        while sim.sample.relative_error > 1e-2:
            await sim.run_for("100ms")
        tell("nearly there, so the link 3 → 2 goes bad")
        sim.set_link(3, 2, latency="10ms", drop=0.5, duration="2s")
        await sim.run_for("2s")

        worst = int(np.linalg.norm(sim.states - sim.states.mean(axis=0), axis=1).argmax())
        tell(f"agent {worst} is furthest from the rest, and crashes")
        sim.restart(worst)
        await sim.run_for("500ms")

        tell("the network splits in two")
        sim.partition([0, 1, 2], [3, 4, 5])
        await sim.run_for("1s")
        tell("it heals")
        sim.heal()
        result = await sim.finish()

    (sender, receiver), lost = losses.most_common(1)[0]
    print(f"The link {sender} → {receiver} lost the most messages: {lost}.")
    replay = await simulate(result.scenario.replace({"run.engine": "compiled"}))
    common.show({"steered": result, "replayed, compiled": replay})
    same = replay.steps == result.steps and np.allclose(replay.states, result.states, 1e-12, 0)
    print("The replay is the same." if same else "The replay DIFFERS.")
    plot_results(result, arguments.plot, title="A steered run")
    return same and result.status == "converged"


common.run(main, __doc__, engine=None)
