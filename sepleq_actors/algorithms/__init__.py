"""Update laws, one to a file. Any `Law` that a file here defines is built in, under its name."""
