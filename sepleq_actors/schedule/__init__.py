"""All that is random or scripted in a run, drawn in blocks of steps."""
