"""Answer two questions: does the cluster meet its target, and what should change?

Start with `run.py`, which has `advise`. A scenario (`scenarios.py`) is the user's case with some
options changed. `changes.py` chooses which scenarios to try, and `sizing.py` finds the fewest
servers. `findings.py` holds what they found, and `result.py` and `wording.py` present it.
"""
