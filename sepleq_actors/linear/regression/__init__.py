"""One pipeline for every table of measurements, whatever file or object it came from.

cells          what one cell or heading says
table          typed columns with each row's place, which is all that a reader gives
from_python    the readers of arrays and DataFrames
keys           what a user may say about a table
pipeline       the rules, each of which runs once
checks         what is fitted, or refused, though it may be no measurement
influence      rows and sites that decide the fit
measurements   what comes out
"""
