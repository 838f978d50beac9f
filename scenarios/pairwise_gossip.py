"""Randomised pairwise gossip, as a Behaviour, on three graphs.

After Boyd, Ghosh, Prabhakar and Shah (IEEE Transactions on Information Theory, 2006). When its
Poisson clock rings, an agent calls a neighbour at random, and both take the mean of their values.
"""

import common
import numpy as np
from pydantic import BaseModel

from sepleq_actors import Behaviour, Problem, Scenario, Vector, plot_results, simulate


class Call(BaseModel):
    x: Vector


class Reply(BaseModel):
    """What the caller is to add. Sending the change keeps the sum when exchanges overlap."""

    change: Vector


class Gossip(Behaviour):
    name = "pairwise_gossip"
    messages = (Call, Reply)
    defaults = {"rate": 20.0}

    def start(self):
        self.x = self.b.copy()

    def tick(self):
        if self.random.random() < self.params.rate * self.h:
            self.send(self.random.choice(self.sends_to), Call(x=self.x))

    def receive(self, sender, message):
        if isinstance(message, Call):
            change = (self.x - message.x) / 2
            self.x = self.x - change
            self.send(sender, Reply(change=change))
        else:
            self.x = self.x + message.change


async def main(arguments):
    problem = Problem.average(np.random.default_rng(0).uniform(0, 10, 16))
    results = {
        graph: await simulate(Scenario(problem, graph, algorithm=Gossip, run={"tolerance": 1e-6}))
        for graph in ("complete", "geometric", "grid")
    }
    common.show(results, "sent")
    plot_results(results, arguments.plot, x="messages", title="Pairwise gossip among 16 agents")
    return all(result.status == "converged" for result in results.values())


if __name__ == "__main__":
    common.run(main, __doc__, engine=None)
