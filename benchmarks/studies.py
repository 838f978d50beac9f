"""How good predictions and tuned gains are, and how long a study takes."""

import tempfile
import time

from robustness import GAINS

from sepleq_actors import Problem, Scenario, check, simulate_blocking, sweep, tune

RUN = {"engine": "compiled", "max_steps": 20_000_000}


def tuning(instances=3):
    """The fourth instance has condition 875, and the paper's gains would take 3e9 steps."""
    for seed in range(instances):
        problem = Problem.random(condition=None, seed=seed)
        for name in ("gdac", "robust"):
            paper = Scenario(
                problem, "g1", algorithm={"name": name, **GAINS["the paper's"]}, run=RUN
            )
            report, steps, tuned = check(paper), simulate_blocking(paper).steps, tune(paper)
            print(
                f"condition {report['problem']['condition']:.0f}, {name}: {steps:,} steps; "
                f"predicted ÷ simulated {report['predicted_steps'] / steps:.3f}; "
                f"paper's ÷ tuned {steps / tuned.results[0].steps:.1f}"
            )
        lossy = tune(paper.replace({"network.drop": 0.3}))
        print(f"  robust tuned at 30% loss converges on fresh seeds: {lossy.confirmed}")


def study():
    scenario = Scenario(Problem.random(), "g1", run={"max_steps": 100_000, "tolerance": 0})
    vary = {"network.drop": [0, 0.1, 0.2, 0.3, 0.4], "network.latency": [0, "5ms", "10ms"]}
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        runs = len(sweep(scenario, vary, seeds=20, out=folder).rows)
        print(f"a sweep of {runs} runs of 100,000 steps: {time.perf_counter() - began:.0f} s")
