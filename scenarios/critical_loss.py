"""How much loss the batch reactor bears: two measured rates, beside the exact ones.

A command that is lost counts as zero, or the last one is held. Past the critical loss a typical run
still settles, but rare bursts make the mean square grow. This takes about a minute.
"""

import asyncio

import common
import control
import numpy as np
from matplotlib.figure import Figure
from reactor import PLANT, STEP, K

from sepleq_actors import Law, Scenario, World, sweep

LOSSES = np.arange(1, 9) / 10
SAMPLED = control.c2d(PLANT, STEP)


def send(me):
    me.outbox.u[:] = -(me.params.K * me.sensed.x).sum(axis=1)


def step(me):
    me.action.u[:] = me.inbox.u[0] * max(me.fresh[0], me.params.hold)


def loop():
    sensor = Law(name="sensor", senses={"x": 4}, message={"u": 2}, params={"K": K}, send=send)
    actuator = Law(name="actuator", hears={"u": 2}, acts={"u": 2}, params={"hold": 0}, step=step)
    return Scenario(
        graph={"edges": [[0, 1]]},
        agents={0: {"law": sensor}, 1: {"law": actuator}},
        world=World.from_system(PLANT, senses={0: {"x": [0, 1, 2, 3]}}, acts={1: {"u": [0, 1]}}),
        clock={"step": STEP},
        run={"duration": "10s"},
    )


def exact_rates(loss, hold):
    """Of a typical run, from a long product of the two matrices; and of the root mean square."""
    A, B = SAMPLED.A, SAMPLED.B
    arrived = np.block([[A - B @ K, np.zeros((4, 2))], [-K, np.zeros((2, 2))]])
    lost = np.block([[A, hold * B], [np.zeros((2, 4)), hold * np.eye(2)]])
    state, logarithms = np.ones(6), []
    for is_lost in np.random.default_rng(0).random(20_000) < loss:
        state = (lost if is_lost else arrived) @ state
        logarithms.append(np.log(size := np.linalg.norm(state)))
        state /= size
    squares = loss * np.kron(lost, lost) + (1 - loss) * np.kron(arrived, arrived)
    return np.mean(logarithms) / STEP, np.log(np.abs(np.linalg.eigvals(squares)).max()) / 2 / STEP


def study(arguments):
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    agree = []
    for hold, axes, words in zip((0, 1), panels, ("is zero", "holds the last"), strict=True):
        scenario = loop().replace({"algorithm.params.hold": hold})
        rows = sweep(
            scenario, {"network.drop": LOSSES}, stability=True, engine=arguments.engine
        ).rows
        exact = np.array([exact_rates(loss, hold) for loss in LOSSES])
        measured = np.array([(row["rate"], row["mean_square_rate"]) for row in rows], float)
        for k, name in enumerate(("a typical run", "the root mean square")):
            axes.plot(LOSSES, exact[:, k], color=f"C{k}", label=f"{name}, exact")
            axes.plot(LOSSES, measured[:, k], "o", color=f"C{k}", label=f"{name}, measured")
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(title=f"A lost command {words}", xlabel="loss", ylabel="rate (1/s)")
        found, true = (np.interp(0, rates[:, 1], LOSSES) for rates in (measured, exact))
        print(f"a lost command {words}: the critical loss is {found:.2f}, and exactly {true:.2f}")
        agree.append(abs(found - true) < 0.04)
    panels[0].legend()
    arguments.plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.plot, dpi=150)
    return all(agree)


async def main(arguments):
    return await asyncio.to_thread(study, arguments)


if __name__ == "__main__":
    common.run(main, __doc__)
