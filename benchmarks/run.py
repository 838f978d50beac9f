"""Measure all that the docs report, or only the parts named. Use an otherwise idle machine."""

import argparse

import against_release
import crashes
import embedding
import exact_sums
import loops
import plants
import resources
import resting
import robustness
import schedules
import sites
import speed
import studies
import transports

PARTS = {
    "speed": speed.against_baselines,
    "release": against_release.speed,
    "scaling": speed.scaling,
    "recording": speed.recording,
    "silence": speed.silence,
    "tracking": speed.tracking,
    "plain": speed.plain_python,
    "goals": speed.goals,
    "watching": speed.watching,
    "steering": speed.steering,
    "world": loops.cost,
    "world-numpy": loops.against_numpy,
    "world-memory": loops.memory,
    "map": loops.platoon_map,
    "seeds": plants.many_seeds,
    "margins": plants.margins,
    "every-step": plants.every_step,
    "robots": plants.many_robots,
    "memory": resources.memory,
    "start-up": resources.start_up,
    "table": resources.large_table,
    "published-tables": resources.published_tables,
    "study": studies.study,
    "tuning": studies.tuning,
    "grid": robustness.grid,
    "halves": robustness.halves,
    "slow-links": robustness.slow_links,
    "krylov": exact_sums.networks,
    "real-data": exact_sums.real_data,
    "features": exact_sums.many_features,
    "schedules": exact_sums.schedules,
    "flood": sites.costs,
    "masked": sites.masked_fit,
    "masked-limits": sites.large_and_slow,
    "stress": sites.search,
    "distortion": robustness.distortion,
    "loop-lag": embedding.loop_lag,
    "transports": transports.messages_a_second,
    "crashes": crashes.crashes,
    "rest": resting.rest,
    "live-schedules": schedules.live_schedules,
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
