"""Measure all that the docs report, or only the parts named. Use an otherwise idle machine."""

import argparse

import embedding
import resources
import robustness
import speed
import studies

PARTS = {
    "speed": speed.against_baselines,
    "scaling": speed.scaling,
    "memory": resources.memory,
    "start-up": resources.start_up,
    "study": studies.study,
    "tuning": studies.tuning,
    "grid": robustness.grid,
    "halves": robustness.halves,
    "distortion": robustness.distortion,
    "loop-lag": embedding.loop_lag,
    "soak": embedding.soak,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
chosen = parser.parse_args().parts or list(PARTS)
if unknown := set(chosen) - set(PARTS):
    parser.error(f"no part {unknown.pop()}; choose from {', '.join(PARTS)}")
for part in chosen:
    print(f"\n== {part}", flush=True)
    PARTS[part]()
