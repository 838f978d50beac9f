"""Results and sweeps on disk, in every format that has been released."""
