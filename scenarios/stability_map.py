"""Where two loops are stable, over delay and gain: simulated maps, under the curves of theory.

One is the platoon of platoon.py. The other is consensus in which an agent's own state is as late as
its neighbours' (Olfati-Saber and Murray, 2004). This takes a minute or two.
"""

import asyncio

import common
import numpy as np
from platoon import Road, platoon

from sepleq_actors import Law, Problem, Scenario, plot_results, sweep

FREQUENCIES = np.geomspace(0.03, 3, 60)
MEMORY = 64


class Nudged(Road):
    """The leader speeds up once. That holds every frequency, so one run measures them all."""

    name = "nudged"

    def start(self):
        super().start()
        self.spectra = np.full((2, len(FREQUENCIES)), 1e-12, dtype=complex)

    def command(self):
        return float(self.time < 1)

    def measure(self):
        self.spectra += np.outer(self.acceleration[:2], np.exp(-1j * FREQUENCIES * self.time))
        leader, follower = np.abs(self.spectra)
        return super().measure() | {"amplification": (follower / leader).max()}


def least_time_gap(delay):
    """From |Γ(iω)| ≤ 1, where Γ(s) = (L + exp(−delay·s)) / ((gap·s + 1)(1 + L))."""
    s = 1j * FREQUENCIES
    loop = (0.2 + 0.7 * s) / (s**2 * (0.1 * s + 1))
    excess = np.abs((loop + np.exp(-delay * s)) / (1 + loop)) ** 2 - 1
    return (np.sqrt(np.maximum(excess, 0)) / FREQUENCIES).max()


def start(me):
    me.x[:] = me.b


def send(me):
    me.state.past[me.tick % MEMORY] = me.x
    me.outbox.x[:] = me.x
    me.outbox.tick[:] = me.tick


def step(me):
    for link in range(len(me.heard)):
        own_then = me.state.past[int(me.inbox.tick[link, 0]) % MEMORY]
        me.x[:] += me.heard[link] * me.params.gain * (me.inbox.x[link] - own_then)


LATE_CONSENSUS = Law(
    name="late_consensus",
    params={"gain": 0.1},
    state={"past": (MEMORY, "m")},
    message={"x": "m", "tick": 1},
    start=start,
    send=send,
    step=step,
)


def consensus():
    inputs = [3.0, -1.0, 4.0, 1.0, 5.0, -9.0]
    ring = {"kind": "ring", "undirected": True}
    timing = {"clock": {"step": "10ms"}, "run": {"max_steps": 100_000}}
    return Scenario(Problem.average(inputs), ring, algorithm=LATE_CONSENSUS, **timing)


def largest_gain(steps_late):
    """On this ring the Laplacian's largest eigenvalue is 4."""
    return 2 * np.sin(np.pi / (4 * steps_late + 2)) / 4


def draw(done, curve, path, **choices):
    x, y = done.keys
    figure = plot_results(done, x=x, y=y, **choices)
    axes = figure.axes[0]
    axes.plot(*curve, color="tab:orange", linewidth=2, linestyle="--", label="the edge, by theory")
    axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


def maps(arguments):
    delays = np.arange(1, 21) * 2 / 100
    vary = {"network.latency": delays, "algorithm.params.time_gap": np.arange(2, 22) / 20}
    cars = sweep(
        platoon(world=Nudged).replace({"run.duration": "30s"}), vary, engine=arguments.engine
    )
    labels = {"time_gap": "time gap (s)", "amplification": "largest growth of a swing, car to car"}
    curve = delays, [*map(least_time_gap, delays)]
    title = "A platoon is string stable above the curve"
    draw(cars, curve, arguments.plot, measure="amplification", title=title, labels=labels)

    late = np.arange(17)
    vary = {"network.latency": late / 100, "algorithm.params.gain": np.geomspace(0.015, 0.7, 20)}
    short = consensus().replace({"run.max_steps": 1_000})
    ring = sweep(short, vary, engine=arguments.engine, stability=True)
    curve = late / 100, largest_gain(late)
    title = "Consensus is stable below the curve"
    draw(ring, curve, arguments.plot.with_stem("consensus_map"), measure="rate", title=title)

    agree = [
        (amplification <= 1) == (gap >= least_time_gap(delay))
        for delay, gap, amplification in values(cars, "amplification")
    ] + [
        is_stable == (gain < largest_gain(100 * delay))
        for delay, gain, is_stable in values(ring, "stable")
    ]
    print(f"{sum(agree)} of {len(agree)} cells are on the side of the curve that theory gives")
    return np.mean(agree) > 0.98


def values(done, measure):
    return [(*(float(row[key]) for key in done.keys), row[measure]) for row in done.rows]


async def main(arguments):
    return await asyncio.to_thread(maps, arguments)


if __name__ == "__main__":
    common.run(main, __doc__)
