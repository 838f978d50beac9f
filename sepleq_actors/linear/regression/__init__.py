"""One pipeline for every table of measurements, whatever file or object it came from.

sources        the tables in files of any kind, and whose they are
from_python    the readers of arrays and DataFrames
keys           what a user may say about a table
pipeline       the rules, each of which runs once
influence      rows and sites that decide the fit
measurements   what comes out
rows, fit      what is kept of them, and the fit's statistics
"""
