"""How a run ends, and what to try next. A run picks its judge once, in `run/judging.py`."""
