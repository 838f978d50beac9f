"""Results as files, plots and words."""
