"""A trimmed mean against plain averaging, where one agent of eight keeps saying 100.

Leaving out the highest and the lowest value heard keeps honest agents within the range of their own
inputs (Dolev and others, Journal of the ACM, 1986). It does not give their exact mean, so the goal
here is what it does promise: that the honest agents agree, somewhere within that range.
"""

import common
import numpy as np

from sepleq_actors import Law, Problem, Scenario, plot_results, simulate


def start(me):
    me.x[:] = me.b


def send(me):
    me.outbox.x[:] = me.x


def step(me):
    values, cut = np.sort(np.append(me.inbox.x[:, 0], me.x)), int(me.params.trim)
    me.x[:] += 0.5 * (values[cut : len(values) - cut].mean() - me.x)


def lie(me):
    me.outbox.x[:] = 100.0


MEAN = Law(
    name="trimmed_mean", params={"trim": 1}, message={"x": "m"}, start=start, send=send, step=step
)
LIAR = Law(name="liar", message={"x": "m"}, send=lie, step=lambda me: None)


async def main(arguments):
    inputs = np.random.default_rng(0).uniform(18, 22, 8)

    honest = inputs[:7]

    def error(x, time):
        outside = max(honest.min() - x.min(), x.max() - honest.max(), 0)
        return np.ptp(x) + outside

    setting = {
        "agents": {7: {"law": LIAR, "faulty": True}},
        "goal": {"error": error},
        "run": {"max_steps": 2_000, "sample_every": 1, "engine": arguments.engine},
    }
    results = {
        label: await simulate(
            Scenario(
                Problem.average(inputs),
                "complete",
                algorithm={"name": MEAN, "params": {"trim": trim}},
                **setting,
            )
        )
        for label, trim in (("plain averaging", 0), ("trimmed mean", 1))
    }
    print(f"The honest agents' mean is {honest.mean():.2f}.")
    for label, result in results.items():
        print(f"{label:<18}{result.status:<11}at {result.solution[0]:.2f}")
    plot_results(results, arguments.plot, title="Seven honest agents and one liar")
    return results["trimmed mean"].status == "converged"


if __name__ == "__main__":
    common.run(main, __doc__, engine="actors")
