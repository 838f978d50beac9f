"""One run of a scenario, as every engine plays it: its world, its agents and its judge."""
