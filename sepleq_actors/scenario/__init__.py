"""An experiment's settings, checked and resolved before anything runs."""
