"""CHOCO-Gossip with top-k compression against exact gossip, by the bits that each sends.

After Koloskova, Stich and Jaggi (arXiv:1902.00340), algorithm 1. An agent sends the k largest
entries of x − x̂, and it and its neighbours add them to their copies of its public x̂.
"""

import common
import numpy as np

from sepleq_actors import Law, Problem, Scenario, plot_results, simulate

AGENTS, SIZE = 9, 100


def start(me):
    me.x[:] = me.b


def send(me):
    change, k = me.x - me.state.public, int(me.params.k)
    change[np.argsort(np.abs(change))[: len(change) - k]] = 0
    me.state.public[:] += change
    me.outbox.change[:] = change
    # Each entry goes with its place, unless all are sent.
    me.bits[:] = k * (64 + (k < len(change)) * np.ceil(np.log2(len(change))))


def receive(me, link, message):
    me.link.public[link] += message.change


def step(me):
    weight = 1 / (1 + len(me.heard))
    me.x[:] += me.params.stride * weight * (me.link.public - me.state.public).sum(axis=0)


CHOCO = Law(
    name="choco",
    params={"k": 5, "stride": 0.15},
    state={"public": "m"},
    per_link={"public": "m"},
    message={"change": "m"},
    start=start,
    send=send,
    receive=receive,
    step=step,
)


async def main(arguments):
    problem = Problem.average(np.random.default_rng(0).normal(3, 1, (AGENTS, SIZE)))
    ring, run = (
        {"kind": "ring", "undirected": True},
        {"tolerance": 1e-6, "engine": arguments.engine},
    )
    results = {
        label: await simulate(
            Scenario(problem, ring, algorithm={"name": CHOCO, "params": params}, run=run)
        )
        for label, params in (("exact gossip", {"k": SIZE, "stride": 1}), ("CHOCO, top 5%", {}))
    }
    common.show(results, "bits_sent")
    plot_results(results, arguments.plot, x="bits", title="Averaging 100 numbers on a ring of nine")
    return all(result.status == "converged" for result in results.values())


if __name__ == "__main__":
    common.run(main, __doc__, engine="actors")
