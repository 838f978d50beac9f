"""Files and tables that several tests read."""

import numpy as np
import pandas as pd
from support import ROOT

from sepleq_actors import Problem, Scenario

CASES = ROOT / "tests" / "cases"


def case(name, overrides=None):
    return Scenario.load(CASES / name / "scenario.toml", overrides or {})


ENCODINGS = [
    lambda text: text.encode("utf-8-sig"),
    lambda text: text.encode("utf-16"),
    lambda text: text.encode("utf-16-be"),
    lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    lambda text: text.replace("\n", "\n\n").rstrip(),
]


def samples_in(file):
    return Scenario(
        Problem.random(2, 1), "ring", network={"latency": {"kind": "samples", "file": file}}
    )


def trial(seed=0, rows=30):
    rng = np.random.default_rng(seed)
    age, dose = rng.integers(30, 80, rows), rng.uniform(1, 9, rows).round(1)
    y = (90 + 0.6 * age - 2 * dose + rng.normal(0, 2, rows)).round(1)
    return pd.DataFrame(
        {"site": np.repeat(["east", "north", "south"], rows // 3), "age": age, "dose": dose, "y": y}
    )
