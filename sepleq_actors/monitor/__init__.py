"""What is measured of a run, how a run can end, and its result."""
